"""The rule that confirms episodes, and its scores against labels."""

import itertools

import numpy as np
import pandas as pd
import pytest

from pulsetrace.evaluation.episodes import EpisodeSettings, confirmed_episodes, episodes_under_each, plain_runs
from pulsetrace.evaluation.episodes.scores import episode_scores, subject_counts
from tests.evaluation.timelines import predictions, timeline

SETTINGS = EpisodeSettings(confirm=2.5, clear_log_odds=3, against=1.5, fade=0.25)
CALM = "n" * 13


def spans(letters, settings=SETTINGS):
    line = timeline(letters)
    return (line.start_s[confirmed_episodes(line, settings)] / 25).tolist()


@pytest.mark.parametrize(
    ("letters", "expected"),
    [
        ("A", []),
        ("AA", []),
        ("AAA", [[0, 2]]),
        ("aaa", []),
        ("aaaa", [[0, 3]]),
        ("?A?A?A?", [[1, 5]]),
        ("AuAuA", []),
        ("A" + "?" * 10 + "A", []),
        ("AnAnAnAnA", []),
        ("AAAnAAA", [[0, 6]]),
        ("AAAnnAAA", [[0, 2], [5, 7]]),
        ("AnAAAnA", [[2, 4]]),
        ("AAA---AAA", [[0, 8]]),
        ("AAA   AAA", [[0, 8]]),
        ("A   A   A", []),
        ("AAA" + "?" * 13 + "AAA", [[0, 2], [16, 18]]),
        ("", []),
    ],
)
def test_evidence_builds_up_in_a_long_recording(letters, expected):
    assert spans(letters + CALM) == expected


@pytest.mark.parametrize("letters", ["a", "aa", "a?", "aaa", "a-a", "aaaa", "aana", "aaaaa"])
def test_a_short_recording_that_is_af_as_a_whole_is_an_episode_under_any_settings(letters):
    assert spans(letters, EpisodeSettings(confirm=12)) == [[0, letters.rindex("a")]]


@pytest.mark.parametrize("letters", ["n", "?", "-", "An", "A--", "AnA", "nnAnn", "A" + " " * 20 + "A"])
def test_other_short_recordings_are_not(letters):
    assert spans(letters) == []


def test_the_episodes_hold_the_most_evidence_of_any_choice_of_windows():
    """Against trying every choice."""
    worth = {"A": 1, "a": np.log(9) / 3, "n": -1.5, "?": -0.1, "u": -0.4, "-": -0.25}
    choices = np.array(list(itertools.product([0, 1], repeat=11)))
    starts = (np.diff(choices, prepend=0) == 1).sum(axis=1)
    rng = np.random.default_rng(0)
    for _ in range(150):
        letters = "".join(rng.choice(list("AAAAan?u-"), 11))
        evidence = np.array([worth[letter] for letter in letters])
        candidates = [SETTINGS.model_copy(update={"confirm": confirm}) for confirm in (1.2, 2.5, 4)]
        for one, found in zip(candidates, episodes_under_each(timeline(letters + CALM), candidates), strict=True):
            total = sum(evidence[first : last + 1].sum() - one.confirm for first, last in found)
            assert total == pytest.approx((choices @ evidence - one.confirm * starts).max()), letters


def test_plain_runs_bridge_two_undecided_or_missing_windows():
    assert plain_runs(timeline("A? AnA?  A")).tolist() == [[0, 2], [4, 4], [6, 6]]


def test_evidence_does_not_cross_recordings_whatever_the_order_of_rows():
    ends, starts = predictions(CALM + "AA", "0" * 15), predictions("AA" + CALM, "0" * 15, recording="s")
    starts["start_s"] += 15 * 25
    table = pd.concat([ends, starts]).sample(frac=1, random_state=0)
    assert subject_counts(table, 0.1, SETTINGS)["false_episodes"].tolist() == [0]
    assert subject_counts(table.assign(recording="r"), 0.1, SETTINGS)["false_episodes"].tolist() == [1]


def test_scores_against_a_count_by_hand():
    # Found and 2 min by its holes; missed, 2 min, half decided; false; found, 5 min; missed, 1 min.
    letters = "nn AAA nn" + "A?-Ann" + "AAAnn" + "A" * 12 + "nnAnn"
    labels = "00 111 00" + "111100" + "00000" + "1" * 12 + "00100"
    table = pd.concat([predictions(letters, labels, "b"), predictions("----", "0000", "a")])
    counts = subject_counts(table, 0.1, SETTINGS)
    assert counts["false_episodes"].to_dict() == {"a": 0, "b": 1}
    scores = {name: values[0] for name, values in episode_scores(counts, np.ones((2, 1))).items()}
    expected = {"found_1min": 0, "found_2min": 50, "found_2min_decided": 100, "found_5min": 100, "found_4min": np.nan}
    expected |= {"false_episodes_per_day": 86_400 / (19 * 25), "false_time": 100 * 3 / 19}
    expected |= {"burden_error": 100 * (20 / 35 - 18 / 33), "window_burden_error": 100 * (21 / 33 - 20 / 35)}
    assert {name: scores[name] for name in expected} == pytest.approx(expected, nan_ok=True)
