"""Simulated records in the layout of the MIMIC-III matched subset: format 80, CRLF, a layout segment and gaps."""

import numpy as np

from pulsetrace.datasets.mimic3.labels import mimic_labels

FS_HZ = 125
MISSING = -128
#: Three with AF, of which p025117's begins at 90 s, and three without.
SUBJECTS = ["p000946", "p004829", "p013072", "p015852", "p022954", "p025117"]


def pulse(seconds, af, rng):
    """Digital samples of a pulse with even or wholly irregular beats."""
    beats = int(3 * seconds) + 2
    intervals_s = rng.gamma(16, 0.7 / 16, beats) if af else rng.normal(rng.uniform(0.7, 1), 0.02, beats)
    time_s = np.arange(round(seconds * FS_HZ)) / FS_HZ
    onsets_s = np.r_[0, np.cumsum(intervals_s)]
    since_s = time_s - onsets_s[np.searchsorted(onsets_s, time_s, side="right") - 1]
    wave = (since_s / 0.15) ** 2 * np.exp(2 - since_s / 0.075)
    return np.round(150 * wave - 80 + rng.normal(0, 1.5, len(wave))).astype(int)


def write_header(path, lines):
    path.write_bytes("".join(f"{line}\r\n" for line in lines).encode())


def write_segment(folder, name, channels):
    """`channels` is a list of (name, digital samples)."""
    samples = np.array([values for _, values in channels])
    (folder / f"{name}.dat").write_bytes((samples.T + 128).astype(np.uint8).tobytes())
    lines = [
        f"{name}.dat 80 255(-128)/NU 8 0 {values[0]} {(int(values.sum()) + 32768) % 65536 - 32768} 0 {channel}"
        for channel, values in channels
    ]
    write_header(folder / f"{name}.hea", [f"{name} {len(channels)} {FS_HZ} {samples.shape[1]} 16:57:39", *lines])


def write_record(folder, record, segments, prefix="3000000"):
    """Each segment is the seconds of a gap, or its channels. Gives the record's header."""
    folder.mkdir(parents=True, exist_ok=True)
    listed, names = [(f"{prefix}_layout", 0)], set()
    for number, segment in enumerate(segments, 1):
        if isinstance(segment, list):
            write_segment(folder, f"{prefix}_{number:04}", segment)
            listed.append((f"{prefix}_{number:04}", len(segment[0][1])))
            names.update(name for name, _ in segment)
        else:
            listed.append(("~", round(segment * FS_HZ)))
    layout = [f"~ 0 255(-128)/NU 8 0 -128 0 0 {name}" for name in sorted(names)]
    write_header(folder / f"{prefix}_layout.hea", [f"{prefix}_layout {len(names)} {FS_HZ} 0 16:57:09", *layout])
    first = f"{record}/{len(listed)} {len(names)} {FS_HZ} {sum(n for _, n in listed)} 16:57:09.000 26/10/2137"
    write_header(folder / f"{record}.hea", [first, *(f"{name} {frames}" for name, frames in listed)])
    return folder / f"{record}.hea"


def write_physionet_tree(root, subjects=SUBJECTS, seed=0):
    """Gives each subject's header. Every record has the same plan, with segments numbered by their place in it:

    a gap to 30 s; (2) PPG to 70 s and (3) to 230 s, in another order of channels; (4) ECG alone to 260 s; a gap to
    270 s; (6) PPG to 370 s, missing from 300 to 305 s. AF records go on with a gap to past their label, and (8) PPG.
    """
    rng = np.random.default_rng(seed)
    headers = {}
    for label in (label for label in mimic_labels() if label.subject in subjects):
        name = ("PLETH", "PLETH R", "PLETH L", "Pleth")[len(headers) % 4]
        ppg, ecg = pulse(370, label.af, rng), rng.integers(-20, 20, 370 * FS_HZ)
        ppg[300 * FS_HZ : 305 * FS_HZ] = MISSING
        spans = [slice(a * FS_HZ, b * FS_HZ) for a, b in ((30, 70), (70, 230), (230, 260), (270, 370))]
        segments = [
            30,
            [(name, ppg[spans[0]])],
            [("II", ecg[spans[1]]), (name, ppg[spans[1]])],
            [("II", ecg[spans[2]])],
            10,
            [(name, ppg[spans[3]]), ("II", ecg[spans[3]])],
        ]
        if label.to_s:
            segments += [label.to_s, [(name, pulse(60, 0, rng))]]
        folder = root / label.subject[:3] / label.subject
        headers[label.subject] = write_record(folder, label.record, segments, f"3{label.subject[1:]}")
    return headers
