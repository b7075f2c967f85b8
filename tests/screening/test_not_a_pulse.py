"""Never "No AF found" from what is no pulse wave, however it was chosen."""

import json
from pathlib import Path

import numpy as np
import pytest
import wfdb

import pulsetrace
from pulsetrace.detectors.base import Prediction
from pulsetrace.recordings.reading import read_file
from tests.recordings.signals import beating, breathing, ecg, marks, save, table
from tests.screening.standin import FS_HZ, run

T = np.arange(100 * FS_HZ) / FS_HZ
OTHERS = {"an ECG": ecg(T), "beat marks": marks(T), "breathing": breathing(T)}


@pytest.fixture
def answer(detector, monkeypatch):
    """Makes the model sure of one `p_af` in every window."""

    def with_p_af(p_af):
        monkeypatch.setattr(detector, "predict_piece", lambda batch, _: Prediction(np.full(len(batch.signals), p_af)))

    with_p_af(0.01)
    return with_p_af


def record_of(*arguments):
    return json.loads(run(*arguments, "--format", "json").stdout)["recordings"][0]


@pytest.mark.parametrize("shape", OTHERS)
@pytest.mark.parametrize(("title", "flags"), [("PPG", []), ("x", ["--column", "x"])])
def test_the_command_names_the_shape_and_clears_no_window(answer, shape, title, flags):
    save(Path(), table(f"time,{title}", T, OTHERS[shape]), "b.csv")
    record = record_of("b.csv", *flags)
    assert (record["finding"], record["looks_like"], record["irregular_pulse"]) == ("too_little_signal", shape, False)
    assert record["counts"] == {"af": 0, "non_af": 0, "unsure": 0, "no_signal": 4}
    assert [f"shape of {shape}," in warning for warning in record["warnings"]] == [True]
    assert run("b.csv", *flags).stdout.startswith(f"b.csv: Not a pulse wave\n  The signal looks like {shape},")


@pytest.mark.parametrize("shape", OTHERS)
def test_so_does_the_call(answer, shape, capsys):
    result = pulsetrace.predict(OTHERS[shape], FS_HZ, "by_rate", assume_ppg=True)
    assert (result.finding, result.looks_like, result.burden) == ("too_little_signal", shape, None)
    assert f"warning: the signal has the shape of {shape}" in capsys.readouterr().err


def test_a_user_can_overrule_the_check_and_the_result_says_so(answer):
    shape, signal = next(iter(OTHERS.items()))
    result = pulsetrace.predict(signal, FS_HZ, "by_rate", trust_shape=True)
    assert (result.finding, result.looks_like, result.overruled) == ("none_found", None, shape)
    np.save("b.npy", signal)
    summary = " ".join(run("b.npy", "--fs", str(FS_HZ), "--trust-shape").stdout.split())
    assert "No AF found" in summary and f"looks like {shape}. You overruled that check" in summary


def test_a_pulse_is_cleared_with_no_warning(answer, capsys):
    result = pulsetrace.predict(beating(T), FS_HZ, "by_rate")
    assert (result.finding, result.looks_like) == ("none_found", None) and "warning" not in capsys.readouterr().err


def test_the_check_hides_no_episode(answer):
    answer(0.99)
    record = record_of(str(save(Path(), table("time,ppg", T, ecg(T)))))
    assert record["finding"] == "af_found" and "means nothing if the signal is an ECG" in record["explanation"]


def test_marks_whose_zeros_pass_for_dropouts_are_named(answer):
    heights = np.random.default_rng(0).uniform(900, 1000, len(T)).round()
    record = record_of(str(save(Path(), table("ppg", marks(T) * heights))), "--fs", str(FS_HZ))
    assert record["looks_like"] == "beat marks" and "far from the baseline" in record["notes"][-1]
    # A table with a clock loses its zeros before the check, and nothing is left to decide.
    assert record_of(str(save(Path(), table("time,ppg", T, marks(T) * heights))))["coverage"] == 0


def test_dead_hours_do_not_outvote_the_windows_that_were_decided(answer):
    np.save("ppg.npy", np.r_[np.zeros(3 * 3600 * FS_HZ), ecg(np.arange(1850 * FS_HZ) / FS_HZ)])
    assert read_file("ppg.npy", FS_HZ).warnings == []
    record = record_of("ppg.npy", "--fs", str(FS_HZ))
    assert (record["finding"], record["looks_like"], len(record["warnings"])) == ("too_little_signal", "an ECG", 1)


def test_read_recording_takes_a_column_by_number_and_warns(tmp_path, capsys):
    path = save(tmp_path, table("time,ppg,II", T, beating(T), ecg(T)))
    recording = pulsetrace.read_recording(path)
    assert recording.fs_hz == pytest.approx(FS_HZ) and recording.ppg == pytest.approx(beating(T))
    assert "warning" not in capsys.readouterr().err
    assert pulsetrace.read_recording(path, column=3).ppg == pytest.approx(ecg(T))
    assert "warning: the signal has the shape of an ECG" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "fs_hz", "column", "taken", "shape"),
    [
        ("sub-beats_physio.tsv.gz", None, "cardiac", "column 'cardiac'", "beat marks"),
        ("sub-ecg_physio.tsv.gz", None, "cardiac", "column 'cardiac'", "an ECG"),
        ("edf_rip_pleth.edf", None, None, "channel 'Pulse'", None),
        ("edf_rip_pleth.edf", None, "RIP Pleth", "channel 'RIP Pleth'", "breathing"),
        ("hcp_Physio_log.txt", 400, None, "column 3", None),
    ],
)
def test_devices_files(shared_data, name, fs_hz, column, taken, shape):
    reading = read_file(shared_data / "device-faults" / name, fs_hz, column)
    assert reading.taken.startswith(taken) and (reading.looks_like, len(reading.warnings)) == (shape, bool(shape))


def test_real_ecgs_are_named_and_real_pulses_are_not(shared_data, answer):
    seen = []
    for header in sorted((shared_data / "mimic-perform-af" / "mimic_perform_af_wfdb").glob("*.hea")):
        ppg, lead = wfdb.rdrecord(str(header.with_suffix("")), sampto=100 * 125).p_signal.T[:2]
        seen.append([pulsetrace.predict(one, 125, "by_rate", assume_ppg=True).looks_like for one in (ppg, lead)])
    assert seen == [[None, "an ECG"]] * 19
