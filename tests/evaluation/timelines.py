"""Timelines written as letters, one for each 25 s."""

import numpy as np
import pandas as pd

from pulsetrace.evaluation.episodes import Timeline

#: A clear and a weak AF window, a non-AF one, unsure ones that lean to AF and away, and no signal. A space is a hole.
LETTERS = {
    "A": ("af", 0.999),
    "a": ("af", 0.9),
    "n": ("non_af", 0.001),
    "?": ("unsure", 0.8),
    "u": ("unsure", 0.2),
    "-": ("no_signal", np.nan),
}


def timeline(letters):
    start_s = 25.0 * np.flatnonzero(np.array(list(letters)) != " ")
    decision, p_af = map(np.array, zip(*(LETTERS[letter] for letter in letters.replace(" ", "")), strict=True))
    return Timeline.of_recording(start_s, p_af, decision)


def predictions(letters, labels, subject="s", recording="r"):
    """A predictions table whose decisions at a threshold of 0.1 are `letters`. `labels` has 1 for AF."""
    line = timeline(letters)
    p_af = np.nan_to_num(line.p_af, nan=0.5)
    return pd.DataFrame(
        {"subject": subject, "recording": recording, "stream": "", "start_s": line.start_s, "p_af": p_af}
        | {"uncertainty": p_af * (1 - p_af), "p_pulse": 1.0 * (line.decision != "no_signal")}
        | {"rhythm": [int(label) for label in labels.replace(" ", "")]}
    )
