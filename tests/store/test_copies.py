from dataclasses import replace

import numpy as np
import pytest

from benchmarks.copies import CHANGES, clips, stored
from benchmarks.real_recordings import is_ppg, perform
from pulsetrace.simulate.cohort import CohortSettings, simulate_subject
from pulsetrace.store.overlap import lookalikes
from pulsetrace.store.recording import Recording

SETTINGS = CohortSettings(site="finger", minutes=2, channels=1, fs_hz=125, poor_share=0, seed=3)


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    signals = [simulate_subject(SETTINGS, n, rhythm)["ppg_a"] for n, rhythm in enumerate(["af", "sinus"] * 3)]
    recordings = [Recording(ppg.to_numpy(float), 125, subject=f"p{n}") for n, ppg in enumerate(signals)]
    return recordings, stored(recordings, tmp_path_factory.mktemp("people") / "store")


@pytest.mark.parametrize("change", ["inverted and scaled", "at 12 bits", "inverted, at 25 Hz and 12 bits"])
def test_one_altered_clip_from_any_time_is_found_from_either_side(people, tmp_path, change):
    recordings, whole = people
    copies = stored(clips(recordings[:3], CHANGES[change], count=1), tmp_path / "copies")
    assert sorted(lookalikes(whole, copies)) == [(f"p{n}", f"p{n}/0") for n in range(3)]
    assert sorted(lookalikes(copies, whole)) == [(f"p{n}/0", f"p{n}") for n in range(3)]


def test_other_seconds_of_the_same_people_are_no_copy(people):
    _, whole = people
    early = whole.index["start_s"].to_numpy() < 50
    assert lookalikes(whole.subset(np.flatnonzero(early)), whole.subset(np.flatnonzero(~early))) == []


@pytest.mark.parametrize("jolt", [0, 30], ids=["paced alike", "with the same jolt"])
def test_two_people_with_the_same_steady_pulse_are_no_copy(tmp_path, jolt):
    time_s, sets = np.arange(100 * 50) / 50, []
    for person in range(2):
        wave = np.sin(2 * np.pi * 1.2 * time_s) + 0.4 * np.sin(2 * np.pi * 2.4 * time_s + 1) + jolt * (time_s % 25 > 6)
        noisy = wave + np.random.default_rng(person).normal(0, 0.02, len(wave))
        sets.append(stored([Recording(noisy, 50, subject=f"p{person}")], tmp_path / f"p{person}"))
    assert lookalikes(*sets) == [] and lookalikes(sets[0], sets[0]) == [("p0", "p0")]


def test_real_patients_raise_no_alarm_and_their_clips_are_found(shared_data, tmp_path):
    patients = [replace(it, subject=it.name, ppg=it.ppg[:30_000]) for it in perform(shared_data) if is_ppg(it)]
    first, second = stored(patients[::2], tmp_path / "first"), stored(patients[1::2], tmp_path / "second")
    assert lookalikes(first, second) == []
    copies = stored(clips(patients[::2], CHANGES["inverted, at 25 Hz and 12 bits"]), tmp_path / "copies")
    assert {person for person, clip in lookalikes(first, copies) if clip.startswith(person)} == set(first.subjects)
