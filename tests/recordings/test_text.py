"""Files as people save them give the samples and rate that were written."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.formats import delimited as text
from pulsetrace.recordings.reading import read_recording
from tests.recordings.signals import sampled, save, table

T, PPG = sampled()
N = np.arange(len(T))
ECG = np.round(np.sin(40 * T), 3)
CLEAN = table("time,ppg", T, PPG)
BODY = table("", T, PPG)
LONE = table("ppg", PPG)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
OPENSIGNALS = {
    "00:07": {"sampling rate": 125, "column": ["nSeq", "A1", "A2"], "label": ["A1", "A2"], "sensor": ["ECG", "BVP"]}
}


def inserted(content, line, after=1000):
    lines = content.split("\n")
    return "\n".join([*lines[:after], line, *lines[after:]])


TIMED = {
    "clean": CLEAN,
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")},
    "cp1252": ("Messung für Jörg\n" + table("Zeit [s],PPG [µV]", T, PPG)).encode("cp1252"),
    "cp1251": table("Время,Пульсовая волна", T, PPG).encode("cp1251"),
    "shift-jis": table("時間,脈波", T, PPG).encode("cp932"),
    "decimal commas": GERMAN,
    "sep line": "sep=;\n" + GERMAN,
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "aligned": "  Time (s)   PPG (V)\n" + "".join(f"{t:10.3f} {v:9.5f}\n" for t, v in zip(T, PPG, strict=True)),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "upper case": CLEAN.upper(),
    "spaces": CLEAN.replace(",", " , "),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "trailing delimiter": "time,ppg\n" + BODY.replace("\n", ",\n"),
    "title rows": "PPG export\nPatient,17\n2024,3\n\n" + CLEAN,
    "units row": "time,ppg\ns,mV\n" + BODY,
    "units row decides": table("time,ppg\n(min),(a.u.)", T / 60, PPG),
    "no header": BODY,
    "title and no header": "My recording\n" + BODY,
    "numpy header": "# time ppg\n" + "".join(f"{t:.18e} {v:.18e}\n" for t, v in zip(T, PPG, strict=True)),
    "blank lines": CLEAN.replace("\n", "\n\n"),
    "empty row": inserted(CLEAN, ","),
    "comment": inserted(CLEAN, "# moved the sensor, 3"),
    "a note of two lines": table("time,ppg,note", T, PPG, np.where(N % 500, "", '"moved\nagain"')),
    "repeated header": inserted(CLEAN, "time,ppg"),
    "footer": CLEAN + "\nTotal,2250.1\nExported by PulseApp 2.1",
    "total of the times": table("note,time,ppg", N * 0, T, PPG) + f"Total,{T.sum()},{PPG.sum()}\n",
    "first time damaged": CLEAN.replace("0.0,", "about 0.0,", 1),
    "units in cells": table("time,ppg", [f"{t} s" for t in T], [f"{v} mV" for v in PPG]),
    "pandas index": pd.DataFrame({"t": T, "signal": PPG}).to_csv(),
    "counter and constant": table("sample,device,timestamp,value", N, N * 0 + 7, T, PPG),
    "perform": table("Time,PPG,ECG,resp", T, PPG, ECG, ECG),
    "beside heart rate": table("time,hr,ppg,ppg_quality", T, 70 + N // 900, PPG, N % 2),
    "polar": table(
        "Phone timestamp;sensor timestamp [ns];PPG",
        pd.Timestamp("2024-05-01 10:00") + pd.to_timedelta(N // 40 * 320 + N // 40 % 3 * 20, "ms"),
        599_616_000_000_000_000 + 8_000_000 * N,
        PPG,
        delimiter=";",
    ),
    "shimmer": '"sep=\t"\n'
    + table("S_Timestamp_Unix_CAL\tS_GSR_CAL\tS_PPG_A13_CAL\nms\tuS\tmV", 1.6e12 + 8 * N, ECG, PPG, delimiter="\t"),
    "opensignals": f"# OpenSignals Text File Format\n# {json.dumps(OPENSIGNALS)}\n# EndOfHeader\n"
    + table("", N % 16, ECG, PPG, delimiter="\t"),
    "empatica": table("1600000000.00\n125.000000", PPG),
    "rate in preamble": "Sampling rate: 125 Hz\n" + LONE,
    "rate in a cell": "fs,125\nsample,ppg\n" + table("", N, PPG),
    "rate in a column": table("ppg,fs", PPG, N * 0 + 125),
}
UNTIMED = {
    "lone": LONE,
    "bare": table("", PPG),
    "decimal commas": LONE.replace(".", ","),
    "bare decimal commas": table("", PPG).replace(".", ","),
    "stray blank line": inserted(LONE, "") + "\n" * 9,
    "double spaced": LONE.replace("\n", "\r\r\n"),
    "comment and footer": inserted(LONE, "# mark") + "End of data\n",
    "pandas": pd.DataFrame(PPG).to_csv(),
    "pandas without index": pd.DataFrame(PPG).to_csv(index=False),
    "counter called time": table("time,ppg", N, PPG),
    "every other row of a frame": pd.DataFrame({"ppg": PPG}, 2 * N).to_csv(),
    "titled as a count": table("adc_count", PPG),
    "packet numbers": table("packet,ppg", N // 25, PPG),
}


@pytest.mark.parametrize("form", TIMED)
def test_a_file_that_tells_its_rate(tmp_path, form):
    recording = read_recording(save(tmp_path, TIMED[form]))
    assert recording.fs_hz == 125
    np.testing.assert_array_equal(recording.ppg, PPG)


@pytest.mark.parametrize("form", UNTIMED)
def test_a_file_without_a_rate_asks_for_it(tmp_path, form):
    path = save(tmp_path, UNTIMED[form])
    with pytest.raises(PulsetraceError, match="--fs"):
        read_recording(path)
    np.testing.assert_array_equal(read_recording(path, 125).ppg, PPG)


@pytest.mark.parametrize("form", ["clean", "decimal commas", "blank lines", "aligned", "polar", "footer"])
def test_block_size_changes_nothing(tmp_path, monkeypatch, form):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 3001)
    np.testing.assert_array_equal(read_recording(save(tmp_path, TIMED[form])).ppg, PPG)


@pytest.mark.parametrize(("mark", "delimiter"), [(",", "\t"), (".", ";"), (" ", ";"), ("'", ","), ("\u202f", ";")])
def test_thousands_separators(tmp_path, mark, delimiter):
    counts = np.round(PPG * 1700).astype(int)  # on both sides of 1,000
    cells = [f"{count:,}".replace(",", mark) for count in counts]
    path = save(tmp_path, table(f"ms{delimiter}ppg", 8 * N, cells, delimiter=delimiter))
    np.testing.assert_array_equal(read_recording(path).ppg, counts)


@pytest.mark.parametrize("spelling", ['""', "NaN", "NA", "n/a", "null", "-", "#N/A", "0.5?", "error", "inf", "3.4e38"])
@pytest.mark.parametrize("timed", [True, False])
def test_a_missing_sample_keeps_its_place(tmp_path, spelling, timed):
    cells = np.where(N == 900, spelling, PPG.astype(str))
    content = table("time,ppg", T, cells) if timed else table("ppg", cells)
    np.testing.assert_array_equal(read_recording(save(tmp_path, content), 125).ppg, np.where(N == 900, np.nan, PPG))


def test_a_run_of_blank_lines_in_a_lone_column_is_a_gap(tmp_path, capsys):
    gap = (N >= 900) & (N < 1000)
    path = save(tmp_path, table("ppg", np.where(gap, "", PPG.astype(str))))
    np.testing.assert_array_equal(read_recording(path, 125).ppg, np.where(gap, np.nan, PPG))
    assert "100 blank lines" in capsys.readouterr().err


def test_leading_missing_samples_are_kept(tmp_path):
    expected = np.where(N < 7, np.nan, PPG)
    np.testing.assert_array_equal(read_recording(save(tmp_path, table("ppg", expected)), 125).ppg, expected)


def test_the_column_and_rate_are_announced(tmp_path, capsys):
    read_recording(save(tmp_path, table("t,ecg,Pleth", 8 * N, ECG, PPG)))
    assert "column 'Pleth' at 125 Hz, from the time column 't', read as milliseconds" in capsys.readouterr().err


@pytest.mark.parametrize("column", ["PPG green [V]", "ppg GREEN", "3"])
def test_column_chooses_among_several(tmp_path, column):
    path = save(tmp_path, table("time,PPG red [V],PPG green [V]", T, PPG, ECG))
    np.testing.assert_array_equal(read_recording(path, column=column).ppg, ECG)


def test_column_settles_the_code_page(tmp_path):
    path = save(tmp_path, table("time,fala tętna,ekg", T, PPG, ECG).encode("cp1250"))
    np.testing.assert_array_equal(read_recording(path, column="Fala tętna").ppg, PPG)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("time,ppg\n", {}, "no samples"),
        (b"PK\x03\x04" + bytes(100), {}, "not a whole zip archive"),
        (bytes(range(256)) * 9, {}, "not text"),
        (table("time,ecg", T, ECG), {}, "no column is named as PPG.*--column"),
        (table("", T, PPG, PPG[::-1]), {}, r"2, 3 \(counted from 1\).*--column"),
        (CLEAN, {"column": "pgg"}, "Did you mean 'ppg'"),
        (CLEAN, {"column": "1"}, "only rises"),
        (CLEAN, {"fs_hz": 100}, "--fs 100 contradicts the time column.*125 Hz"),
        (CLEAN, {"fs_hz": float("nan")}, "rates from 20 to 10,000 Hz"),
        ("fs=100\n" + CLEAN, {}, "states 100 Hz.*125 Hz"),
        (table("time,ppg", T[:3000], PPG[:3000]), {}, "too short.*24 s.*25 s"),
        (table("time,ppg", T, N * np.nan), {}, "every sample is missing"),
        (table("time,ppg", T, np.where(N % 9 == 8, "ERR", PPG.astype(str))), {}, "line 10 has 'ERR'"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_refusals_name_the_file_and_the_cause(tmp_path, content, options, message):
    with pytest.raises(PulsetraceError, match=rf"recording\.csv: .*{message}"):
        read_recording(save(tmp_path, content), **options)


def test_bidmc_export_with_its_rounded_times(shared_data):
    path = shared_data / "bidmc" / "bidmc_14_Signals.csv"
    recording = read_recording(path)
    assert recording.fs_hz == 125
    np.testing.assert_allclose(recording.ppg, pd.read_csv(path)[" PLETH"], rtol=1e-12)
