"""When a person is told of an irregular pulse, and when of too little signal. Expected values are counted by hand."""

import json

import numpy as np
import pytest

import pulsetrace
from pulsetrace.screening import output
from pulsetrace.screening.result import Screening
from tests.screening.standin import FS_HZ, leaning_to_af, run, uneven_pulse

#: A window's decision, p_af, likeness and unevenness.
WINDOWS = {
    "I": ("unsure", 0.3, 0.93, 0.04),  # irregular, and at each of the three limits
    "p": ("unsure", 0.299, 0.93, 0.04),
    "b": ("unsure", 0.3, 0.929, 0.04),  # blurred
    "e": ("unsure", 0.3, 0.93, 0.039),  # even
    "A": ("af", 0.999, 0.99, 0.2),
    "n": ("non_af", 0.001, 0, 0),
    "-": ("no_signal", np.nan, 0, 0),
}


def screening(letters):
    decision, p_af, likeness, unevenness = map(np.array, zip(*map(WINDOWS.get, letters), strict=True))
    start_s = 25.0 * np.arange(len(letters))
    beats = {"likeness": likeness, "unevenness": unevenness}
    return Screening(start_s, p_af, 0 * p_af, decision, 25 * len(letters), 50, "m", 0.1, "confirmed", **beats)


@pytest.mark.parametrize(
    ("letters", "irregular", "finding"),
    [
        ("IIIIII", True, "too_little_signal"),
        ("pppppp", False, "too_little_signal"),
        ("bbbbbb", False, "too_little_signal"),
        ("eeeeee", False, "too_little_signal"),
        ("I", False, "too_little_signal"),  # it takes two
        ("II", True, "too_little_signal"),
        ("InnInn", True, "none_found"),  # 2 of 6 is a third
        ("InnInnn", False, "none_found"),  # 2 of 7 is less
        ("AnnAnn", True, "too_little_signal"),  # isolated AF windows count
        ("n" * 500 + "I" * 7 + "n" * 16 + "I", True, "none_found"),  # 8 in a stretch of 24
        ("n" * 500 + "I" * 7 + "n" * 17 + "I", False, "none_found"),  # 8 in 25
        ("Innn" * 100, False, "none_found"),  # 100 in all, but 6 in any 24
        ("AAAAIIII", False, "af_found"),
    ],
    ids=lambda value: str(value)[-12:],
)
def test_a_third_of_some_ten_minutes_must_be_clear_and_irregular(letters, irregular, finding):
    result = screening(letters)
    record = output.json_record("f", result)
    assert result.irregular_pulse is irregular and record["irregular_pulse"] is irregular
    assert result.finding == record["finding"] == finding
    assert output.summary("f", result).startswith("f: Irregular pulse, AF not confirmed\n") == irregular


def test_the_summary_says_what_was_seen_and_does_not_explain_it_away():
    result = screening("nIAnInnnn")
    text = " ".join(output.summary("f", result).split())
    explanation = (
        "No episode was confirmed, but the pulse was clear and irregular in 3 of 9 windows, between 0:00:25 and "
        "0:02:05. AF can cause that, and so can premature beats. Ask for an ECG, which tells them apart."
    )
    assert explanation in text and output.json_record("f", result)["explanation"] == explanation
    assert text.endswith("Isolated 1 AF window, at 0:00:50.") and "No AF found" not in text


@pytest.mark.parametrize(
    ("letters", "headline", "words"),
    [
        ("--------", "Too little signal to say", "No window could be decided."),
        ("nbbbbbbb", "Too little signal to say", "Only 1 of 8 windows"),
        ("ebbbbbbb", "Too little signal to say", "No window could be decided."),
        ("nebbbbbb", "No clear answer", "clear in 2 of 8 windows, but the model was unsure of 1 of them."),
        ("e" * 72 + "-" * 1000, "No clear answer", "clear in 72 of 1,072 windows"),  # 30 minutes
        ("e" * 71 + "-" * 1000, "Too little signal to say", "No window could be decided."),
        ("e", "No clear answer", "A spot check of 25 s is often too short"),
        ("IIII----", "Irregular pulse, AF not confirmed", "in 4 of 8 windows"),
    ],
    ids=lambda value: value[:12],
)
def test_the_signal_is_blamed_only_when_it_is_lacking(letters, headline, words):
    result = screening(letters)
    text = " ".join(output.summary("f", result).split())
    assert result.finding == "too_little_signal" and text.startswith(f"f: {headline} ") and words in text
    assert ("sensor snug" in text) == (headline == "Too little signal to say") and "an ECG" in text


@pytest.mark.parametrize(("intervals_s", "irregular"), [((0.6, 1.0), True), ((0.8,), False)])
def test_the_beats_are_measured_where_the_model_is_unsure(detector, monkeypatch, intervals_s, irregular):
    monkeypatch.setattr(detector, "predict_piece", leaning_to_af)
    ppg = np.r_[uneven_pulse(3, intervals_s), np.full(25 * FS_HZ, np.nan)]
    result = pulsetrace.predict(ppg, FS_HZ, "by_rate")
    assert result.irregular_windows.tolist() == [irregular] * 3 + [False]
    assert result.outcome == ("irregular_pulse" if irregular else "undecided")
    np.save("ppg.npy", ppg)
    record = json.loads(run("ppg.npy", "--fs", str(FS_HZ), "--format", "json").stdout)["recordings"][0]
    assert (record["irregular_pulse"], record["finding"]) == (irregular, "too_little_signal")
