"""The wearable-device dataset: 44 hours of Empatica E4 wrist PPG from 36 healthy volunteers, stressed or cycling.

An ID is one person in both folders, and `_a` and `_b` are parts of one recording.
"""

from pathlib import Path

from pulsetrace.datasets.common import physionet
from pulsetrace.datasets.common.description import Files

SESSIONS = {
    "STRESS": """
        S01 S02 S03 S04 S05 S06 S07 S08 S09 S10 S11 S12 S13 S14 S15 S16 S17 S18
        f01 f02 f03 f04 f05 f06 f07 f08 f09 f10 f11 f12 f13 f14_a f14_b f15 f16 f17 f18
    """,
    "AEROBIC": """
        S01 S02 S03 S04 S05 S06 S07 S08 S09 S10 S11_a S11_b S13 S14 S15 S16 S17 S18
        f01 f02 f03 f04 f05 f06 f07 f08 f09 f10 f11 f12 f13
    """,
}


def _fault(path: Path) -> str | None:
    """Say what is visibly wrong with an Empatica E4 export, or return None.

    An export holds its start time, its sampling rate, and then one sample on each line.
    """
    content = path.read_bytes()
    lines = content.split(maxsplit=3)
    if not any(line.partition(b".")[0] == b"64" for line in lines[1:3]):
        return "it does not begin with a start time and the rate of 64 Hz"
    return None if content.endswith(b"\n") else "it ends in the middle of a line"


DATASET = physionet.ingredient(
    title="Wearable device dataset",
    credit="Hongn et al. (2025), doi:10.13026/he0v-tf17",
    labels="These healthy volunteers had no ECG, and are presumed free of AF.",
    files=Files(
        dict.fromkeys(f"{session}/{name}/BVP.csv" for session, names in SESSIONS.items() for name in names.split()),
        version="1.0.1",
        inner="Wearable_Dataset",
        home="wearable-device-dataset/1.0.1",
        checksum_list=physionet.CHECKSUM_LIST,
        fault=_fault,
    ),
)
