"""How verdicts stay with recordings from night to night. The measures are made up, so nothing is read."""

from dataclasses import replace

import pytest

from pulsetrace._intake.admitted import list_for, write_list
from pulsetrace._intake.checks import judge
from pulsetrace._intake.measures import Measures
from pulsetrace.datasets.own._listing import ListedRecording
from pulsetrace.errors import PulsetraceError

#: A recording's digest says what it measures.
MEASURES = {
    "good": Measures({"non_af": 72}, 1.0, 10, 0),
    "mended": Measures({"non_af": 72}, 1.0, 10, 0),
    "fast": Measures({"non_af": 144}, 1.0, 10, 0),
    "inverted": Measures({"non_af": 72}, -1.0, 10, 0),
    "undecided": Measures({"af": 72}, 1.0, 0, 0),
    "swapped": Measures({"af": 72}, 1.0, 10, 10),
}


def batch(name, kind, count=10, column=""):
    return [
        ListedRecording(0, f"{name}{n}.csv", f"{name}{n}", column, f"{kind} {name}{n}", windows=4) for n in range(count)
    ]


@pytest.fixture
def night(tmp_path):
    """Returns the faults of the open doubts. What else a night leaves is in its attributes."""

    def run(*batches, confirmed=(), skipped=()):
        listing, run.measured = [it for one in batches for it in one], []
        admitted = list_for(run.path, listing)
        admitted.update(listing, lambda it: run.measured.append(it) or MEASURES[it.digest.partition(" ")[0]])
        run.doubts = admitted.settle(confirmed, skipped)
        write_list(run.path, admitted)
        run.states = {it.subject: it.state for it in admitted.recordings}
        return [doubt.fault for doubt in run.doubts.values()]

    run.path = tmp_path / "ward.json"
    return run


OLD = batch("a", "good")


@pytest.mark.parametrize(("kind", "fault"), [("fast", "rate"), ("inverted", "polarity"), ("swapped", "labels")])
def test_a_doubt_outlasts_reruns_and_good_batches_until_it_is_mended(night, kind, fault):
    assert night(batch("first", kind)) == [fault]  # with nothing admitted
    assert night(OLD) == []
    assert night(OLD, batch("b", kind)) == [fault]
    written = night.path.read_bytes()
    assert night(OLD, batch("b", kind)) == [fault]
    assert (night.path.read_bytes(), night.measured) == (written, [])
    later = batch("c", "good", 40)
    assert night(OLD, batch("b", kind), later) == [fault]
    assert night.measured == later
    assert {subject for subject, state in night.states.items() if state != "admitted"} == {f"b{n}" for n in range(10)}
    assert night(OLD, batch("b", "mended"), later) == []
    assert set(night.states.values()) == {"admitted"}


def test_a_confirmation_covers_one_fault_of_those_very_recordings(night):
    first, second = batch("b", "fast", 30, "site"), batch("c", "fast", column="site")
    night(OLD, first)
    confirmed = list(night.doubts)
    assert night(OLD, first, confirmed=confirmed) == []
    assert night.states["b0"] == "admitted"
    assert night(OLD, first, second, confirmed=confirmed) == ["rate"]
    assert (night.states["b0"], night.states["c0"]) == ("admitted", "doubt")
    assert night(OLD, first[1:], confirmed=confirmed) == []  # one of them withdraws
    assert "b0" not in night.path.read_text()
    assert night(OLD, first[1:]) == ["rate"]
    assert night(OLD, first[1:], skipped=["rate"]) == []
    assert night(OLD, batch("b", "inverted", 30, "site"), confirmed=confirmed) == ["polarity"]


def test_mending_some_of_a_batch_settles_it_only_if_the_rest_look_sound(night):
    assert night(batch("b", "inverted")) == ["polarity"]
    assert night(batch("b", "mended")[:8], batch("b", "inverted")[8:]) == ["polarity"]
    # One who looks inverted among ten who do not is ordinary.
    sound = [*batch("c", "good"), *batch("d", "inverted", 1)]
    assert night(sound, batch("e", "inverted")) == ["polarity"]
    assert night(sound, batch("e", "mended")) == []


def test_changed_recordings_are_judged_apart_from_those_that_arrive_with_them(night):
    night(OLD)
    assert night(batch("a", "swapped"), batch("b", "good", 90)) == ["labels"]


def test_a_recording_that_is_held_for_a_night_comes_back_with_its_verdict(night):
    bad = batch("b", "inverted")
    night(bad)
    night([ListedRecording(0, it.file, it.subject, held="it is missing") for it in bad])
    assert night(bad, batch("c", "good", 90)) == ["polarity"]


def test_small_batches_wait_for_each_other_and_hide_in_no_large_one(night):
    assert night(batch("b", "inverted", 2, "monday"), batch("a", "good", 30, "large")) == []
    assert (night.states["a0"], night.states["b0"]) == ("admitted", "waiting")
    assert night(batch("b", "inverted", 2, "monday"), batch("c", "inverted", 2, "tuesday")) == ["polarity"]
    assert [doubt.batch for doubt in night.doubts.values()] == ["monday, tuesday"]


def test_a_rate_is_compared_with_the_admitted_people_in_the_same_rhythm():
    def faults(rhythm, bpm, admitted):
        return [it.fault for it in judge({str(n): Measures({rhythm: bpm}, 1, 0, 0) for n in range(10)}, admitted)]

    athletes = [Measures({"non_af": 55}, 1, 0, 0)] * 100
    assert (faults("non_af", 110, []), faults("non_af", 110, athletes)) == ([], ["rate"])
    assert (faults("non_af", 45, []), faults("non_af", 45, athletes)) == (["rate"], [])
    assert faults("af", 120, athletes) == []


@pytest.mark.parametrize(
    ("content", "cause"), [("<<<<<<< HEAD", "git checkout"), ('{"format_version": 2}', "Upgrade pulsetrace")]
)
def test_a_list_that_cannot_be_read_is_not_replaced(night, content, cause):
    night.path.write_text(content)
    with pytest.raises(PulsetraceError, match=cause):
        night(OLD)
    assert night.path.read_text() == content


def test_a_doubt_about_the_few_people_who_could_be_judged_outlasts_a_rerun(night):
    batches = batch("b", "swapped", 4), batch("c", "undecided", 16)
    assert night(*batches) == night(*batches) == ["labels"]


def test_a_doubt_follows_its_recordings_to_another_folder_and_another_name_of_the_cohort(night):
    old, inverted = batch("a", "good", 30), batch("b", "inverted")
    night(old)
    assert night(old, inverted) == ["polarity"]
    doubts, moved = night.doubts, [replace(it, file=f"moved/{it.file}") for it in (*old, *inverted)]
    assert night(moved) == ["polarity"] and night.measured == []
    night.path = night.path.with_stem("unit")
    assert night(moved) == ["polarity"] and night.doubts == doubts
