"""Labels as people have them. The recording lasts 300 s from 23:58:00, and has AF from 100 to 200 s."""

import gzip
import json
import re
from datetime import date, datetime, time, timedelta
from pathlib import Path

import edfio
import numpy as np
import openpyxl
import pandas as pd
import pytest
import wfdb
from scipy.io import savemat

from pulsetrace.datasets.own import OwnCohort
from pulsetrace.datasets.own.manifest import read_manifest
from pulsetrace.datasets.own.prepare import prepare_own
from pulsetrace.errors import PulsetraceError
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.windows import WindowStore
from tests.recordings.signals import ecg, sampled

FS_HZ = 50
TIME_S, PPG = sampled(FS_HZ, 300)
IS_AF = (TIME_S >= 100) & (TIME_S < 200)
STARTED = datetime(2021, 3, 4, 23, 58)
#: A sign for each 25 s: A is a window of AF, n one of another rhythm, and a point is no window.
ONLY_AF, ALL = "....AAAA....", "nnnnAAAAnnnn"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wfdb.wrsamp("a", FS_HZ, ["NU"], ["PLETH"], PPG[:, None], fmt=["16"], base_datetime=STARTED)
    np.save("b.npy", PPG)


def prepare(content, manifest="list.csv", **choices):
    if content is not None:
        Path(manifest).write_text(content)
    prepare_own(OwnCohort(manifest=str(manifest), folder="/", **choices), Path("store"), PrepareSettings())
    return WindowStore(Path("store"))


def signs(store):
    found = dict(zip(store.index["start_s"], store.index["rhythm"], strict=True))
    assert found.keys() <= set(range(0, 300, 25))
    return "".join("nA"[found[start_s]] if start_s in found else "." for start_s in range(0, 300, 25))


def rows(titles, *cells):
    return f"file,subject,{titles}\n" + "".join(f"a.hea,p,{row}\n" for row in cells)


def read(content, **choices):
    Path("list.csv").write_text(content)
    return read_manifest(Path("list.csv"), Path(), OwnCohort(manifest="", folder="", **choices))


def refusal(content, **choices):
    with pytest.raises(PulsetraceError) as caught:
        prepare(content, **choices)
    assert not Path("store").exists()
    return str(caught.value)


@pytest.mark.parametrize(
    "titles",
    [
        *("begin,end", "from,to", "af_start,af_end", "AF Onset,AF Offset", "t_start,t_stop", "startTime,endTime"),
        *("Begin Time (s),End Time (s)", "episode_start_s,episode_end_s", "start.time,stop.time", "from_sec,to_sec"),
        *("event_onset,event_offset", "Start [sec],End [sec]", "start_in_seconds,end_in_seconds", "AFStart,AFEnd"),
    ],
)
def test_clear_titles_of_a_span(titles):
    (entry,) = read(rows(f"label,{titles}", "AF,100,200"))
    assert (entry.onset_s, entry.offset_s) == (100, 200)


@pytest.mark.parametrize(
    "titles",
    [
        *("tmin,tmax", "t0,t1", "xmin,xmax", "tstart,tend", "in,out", "on,off", "first_sample,last_sample", "t1,t2"),
        *("start_idx,end_idx", "Beginn,Ende", "von,bis", "debut,fin", "inicio,fin", "latency,length", "left,right"),
        *("startpos,endpos", "StartFrame,EndFrame", "time,until", "lower,upper", "starts_at,ends_at", "sec1,sec2"),
        *("roi_start,roi_finish", "Time In,Time Out", "t_on,t_off", "position,len", "rec_start,rec_end"),
    ],
)
def test_other_titles_that_could_bound_a_span_are_named_and_can_be_mapped_or_ignored(titles):
    content, (first, second) = rows(f"label,{titles}", "AF,100,200"), titles.split(",")
    with pytest.raises(PulsetraceError, match=f"(?s)(?=.*'{first}')(?=.*'{second}')"):
        read(content)
    (mapped,) = read(content, titles={first: "onset", second: "offset"})
    assert (mapped.span.onset.value, mapped.span.offset.value) == (100, 200)
    (whole,) = read(f"# pulsetrace titles: {{{first}: ignore, {second}: ignore}}\n{content}")
    assert (whole.onset_s, whole.offset_s) == (0, None)


@pytest.mark.parametrize(
    ("titles", "cells", "named"),
    [
        ("onset,offset,af_start,af_end", "0,300,100,200", "'af_start' could bound"),
        ("onset,length", "100,100", "'length' could bound"),
        ("甲,乙", "0:01:40,0:03:20", "'甲' could bound"),
        ("af_start,af_end", "1m40s,3m20s", "'1m40s' is unclear"),
        ("span", "100-200", "'span' could bound"),
        ("duration", "100", "duration of 100 s and no onset"),
        ("onset,offset,duration", "100,200,50", "duration is not the time"),
    ],
)
def test_a_span_is_never_passed_over(titles, cells, named):
    assert named in refusal(rows(f"label,{titles}", f"AF,{cells}"))


def test_further_columns_are_harmless_and_are_kept(capsys):
    further = {"sex": "F", "gender": "f", "age": "71", "rater": "2", "device": "E4", "batch": "2021-03-09"}
    further |= {"admission_time": "2021-03-01 08:15", "start_date": "2021-03-04", "age_at_onset": "66"}
    further |= {"length_of_stay": "4", "recorded": "2021-03-04 23:58", "n_samples": "15000", "weight_in_kg": "80"}
    further |= {"on_anticoagulant": "1", "date": "2021-03-04 10:00", "qrs_duration": "96", "left_wrist": "1"}
    further |= {"af_onset": "2019-05-01", "from": "Ward 4"}
    content = rows(f"label,duration,annotation,{','.join(further)}", f"AF,5,seen twice,{','.join(further.values())}")
    assert read(content)[0].further == further
    assert signs(prepare(content)) == "A" * 12
    assert re.search("'label' as the label.*'duration' as the duration; did not use 'sex'", capsys.readouterr().err)


@pytest.mark.parametrize(
    ("titles", "cells", "choices"),
    [
        ("onset,duration", "100,100", {}),
        ("onset,offset,duration", "100,200,300", {}),
        ("start_sample,end_sample", "5000,10000", {}),
        ("onset (samples),duration (samples)", "5000,5000", {}),
        ("onset,offset", "5000,10000", {"time_unit": "samples"}),
        ("start_ms,duration_min", "100000,1.66667", {}),
        ("onset,offset", "100000,200000", {"time_unit": "ms"}),
        ("onset,offset", "0:01:40,0:03:20", {}),
        ("start (mm:ss),end (mm:ss)", "1:40,3:20", {}),
        ("start,end", "0 days 00:01:40,0 days 00:03:20", {}),
        ("start,end", "23:59:40,00:01:20", {}),
        ("start,end", "11:59:40 PM,12:01:20 AM", {}),
        ("onset,offset", "23:59:40,00:01:20", {"time_unit": "time_of_day"}),
        ("start_time,duration", "23:59:40,0:01:40", {}),
        ("start,end", "2021-03-04T23:59:40,2021-03-05T00:01:20", {}),
        ("start,end", "04/03/2021 23:59:40,05/03/2021 00:01:20", {}),
        ("start,end", "3/4/2021 11:59:40 PM,3/5/2021 12:01:20 AM", {}),
        ("start,end", "04.03.2021 23:59:40,05.03.2021 00:01:20", {}),
        ("start,end,recording_start", "2022-01-01 10:01:40,2022-01-01 10:03:20,2022-01-01 10:00:00", {}),
        ("start,end,recording_start", "1614902380,1614902480,2021-03-05 00:58:00+01:00", {}),
    ],
)
def test_units_and_origins(titles, cells, choices):
    assert signs(prepare(rows(f"label,{titles}", f"AF,{cells}"), **choices)) == ONLY_AF


@pytest.mark.parametrize(
    ("titles", "cells", "cause"),
    [
        ("onset,offset", "0,15000", "may be in samples"),
        ("onset,offset", "100000,200000", "may be in ms"),
        ("onset,offset", "0,900", "past the end"),
        ("start,end", "44259.99977,44260.00093", "numbers for dates"),
        ("onset,offset", "23:58:30,23:59:40", "time_unit: time_of_day"),
        ("onset,offset", "23:59:40,00:01:20", "time_unit: time_of_day"),
        ("start,end", "00:00:20,00:01:20", "both as elapsed time and as times of day"),
        ("start,end", "2021-03-05 23:59:40,2021-03-06 00:01:20", "starts at 2021-03-04 23:58:00"),
        ("start,end", "2021-03-04 23:59:40Z,2021-03-05 00:01:20Z", "has a time zone"),
        ("start,end", "2021-03-04 23:59:40 CST,2021-03-05 00:01:20 CST", "is unclear"),
        ("onset,offset", "100,#REF!", "'#REF!' is unclear"),
    ],
)
def test_a_doubtful_unit_or_origin_is_an_error(titles, cells, cause):
    assert cause in refusal(rows(f"label,{titles}", f"AF,{cells}"))


def test_clock_times_need_the_recordings_start():
    content = "file,subject,label,start,end,rate\nb.npy,p,AF,2021-03-04 23:59:40,2021-03-05 00:01:20,50\n"
    assert "does not say when it starts" in refusal(content)


def label_at(time_s):
    return "AF" if 100 <= time_s < 200 else "non-AF"


@pytest.mark.parametrize(
    "content",
    [
        rows("label,onset,offset", *(f"{label_at(at)},{at},{at + 10}" for at in range(290, -1, -10))),
        rows("label,onset", *(f"{label_at(at)},{at}" for at in range(0, 300, 10))),
        rows("label,onset", "non-AF,0", "AF,100", "non-AF,200"),
        rows("label,onset,offset", "non-AF,0,100.4", "AF,100,200.00000000000003", "non-AF,200,300.5"),
        rows("label,onset,offset", "non-AF,0,100", "AF,100,170", "AF,140,200", "non-AF,200,"),
        rows(
            "label,start_sample,end_sample",
            *(f"{label_at(at)},{50 * at},{50 * at + 499 + (at == 290)}" for at in range(0, 300, 10)),
        ),
        '"file" "subject" "label" "onset"\n"1" "a" "p" "N" 0\n"2" "a" "p" "AF" 100\n"3" "a" "p" "N" 200\n',
    ],
    ids=["every 10 s", "onsets every 10 s", "onsets", "rounding", "raters agree", "last samples", "write.table"],
)
def test_rows_become_spans(content):
    store = prepare(content)
    assert signs(store) == ALL and not store.description["exclusions"]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (("AF,100,200", "non-AF,0,150"), "line 3: its span overlaps that of line 2, and they disagree from 100 to 150"),
        (("non-AF,,", "AF,100,200"), "disagree from 100 to 200"),
        (("AF,100,", "non-AF,100,"), "disagree from 100 to the end"),
        (("AF,,", "AF,,"), "both cover the whole recording"),
    ],
)
def test_rows_that_disagree(cells, cause):
    assert refusal(rows("label,onset,offset", *cells)).count(cause) == 1


@pytest.mark.parametrize(
    ("name", "rhythm", "detail"),
    [
        *((name, 1, "af") for name in ("(AFIB", "A-fib", "Atrial Fibrillation (AF)", "1.0")),
        *((name, 0, "sinus") for name in ("(N", "Normal Sinus Rhythm", "NSR")),
        *(("PVC", 0, "pvc"), ("(SVTA", 0, "svt"), ("(B", 0, "bigeminy"), ("non - AF", 0, ""), ("N", 0, "")),
        *(("(NOISE", -1, "noise"), ("Artefact", -1, "noise"), ("?", -1, "unknown"), ("(P", -1, "paced")),
    ],
)
def test_names_of_rhythms(name, rhythm, detail):
    (entry,) = read(rows("label", name))
    assert (entry.rhythm, entry.rhythm_detail) == (rhythm, detail)


@pytest.mark.parametrize("name", ["AF?", "AF-", "AF (suspected)", "AF/AFL", "paroxysmal AF", "2", "B", "other"])
def test_names_that_are_not_guessed(name):
    with pytest.raises(PulsetraceError, match="is unknown"):
        read(rows("label", name))


@pytest.mark.parametrize(
    ("flutter", "last", "note"),
    [("af", "AAAA", "counts as AF"), ("non_af", "nnnn", "counts as non-AF"), ("left_out", "....", "is left out")],
)
def test_flutter_counts_as_the_user_says(flutter, last, note):
    content = rows("label,onset", "Wenckebach,0", "AF,100", "(AFL,200")
    assert re.search("(?s)line 2.*'Wenckebach' is unknown.*line 4.*how flutter counts", refusal(content))
    store = prepare(f"{content}# pulsetrace flutter: {flutter},,,\n", labels={"wenckebach": "non_af"})
    assert signs(store) == f"nnnnAAAA{last}" and f"Atrial flutter {note}." in store.description["notes"]
    assert set(store.index["rhythm_detail"]) == {"wenckebach", "af", *(["flutter"] if flutter != "left_out" else [])}


def test_what_is_left_out_is_counted():
    store = prepare(rows("label,onset,offset", "sinus,0,100", "AF,100,200", "noise,150,200", "unknown,200,300"))
    assert signs(store) == "nnnnAA......"
    assert store.description["dropped"] == {"labelled_noise": 2, "labelled_unknown": 4}
    assert store.description["notes"] == ["Left out by their label: 50 s of noise, 100 s of unknown."]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("# pulsetrace fluter: af", "line 1: unknown key 'fluter'. Did you mean 'flutter'?"),
        ("# pulsetrace flutter: af", "flutter is 'af' here, but 'non_af' above or in params.yaml"),
        ("# pulsetrace labels: {x: sinsu}", "'x' is mapped to 'sinsu'"),
        ("# pulsetrace labels: {x", "is unclear"),
    ],
)
def test_a_faulty_choice_is_named(line, cause):
    assert cause in refusal(f"{line}\n{rows('label', 'AF')}", flutter="non_af")


@pytest.mark.parametrize(
    "ids",
    [
        *(("007", "7"), ("12", "12.0"), ("12", "12,00"), ("0012", "12.0"), ("'007", "7"), ("P-007", "p7")),
        *(("1234", "1,234"), ("123456789012", "1.23457E+11"), ("1234567890123456789", "1234567890123450000")),
        *(("100000", "1e+05"), ("1.10", "1.1"), ("3-4", "4-Mar"), ("MAR4", "04-Mar"), ("zoë", "Zoe"), ("a\u200b", "a")),
    ],
)
def test_one_person_under_two_ids(ids):
    content = 'file,subject,label\na.hea,"{}",AF\nb.npy,"{}",AF\n'.format(*ids)
    with pytest.raises(PulsetraceError, match=re.escape(f"{ids[1]!r} and subject {ids[0]!r} on line 2 may be one")):
        read(content)
    assert [entry.subject for entry in read(content, different_subjects=[list(ids)])] == list(ids)


@pytest.mark.parametrize("ids", [("1", "10"), ("1.5", "1.05"), ("1-12", "11-2"), ("a1", "b1"), ("12", "120")])
def test_ids_that_plainly_differ(ids):
    assert len(read("file,subject,label\na.hea,{},AF\nb.npy,{},AF\n".format(*ids))) == 2


def test_one_message_lists_the_problems_of_titles_rows_and_recordings():
    content = "file,subject,label,onset,offset,roi_end\n"
    content += "a.hea,007,AF,0,15000,5\nb.npy,7,AF,0,50,\ngone.csv,q,maybe,x,,\n"
    causes = ["'roi_end'", "in samples", "tells the sampling rate", "one person", "'gone.csv'", "'maybe'", "'x'"]
    lines = refusal(content).splitlines()[1:]
    assert len(lines) == len(causes) and all(any(cause in line for line in lines) for cause in causes)


@pytest.mark.parametrize(
    "times",
    [
        (0, 100, 200.0),
        [timedelta(seconds=seconds) for seconds in (0, 100, 200)],
        [time(0, *divmod(seconds, 60)) for seconds in (0, 100, 200)],
        [STARTED + timedelta(seconds=seconds) for seconds in (0, 100, 200)],
    ],
)
def test_a_workbook(times):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the ward"])
    sheet = book.create_sheet("labels")
    for row in (['# pulsetrace labels: {"regular, slow": sinus}'], [], ["File", "Subject", "Label", "Onset"]):
        sheet.append(row)
    for label, onset in zip(("regular, slow", True, 0), times, strict=True):
        sheet.append(["a.hea", 12, label, onset])
    book.save("list.xlsx")
    assert signs(prepare(None, "list.xlsx")) == ALL
    sheet.append(["a.hea", 12, "AF", "=D6+50"])
    book.save("list.xlsx")
    with pytest.raises(PulsetraceError, match=r"line 7: the onset '=D6\+50' is unclear"):
        prepare(None, "list.xlsx")


def annotated(file, annotations, more=""):
    return f"file,subject,annotations,rate,label_column\n{file},p,{annotations},50,{more}\n"


def write_atr(notes):
    samples, symbols = np.array([0, 30, 5000, 5030, 10_000]), ["+", "N", "+", "V", "+"]
    wfdb.wrann("a", "atr", samples, symbols, aux_note=[notes[0], "", notes[1], "None", notes[2]])


def test_wfdb_annotations():
    write_atr(["(N", "(AFIB\0", "(B"])
    store = prepare(annotated("a.hea", "a.atr"))
    assert signs(store) == ALL and list(store.index["rhythm_detail"][::4]) == ["sinus", "af", "bigeminy"]
    assert store.description["subjects"]["p"] == ["a.atr", "a.dat", "a.hea"]
    assert signs(prepare("file,subject,annotations,onset,offset\na.hea,p,a.atr,75,150\n")) == "...nAA......"
    Path("a.hea").unlink()
    assert signs(prepare(annotated("b.npy", "a.atr"))) == ALL


def write_edf(name, annotations, signals=(), started=STARTED):
    recording = edfio.Recording(startdate=date(started.year, started.month, started.day))
    events = [edfio.EdfAnnotation(*annotation) for annotation in annotations]
    edfio.Edf(signals, recording=recording, starttime=started.time(), annotations=events).write(name)


def test_edf_annotations():
    signal = edfio.EdfSignal(PPG, FS_HZ, label="Pleth")
    write_edf("a.edf", [(0, None, "N"), (100, None, "AF"), (150, None, "Lights off"), (200, None, "N")], [signal])
    assert "a.edf, annotation 3: the label 'Lights off' is unknown" in refusal(annotated("a.edf", "a.edf"))
    assert signs(prepare(annotated("a.edf", "a.edf"), labels={"lights off": "ignore"})) == ALL
    write_edf("events.edf", [(160, 100, "AF")], started=STARTED - timedelta(minutes=1))
    assert signs(prepare(annotated("a.hea", "events.edf"))) == ONLY_AF


def test_bids_events_count_from_the_tasks_start():
    Path("s_physio.tsv.gz").write_bytes(gzip.compress("\n".join(map(str, PPG)).encode()))
    Path("s_physio.json").write_text(json.dumps({"SamplingFrequency": 50, "StartTime": -30, "Columns": ["cardiac"]}))
    events = ["onset\tduration\ttrial_type\tsample\tresponse_time", "-30\t100\tsinus\t0\tn/a", "70\t100\tAF\t1\t0.4"]
    Path("s_events.tsv").write_text("\n".join(events))
    assert signs(prepare(annotated("s_physio.tsv.gz", "s_events.tsv"))) == "nnnnAAAA...."


@pytest.mark.parametrize(
    ("title", "values", "named"),
    [("label", IS_AF.astype(int), ""), ("Rhythm", np.where(IS_AF, "AFIB", "SR"), ""), ("truth", IS_AF * 1.0, "truth")],
)
def test_a_column_of_labels_in_the_signals_table_or_beside_it(title, values, named):
    pd.DataFrame({"ppg": PPG, title: values}).to_csv("a.csv", index=False)
    pd.DataFrame({title: values}).to_csv("labels.csv", index=False)
    np.save("labels.npy", values)
    for annotations in ("a.csv", "labels.csv", "labels.npy"):
        assert signs(prepare(annotated("a.csv", annotations, named))) == ALL


@pytest.mark.parametrize(
    ("file", "annotations", "cause"),
    [
        ("a.hea", "beats.atr", "it marks no rhythm"),
        ("a.hea", "a.dat", "a.dat: "),
        ("a.hea", "a.hea", "holds no labels itself"),
        ("a.hea", "short.npy", "3 labels and no onsets, but the recording has 15,000 samples"),
        ("a.hea", "events.csv", "events.csv, line 3: its span overlaps that of line 2"),
        ("b.npy", "b.npy", "label_column"),
    ],
)
def test_annotations_that_cannot_be_used(file, annotations, cause):
    wfdb.wrann("beats", "atr", np.array([10, 50]), ["N", "N"])
    np.save("short.npy", [0, 1, 0])
    Path("events.csv").write_text("start,end,label\n0,150,N\n100,200,AF\n")
    assert cause in refusal(annotated(file, annotations))


def test_a_matrix_of_windows_with_one_hot_labels():
    order = np.random.default_rng(0).permutation(12)
    is_af = IS_AF[:: 25 * FS_HZ][order]
    np.savez("w.npz", signal=PPG.reshape(12, -1)[order, :, None], rhythm=np.c_[~is_af, is_af].astype(float))
    assert prepare(annotated("w.npz", "w.npz")).index["rhythm"].tolist() == is_af.tolist()


def test_short_segments_with_codes_of_several_rhythms():
    segments = PPG.reshape(30, -1) * np.arange(1, 31)[:, None]
    savemat("liu.mat", {"ppgseg": segments, "labels": np.repeat([0, 5, 1], 10)[:, None]})
    assert "`column` 'ppgseg/joined'" in refusal(annotated("liu.mat", "liu.mat"))
    content = "file,subject,annotations,rate,column\nliu.mat,p,liu.mat,50,joined\n"
    # Once 5 means AF, 1 is not taken to mean it too.
    assert "the label '1' is unknown" in refusal(content, labels={5: "af"})
    store = prepare(content, labels={0: "sinus", 1: "pvc", 5: "af"})
    assert signs(store) == ALL and store.index["rhythm_detail"].iloc[-1] == "pvc"


def test_the_check_of_the_pulses_shape_can_be_overruled_and_tables_say_so():
    np.save("c.npy", ecg(TIME_S) + 0.02 * np.sin(TIME_S))
    content = "file,subject,label,rate\nc.npy,p,AF,50\n"
    assert re.search("shape of an ECG.*trust_shape: true", refusal(content))
    (note,) = prepare(content, trust_shape=True).description["notes"]
    assert "overruled for 1 of its signals, which look like an ECG" in note


def test_one_file_of_many_people():
    np.savez("all.npz", first=PPG[:5000], second=PPG[5000:7500])
    content = "file,subject,label,column,rate\nall.npz,p,AF,first,50\nall.npz,q,N,second,50\n"
    assert "holds one subject" in refusal(content.replace("second", ""))
    assert prepare(content).index.groupby("subject", observed=True)["rhythm"].agg(list).to_dict() == {
        "p": [1] * 4,
        "q": [0] * 2,
    }


@pytest.mark.parametrize("titles", ["ts,te", "st,et", "x0,x1", "idx_a,idx_b", "sampfrom,sampto", "onset,termination"])
def test_two_columns_that_are_titled_as_a_pair_could_bound_a_span(titles):
    with pytest.raises(PulsetraceError, match=f"'{titles.split(',')[1]}' could bound a span"):
        read(rows(f"label,{titles}", "AF,100,200"))


@pytest.mark.parametrize(
    ("titles", "cells"),
    [("notes", "probe moved at 10:30"), ("length", "15000"), ("end_stage_renal", "1"), ("rater1,rater2", "1,1")],
)
def test_remarks_and_facts_about_the_whole_recording_bound_no_span(titles, cells):
    (entry,) = read(rows(f"label,{titles}", f"AF,{cells}"))
    assert (entry.onset_s, entry.offset_s, list(entry.further)) == (0, None, titles.split(","))


def test_ids_that_became_a_date_with_a_year_or_lost_their_encoding():
    for ids in [("3-4", "03/04/2021"), ("MAR4", "2021-03-04 00:00:00"), ("José", "JosÃ©")]:
        with pytest.raises(PulsetraceError, match="may be one person"):
            read("file,subject,label\na.hea,{},AF\nb.npy,{},AF\n".format(*ids))
    assert len(read("file,subject,label\na.hea,2021-03-04,AF\nb.npy,2022-03-04,AF\n")) == 2


def test_two_names_of_one_signal_cannot_make_two_people():
    pd.DataFrame({"time": TIME_S, "ppg": PPG}).to_csv("c.csv", index=False)
    message = refusal("file,subject,label,column\nc.csv,p,AF,ppg\nc.csv,q,AF,2\n")
    assert "line 3: line 2 gives the same samples to subject 'p'" in message


def test_edf_annotations_without_a_date_are_placed_by_their_time_of_day():
    annotations = [edfio.EdfAnnotation(-50, 100, "AF")]  # 150 s after 23:58:00, less 50 s
    edfio.Edf([], annotations=annotations, starttime=time(0, 0, 30)).write("scored.edf")
    assert signs(prepare("file,subject,annotations\na.hea,p,scored.edf\n")) == ONLY_AF


def test_times_are_not_placed_among_separate_segments():
    np.savez("c.npz", windows=PPG.reshape(6, -1), fs=FS_HZ)
    Path("events.csv").write_text("onset,offset,label\n100,200,AF\n")
    for content in ("label,onset,offset\nc.npz,p,AF,100,200", "annotations\nc.npz,p,events.csv"):
        assert "times cannot be placed in a matrix" in refusal(f"file,subject,{content}\n")


def test_tables_that_cannot_be_read_name_the_cause():
    Path("track.txt").write_text("0\t100\tsinus\n100\t200\tAF\n")
    assert "Give it a row of titles" in refusal("file,subject,annotations\na.hea,p,track.txt\n")
    assert "Save the table as CSV" in refusal(None, manifest="b.npy")


def test_the_shared_samples(shared_data):
    folder = shared_data / "label-faults"
    expected = {"AF 100-200": ONLY_AF, "AF 100-200; non-AF 0-100": "nnnnAAAA...."}
    expected["AF 100-200; non-AF 0-100 and 200-300"] = ALL
    errors = {"samples_untitled.csv": "may be in samples", "flutter.csv": "how flutter counts"}
    errors |= {"two_raters.csv": "disagree from 100 to 150 s", "zeros_lost.csv": "'7' and subject '007'"}
    for case in pd.read_csv(folder / "cases.csv").query("use == 'manifest'").itertuples():
        if case.right.startswith("error"):
            with pytest.raises(PulsetraceError, match=errors[case.file]):
                prepare(None, folder / case.file)
        else:
            assert signs(prepare(None, folder / case.file)) == expected[case.right], case.file
    index = prepare(None, shared_data / "array-faults/cohort_manifest.csv").index
    assert (index["subject"].nunique(), index["rhythm"].sum(), len(index)) == (4, 8, 16)
