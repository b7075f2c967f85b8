"""The `describe` stage: how columns become groups, and who is counted in the flow."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pulsetrace.datasets.own import OwnCohort
from pulsetrace.datasets.own.prepare import prepare_own
from pulsetrace.errors import PulsetraceError
from pulsetrace.graph import load_graph, within
from pulsetrace.reporting._cohorts.describing import check_subgroups, describe, describe_study
from pulsetrace.reporting._cohorts.description import EXCLUDED, read_descriptions
from pulsetrace.reporting._cohorts.groupings import of_cells
from pulsetrace.reporting._cohorts.listing import Listing
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.partition import SPLIT, Partition
from pulsetrace.store.sets import EVALUATED, write_sets
from pulsetrace.store.split import SplitSettings, write_split
from pulsetrace.store.windows import STORES, WindowStore
from pulsetrace.store.writer import write_store
from tests.datasets.open_files import pulse
from tests.scoring.conftest import write_ward
from tests.studies import ROOT

OWN = {"ward": OwnCohort(manifest="ward/manifest.csv", folder="ward", on_damage="exclude")}


def values_of(*cells):
    found = of_cells(np.array(cells, object), np.arange(len(cells)))
    return [found.values[code] for code in found.codes]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["+", "-", ""], ["+", "-", "missing"]),
        (["F", "f", "F", "M", "", "n/a", "none"], ["F", "F", "F", "M", "missing", "missing", "none"]),
        (["1", "2", "2.0", "2", "5", "6"], ["1", "2", "2", "2", "5", "6"]),
        (
            ["18,5", "21", "22", "25,2", "26", "28", "31,5", "35", "40", ">89", ""],
            [*["under 25"] * 3, *["25 to under 30"] * 3, *["30 or more"] * 3, ">89", "missing"],
        ),
        ([*["0"] * 20, *"1234567"], [*["under 1"] * 20, *["1 or more"] * 7]),
        ([f"site {n:02}" for n in range(22)], [*(f"site {n:02}" for n in range(20)), *["all other values"] * 2]),
    ],
)
def test_cells_become_groups(cells, values):
    assert values_of(*cells) == values


def test_bins_divide_people_and_not_windows():
    subjects = np.r_[np.zeros(500, int), np.arange(1, 9)]
    found = of_cells((40 + 5 * subjects).astype(str).astype(object), subjects)
    assert found.values == ["under 55", "55 to under 70", "70 or more"]


def test_pulse_rate_and_motion_need_no_manifest(tmp_path):
    times_s = np.arange(800) / 32
    signals = np.array([(1 - (times_s * bpm / 60) % 1) * (bpm > 0) for bpm in (45, 55, 75, 95, 120, 0)])
    with write_store(tmp_path / "store", "Wrists", simulated=True) as writer:
        writer.add(signals, subject="a", start_s=25 * np.arange(6), rhythm=0, motion=[0.1, 0.2, 0.3, 0.4, 0.5, np.nan])
    found = describe(WindowStore(tmp_path / "store").select(), None, ["pulse_rate", "motion", "sex"]).groupings
    assert found["pulse_rate"].values == ["under 60 bpm", "60 to under 100 bpm", "100 bpm or more", "missing"]
    assert found["pulse_rate"].codes.tolist() == [0, 0, 1, 1, 2, 3]
    assert found["motion"].values == ["under 0.3 g", "0.3 to under 0.4 g", "0.4 g or more", "missing"]
    assert found["motion"].codes.tolist() == [0, 0, 1, 2, 2, 3]
    assert found["sex"] is None


def test_a_window_takes_the_cell_of_its_own_row_also_by_clock_time(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ward").mkdir()
    np.savetxt("ward/p.csv", pulse(126, 64, 0, np.random.default_rng(0)), "%.4f", header="ppg", comments="")
    Path("ward/manifest.csv").write_text(
        "file,subject,label,rate,recording_start,onset,offset,posture\n"
        "p.csv,p,0,64,2024-03-01 10:00:00,2024-03-01 10:01:00,2024-03-01 10:02:05,standing\n"
        "p.csv,p,0,64,2024-03-01 10:00:00,2024-03-01 10:00:00,2024-03-01 10:01:00,lying\n"
    )
    prepare_own(OWN["ward"], Path("store"), PrepareSettings())
    cells = Listing(OWN["ward"]).cells("posture", WindowStore(Path("store")).index)
    assert cells.tolist() == ["lying", "lying", "standing", "standing", "standing"]


def run_stages(columns, **split):
    """Every file that the stages from the manifest to `describe` write."""
    prepare_own(OWN["ward"], STORES / "ward", PrepareSettings())
    write_split(WindowStore(STORES / "ward"), SplitSettings(validation_share=0.2, test_share=0.3, **split), SPLIT)
    write_sets(Partition(), [], None, EVALUATED)
    describe_study(columns, OWN)
    return {path.as_posix(): path.read_bytes() for path in Path("data").rglob("*") if path.is_file()}


@pytest.fixture
def ward(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_ward(Path("ward"), subjects=10)


def test_adding_a_column_retrains_nothing_and_copies_only_what_is_asked_for(ward):
    before = run_stages([])
    pd.read_csv(ward).assign(sex=["F", "M"] * 5, batch="May", born="1950-07-14").to_csv(ward, index=False)
    after = run_stages(["sex", "batch"])

    changed = [ward.as_posix(), *(path for path in after if after[path] != before.get(path))]
    stages = load_graph(ROOT).stages
    rerun = {name for name, stage in stages.items() for dep in stage.deps for path in changed if within(path, dep)}
    assert rerun == {"select", "describe", "tables", "figures"}
    assert read_descriptions(Path())["test"].groupings["batch"].values == ["May"]
    assert not any(b"1950-07-14" in content for content in after.values())
    sexes = read_descriptions(Path())["test"].groupings["sex"]
    assert sexes.codes.tolist() == pd.read_parquet("data/sets/test.parquet")["rhythm"].tolist()


def test_a_misspelt_column_is_refused_by_check(ward):
    with pytest.raises(PulsetraceError, match=r"tables\.subgroups: 'pulserate' .* Did you mean 'pulse_rate'"):
        check_subgroups(["pulserate"], OWN)


@pytest.mark.parametrize(("folds", "tested"), [(None, 3), (3, 10)])
def test_the_flow_adds_up(ward, folds, tested):
    ppg = np.loadtxt("ward/p0.csv", skiprows=1)
    ppg[30 * 64 : 40 * 64] = np.nan
    np.savetxt("ward/p0.csv", ppg, "%.4f", header="ppg", comments="")
    Path("ward/cut.csv").write_text("ppg\n")
    with ward.open("a") as manifest:
        manifest.write("cut.csv,cut,0,64\nabsent.csv,absent,1,64\nlater.csv,p1,1,64\n")
    run_stages([], folds=folds)
    flow = read_descriptions(Path())["test"].flow

    left = np.array([flow[0].people, flow[0].windows])
    for step in flow[1:]:
        if step.kind == EXCLUDED:
            left -= [step.people, step.windows]
        else:
            assert left.tolist() == [step.people, step.windows]
    steps = {step.key: (step.people, step.windows) for step in flow}
    test = json.loads(Path("data/sets/sets.json").read_text())["sets"]["test"]
    assert (steps["listed"], steps["long_gap"], steps["scored"]) == ((12, 30), (0, 1), (tested, test["windows"]))
    assert [(step.people, step.recordings) for step in flow if step.key == "damaged_or_held"] == [(2, 3)]
    assert [steps[key][0] for key in ("training", "validation") if key in steps] == ([] if folds else [5, 2])
