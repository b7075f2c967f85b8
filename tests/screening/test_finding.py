"""What a person is told: the finding, confirmed episodes, isolated windows, and the settings behind them."""

import json
import shutil
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import pytest

import pulsetrace
from pulsetrace.detectors.saved import SHIPPED, describe_model
from pulsetrace.errors import PulsetraceError
from pulsetrace.evaluation.episodes import EpisodeSettings
from pulsetrace.evaluation.episodes.saved import EpisodeRule, write_rule
from pulsetrace.recordings.channel import Start
from pulsetrace.recordings.reading import Reading
from pulsetrace.screening import output, wording
from pulsetrace.screening.result import Episode, Screening
from tests.evaluation.timelines import timeline
from tests.recordings.signals import save, table
from tests.screening.standin import FS_HZ, recording, run

MIXED = "nAnnnAAAAnnnn?-"
STRICT = EpisodeRule(EpisodeSettings(confirm=5), {"title": "long recordings"})


def screening(letters):
    line = timeline(letters)
    return Screening(
        line.start_s, line.p_af, line.p_af * 0, line.decision, 25 * len(letters), 50, "m", 0.1, "confirmed"
    )


@pytest.mark.parametrize(
    ("letters", "headline", "words"),
    [
        ("A", "AF found", "A spot check of 25 s cannot tell AF from"),
        ("AA", "AF found", "A spot check of 50 s"),
        ("n", "No AF found", "shows only that moment"),
        ("An", "No clear answer", "AF shows in 1 of 2 decided windows"),
        ("?-", "Too little signal to say", "No window could be decided. A spot check"),
        ("aaa", "AF found", "1 episode of 1 min 15 s."),
        ("AAAnnAAAA", "AF found", "2 episodes, 2 min 55 s in all."),
        ("nnAnn", "No AF found", "Isolated 1 AF window, at 0:00:50."),
        ("Annn" * 12, "No AF found", "0:15:00 and 2 more."),
        ("Ann" * 12, "No clear answer", "too much to dismiss"),
        ("n???", "No AF found", "in the 25 s that could be judged"),
        ("n????", "Too little signal to say", "Only 1 of 5 windows"),
        ("n" * 72 + "-" * 1000, "No AF found", "in the 30 min that could be judged"),
        ("AAA" + "-" * 1000, "AF found", "Coverage 0.3%"),
    ],
    ids=lambda value: value[:12],
)
def test_the_summary_leads_with_the_finding(letters, headline, words):
    text = output.summary("f.csv", screening(letters))
    assert text.startswith(f"f.csv: {headline}\n") and words in " ".join(text.split())
    assert ("spot check" in text) == (len(letters) <= 2)


def test_only_the_episodes_differ_between_confirmed_and_runs(detector):
    save(Path(), table("time,ppg", *recording(MIXED)), "b.csv")
    confirmed, runs = (
        json.loads(run("b.csv", "--format", "json", *flags).stdout)["recordings"][0]
        for flags in ([], ["--episodes", "runs"])
    )
    lone, long = {"start_s": 25, "end_s": 50}, {"start_s": 125, "end_s": 225}
    assert (confirmed["episodes"], confirmed["isolated_windows"], runs["episodes"]) == ([long], [lone], [lone, long])
    assert (confirmed["finding"], confirmed["af_burden"], confirmed["confirmed_burden"]) == ("af_found", 5 / 13, 4 / 13)
    assert {key for key in runs if runs[key] != confirmed[key]} == {"episodes", "episodes_as"}


def test_the_call_confirms_episodes_by_default(detector):
    ppg = recording(MIXED)[1]
    assert pulsetrace.predict(ppg, FS_HZ, "by_rate").episodes == [Episode(125, 225)]
    with pytest.raises(PulsetraceError, match="Did you mean 'runs'"):
        pulsetrace.predict(ppg, FS_HZ, "by_rate", episodes="run")


@pytest.mark.parametrize("place", ["study/data/episodes/mine.json", "study/models/mine/episodes.json"])
def test_a_model_screens_with_the_settings_fitted_for_its_weights(detector, place, capsys):
    folder, ppg = shutil.copytree("by_rate", Path("study/models/mine")), recording(MIXED)[1]
    write_rule(Path(place), STRICT, describe_model(folder))
    result = pulsetrace.predict(ppg, FS_HZ, folder)
    assert (result.rule, result.episodes) == (STRICT, [])

    write_rule(Path(place), STRICT, describe_model(SHIPPED))
    assert pulsetrace.predict(ppg, FS_HZ, folder).rule == EpisodeRule()
    assert "is for other weights" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 2}, "Upgrade pulsetrace"), ({"settings": {"confirm": 0}}, "damaged (settings.confirm")],
)
def test_settings_that_cannot_be_used_are_refused(detector, change, message):
    path = Path("by_rate/episodes.json")
    write_rule(path, STRICT, describe_model(path.parent))
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    assert message in str(run("a.csv").exception)


@pytest.mark.parametrize(
    ("started", "later", "zone", "iso"),
    [
        (Start(datetime(2024, 2, 28, 23, 59, tzinfo=UTC)), "2024-02-29 00:01:05", "UTC", "2024-02-28T23:59:00+00:00"),
        (Start(datetime(1900, 1, 1, 23, 59), has_date=False), "day 2, 00:01:05", "", "23:59:00"),
        (
            Start(datetime(9999, 12, 31, 23, 59, tzinfo=timezone(-timedelta(hours=3.5)))),
            "10000-01-01 00:01:05",
            "UTC-03:30",
            "9999-12-31T23:59:00-03:30",
        ),
    ],
)
def test_clock_times_and_warnings_reach_the_summary_and_json(started, later, zone, iso):
    reading, result = Reading(None, "column 1", [], ["the rate is a guess"], started), screening(MIXED)
    text, record = output.summary("f", result, reading), output.json_record("f", result, reading)
    assert f"began {later}" in text and "Warning    the rate is a guess" in text
    assert (wording.zone(started), record["started"], record["warnings"]) == (zone, iso, ["the rate is a guess"])
