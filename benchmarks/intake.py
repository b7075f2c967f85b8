"""How often intake doubts faulty and clean batches, and how often `predict` suspects the rate.

    python -m benchmarks.intake DATA [--on training|test] [--people 10]

DATA is a mirror of the open data, or a study's data/raw. Limits may be set only by the figures of `--on training`.
"""

import argparse
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.intake_people import TEST, TRAINING
from pulsetrace._intake.checks import LABELS, POLARITY, RATE, judge
from pulsetrace._intake.measures import Measures, combined, measure
from pulsetrace._intake.pulse import evenly_spread
from pulsetrace.datasets.own._signals import Signal, lacks_pulse
from pulsetrace.screening.screener import Screener
from pulsetrace.screening.wording import rate_warning
from pulsetrace.signal.shape import WINDOW_S
from pulsetrace.signal.windows import PrepareSettings, cut_windows
from pulsetrace.store.recording import Recording

BATCHES = 500
#: For each kind of batch: the stated rate over the true one, the signal's sign, whether labels are swapped, and the
#: doubt that must be raised. Of a clean batch, any doubt counts.
KINDS = {
    "clean": (1, 1, False, None),
    "half rate": (0.5, 1, False, RATE),
    "twice the rate": (2, 1, False, RATE),
    "64 Hz for 100": (0.64, 1, False, RATE),
    "inverted": (1, -1, False, POLARITY),
    "swapped": (1, 1, True, LABELS),
}
FAST_BPM = 110
#: By subject, and then by label.
Measured = dict[str, dict[int, Measures]]


def measured(recordings: Sequence[Recording], factor: float, sign: int, swapped: bool) -> Measured:
    people: Measured = defaultdict(dict)
    for it in recordings:
        blocks = cut_windows(sign * it.ppg, factor * it.fs_hz, PrepareSettings())
        signals = evenly_spread(np.concatenate([block.signals[block.dropped == ""] for block in blocks] or [[]]))
        if len(signals):
            people[it.subject][int(it.rhythm)] = measure(signals, np.full(len(signals), int(it.rhythm) ^ swapped))
    return people


def doubted(clean: Measured, faulty: Measured, fault: str | None, size: int, admitted: int, *, all_af: bool) -> str:
    """The share of random batches that are doubted, against up to `admitted` of the cohort's other people."""
    rng, count = np.random.default_rng(0), 0
    able = [subject for subject in faulty if not all_af or 1 in faulty[subject]]
    if len(able) < size:
        return "-"
    new = {subject: faulty[subject][1] if all_af else combined(list(faulty[subject].values())) for subject in able}
    old = {subject: combined(list(parts.values())) for subject, parts in clean.items()}
    for _ in range(BATCHES):
        batch = {subject: new[subject] for subject in rng.choice(able, size, replace=False)}
        others = [old[subject] for subject in rng.permutation(list(old)) if subject not in batch][:admitted]
        found = [finding.fault for finding in judge(batch, others)]
        count += fault in found if fault else bool(found)
    return f"{count / BATCHES:.1%}"


def print_batches(recordings: Sequence[Recording], sizes: Sequence[int]) -> None:
    kinds = {name: measured(recordings, *kind[:3]) for name, kind in KINDS.items()}
    print("| people | admitted | clean, all AF |", " | ".join(KINDS), "|")
    for size in sizes:
        for title, admitted in (("the rest", len(recordings)), ("10", 10), ("none", 0)):
            cells = [doubted(kinds["clean"], kinds["clean"], None, size, admitted, all_af=True)]
            cells += [doubted(kinds["clean"], kinds[it], KINDS[it][3], size, admitted, all_af=False) for it in KINDS]
            print(f"| {size} | {title} |", " | ".join(cells), "|")


def print_recordings(recordings: Sequence[Recording]) -> None:
    """What is said of one recording alone: that it holds no pulse, or by `predict` that its rate is suspect."""
    screener = Screener()
    for factor in (1, 0.5, 2):
        held, warned, in_af, fast_af = 0, [], [], []
        for it in recordings:
            fs_hz = factor * it.fs_hz
            if len(it.ppg) < WINDOW_S * fs_hz:
                continue
            starts_s = np.arange(len(it.ppg) / fs_hz // WINDOW_S) * WINDOW_S
            held += lacks_pulse(Signal(it.ppg, fs_hz, [], list), starts_s, may_be_spikes=True)
            result = screener.screen(it.ppg, fs_hz)
            warned.append(bool(rate_warning(result, "--fs")))
            in_af += [warned[-1]] * (it.rhythm == 1)
            fast_af += [warned[-1]] * (it.rhythm == 1 and (result.pulse_bpm or 0) >= FAST_BPM)
        groups = {"all": warned, "AF": in_af} | ({f"AF from {FAST_BPM} a minute": fast_af} if factor == 1 else {})
        counts = "; ".join(f"{name}, {sum(flags)} of {len(flags)}" for name, flags in groups.items())
        print(f"At {factor} times the rate, {held} are held. predict warns of: {counts}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--on", choices=("training", "test"), default="test")
    parser.add_argument("--people", type=int, nargs="+", default=[10])
    arguments = parser.parse_args()
    for name, read in (TRAINING if arguments.on == "training" else TEST).items():
        recordings = list(read(arguments.data))
        print(f"\n{name}: {len({it.subject for it in recordings})} people")
        print_batches(recordings, arguments.people)
        print_recordings(recordings)


if __name__ == "__main__":
    main()
