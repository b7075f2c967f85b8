"""A class or function that was renamed keeps its old name as an alias, at the end of its module."""

import ast
from contextlib import ExitStack
from importlib import import_module

import pytest
from dvc.repo import Repo

from pulsetrace.compat.addresses import MOVED
from tests.studies import ROOT

#: For each module, the names in earlier releases and the names now.
RENAMED = {
    "pipelines.dvc_stages": {"Ledger": "DvcPipeline", "open_ledger": "open_pipeline"},
    "pipelines.resources": {"Allotment": "ResourceAllocator"},
    "pipelines.run_lock": {"only_run": "exclusive_run"},
    "pulsetrace.audit.splits.record": {"Deal": "SplitAssignment"},
    "pulsetrace.detectors.foreign.answers": {"ask": "predict_with"},
    "pulsetrace.detectors.pulsenet": {"Pupil": "MultiTaskNetwork"},
    "pulsetrace.detectors.pulsenet.training_data": {
        "CohortLessons": "CohortExamples",
        "simulated_lessons": "simulated_examples",
        "replay": "random_time_stretch",
    },
    "pulsetrace.evaluation.curves": {"wrong": "misclassified"},
    "pulsetrace.evaluation.episodes.scores": {"Labelled": "LabelledTimeline"},
    "pulsetrace.recordings.channels.pulse_shape": {"Look": "ShapeFeatures", "look_at": "shape_features"},
    "pulsetrace.reporting.benchmark": {"side": "significant_sign"},
    "pulsetrace.reporting.drawing.style": {
        "add_words": "add_title_and_note",
        "say": "draw_placeholder",
        "sheet": "blank_figure",
    },
    "pulsetrace.reporting.results": {"HeldResults": "InMemoryResults"},
    "pulsetrace.scoring.models": {
        "Entrant": "ScoredModel",
        "entrant": "scored_model",
        "baseline_entrant": "scored_baseline",
    },
    "pulsetrace.simulate.hybrid.hearts": {"exaggerate": "scale_variability"},
    "pulsetrace.simulate.hybrid.mixing": {"Mixed": "MixedRecording"},
    "pulsetrace.simulate.hybrid.people": {"Circles": "WearerGroups", "deal_people": "split_people"},
    "pulsetrace.simulate.hybrid.pulses": {
        "Strokes": "PulseTrain",
        "strokes_of": "pulse_train",
        "moved_pulse": "retimed_pulse",
    },
    "pulsetrace.simulate.hybrid.wearers": {"take_apart": "extract_pulses"},
    "pulsetrace.simulate.rhythms": {"Focus": "EctopicFocus"},
    "pulsetrace.store.predictions": {"HeldPredictions": "InMemoryPredictions"},
    "pulsetrace.store.sharing": {"Side": "SubjectGroup"},
    "pulsetrace.store.table_cache": {"KeptTables": "TableCache"},
}


@pytest.mark.parametrize("name", RENAMED)
def test_an_old_name_gives_the_very_same_object_at_every_address(name):
    for address in (name, *(old for old, new in MOVED.items() if new == name)):
        module = import_module(address)
        for old, new in RENAMED[name].items():
            assert getattr(module, old) is getattr(module, new) and getattr(module, old).__name__ == new


def test_the_package_imports_no_old_name():
    sources = (path for package in ("pulsetrace", "pipelines", "stages") for path in (ROOT / package).rglob("*.py"))
    found = [
        f"{path.relative_to(ROOT)}: {imported.name}"
        for path in sources
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.ImportFrom)
        for imported in node.names
        if imported.name in RENAMED.get(node.module, ())
    ]
    assert found == []


@pytest.mark.parametrize(
    ("module", "name", "value"),
    [
        ("pulsetrace.store.split", "NO_SET", -1),
        ("pulsetrace.store.split", "SEARCH_ROUNDS", 4000),
        ("pulsetrace.screening.screener", "DEFAULT_THRESHOLD", 0.05),
        ("pulsetrace.detectors.foreign", "OUTPUTS", {"p_af": 1, "uncertainty": 0.25, "epistemic": 0.25, "p_pulse": 1}),
    ],
)
def test_a_constant_that_moved_is_still_where_it_was(module, name, value):
    assert getattr(import_module(module), name) == value


def test_a_ledger_records_a_stage_as_earlier_programs_had_it_do(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dvc.yaml").write_text("stages:\n  greet: {cmd: echo hello > out.txt, outs: [out.txt]}\n")
    with Repo.init(str(tmp_path), no_scm=True) as repo, ExitStack() as claims:
        ledger = import_module("pipelines.ledger").Ledger(repo, [], claims)
        assert ledger.begin("greet", force=True)
        (tmp_path / "out.txt").write_text("hello\n")
        ledger.finish("greet")
        ledger.release("greet")

        assert ledger.recorded == ["greet"] and not ledger.changed("greet")
