"""The open profile's graph, on small generated files in the real layouts, from a local server.

The published weights have no stand-in. tests/datasets/test_datasets.py scores them on the real cohorts.
"""

import shutil
from types import SimpleNamespace

import pandas as pd
import pytest

from pulsetrace.audit._bundle.checking import audit_bundle, verify_bundle
from pulsetrace.audit.leakage import leaks
from pulsetrace.audit.lineage import lineage
from pulsetrace.audit.reverse import source_uses, subject_uses
from pulsetrace.audit.snapshot import Snapshot
from pulsetrace.audit.trees import Trees
from tests.audit.bundles import found_in
from tests.audit.edits import edit_json, read_json
from tests.datasets.open_files import HOMES, fetch_entry, write_open_files
from tests.download.servers import FileServer
from tests.pipeline.small import small_study
from tests.studies import run

pytestmark = pytest.mark.xdist_group("open")

MODELS = ["bayesbeat", "rmssd"]
HYBRID = {"train_windows": 200, "held_out_windows": 80, "long_recordings": 4, "long_minutes": 5}
#: By the stage that must fail: the file as its error names it, where it is served, and what is left of its bytes.
FAULTS = {
    "fetch_ingredient@mitdb": ("201.atr", f"{HOMES['mitdb']}/201.atr", None),
    "fetch@stress_predict": ("S03/BVP.csv", "stress/Raw_data/S03/BVP.csv", lambda content: content[:5000]),
    "fetch@liu2022": (
        "MPA_190101000001.mat",
        "liu/valid_testDataset/MPA_190101000001.mat",
        lambda content: content[:5000] + b"altered!" + content[5008:],
    ),
}


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    """A run against a server with FAULTS, and then one against the mended server. ltafdb has no checksum list."""
    folder = tmp_path_factory.mktemp("open")
    served, direct = folder / "served", {"NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"}
    pins = write_open_files(served)
    (served / HOMES["ltafdb"] / "SHA256SUMS.txt").unlink()
    with FileServer(served) as server:
        values = {f"fetch.{name}": fetch_entry(name, server.url) for name in HOMES}
        study = small_study(folder / "study", "open", MODELS, values | {"hybrid.hybrid": HYBRID, "published": []})
        for name, table in pins.items():
            next((study / "pulsetrace/datasets").rglob(f"{name}.csv")).write_text(table)
        # The generated records borrow the names of real ones, whose people the shipped weights were trained on.
        with edit_json(study / "pulsetrace/weights/pulsenet/model.json") as shipped:
            del shipped["trained_on"]["people"]
        sound = {served / path: (served / path).read_bytes() for _, path, _ in FAULTS.values()}
        for (path, content), (*_, spoil) in zip(sound.items(), FAULTS.values(), strict=True):
            path.unlink()
            if spoil:
                path.write_bytes(spoil(content))
        failed = run(study, "dvc", "repro", "--keep-going", check=False, **direct)
        left = {path.name for path in (study / "data/raw").iterdir()}
        for path, content in sound.items():
            path.write_bytes(content)
        server.requests.clear()
        run(study, "dvc", "repro", **direct)
    return SimpleNamespace(study=study, failed=failed, left=left, asked_again=[name for name, _ in server.requests])


@pytest.fixture(scope="module")
def snapshot(ran):
    return Snapshot(ran.study)


def tree(kind, answer):
    return "\n".join(getattr(Trees(full=False), kind)(answer).lines())


def test_a_missing_a_cut_and_an_altered_file_are_each_named(ran):
    assert ran.failed.returncode != 0 and "Traceback" not in ran.failed.stderr
    for stage, (file, _, spoil) in FAULTS.items():
        cause = "does not have the checksum" if spoil else "404 Not Found"
        assert any(file in line and cause in line for line in ran.failed.stderr.splitlines()), ran.failed.stderr
        assert stage.partition("@")[2] not in ran.left


def test_the_rerun_completes_and_downloads_nothing_sound_again(ran):
    assert "201.atr" in ran.asked_again
    assert not {"100.atr", "800.atr", "mimic_perform_af_wfdb.zip", "MPA_190101000000.mat"} & set(ran.asked_again)
    tables = ran.study / "reports/tables"
    benchmark = pd.read_csv(tables / "benchmark.csv").set_index(["cohort", "model"])
    cohorts = ["perform_af", "liu2022", "stress_predict", "challenge2015"]
    assert set(benchmark.index) == {(cohort, model) for cohort in cohorts for model in [*MODELS, "pulsenet_shipped"]}
    assert benchmark["auc"].isna().groupby("cohort").all()[cohorts].tolist() == [False, False, True, False]
    assert benchmark["false_episodes_per_day"].notna().groupby("cohort").all()[cohorts].tolist() == [
        True,
        False,
        True,
        True,
    ]
    # The generated AF is plainly irregular, so a file read at the wrong rate or with the wrong label would show.
    assert benchmark.loc[[("perform_af", "rmssd"), ("liu2022", "rmssd")], "auc"].min() > 0.9
    assert "partly simulated" in (tables / "table4.md").read_text()
    assert "not unseen" in (tables / "table5_even.md").read_text()
    for name in ("benchmark", "comparisons", "subjects", "rhythms_challenge2015", "table5_challenge2015"):
        assert "model-labelled from the ECG and checked by no cardiologist" in (tables / f"{name}.md").read_text()
    assert (ran.study / "reports/index.html").is_file()


def test_the_study_verifies_and_says_what_is_unverified(ran):
    said = run(ran.study, "pulsetrace", "verify").stdout
    assert "12 unverified files of data/raw/ltafdb" in said and "data/raw/mitdb" not in said


def test_the_audit_finds_each_real_person_in_their_own_set(ran, snapshot):
    by_set = read_json(ran.study / "data/split/split.json")["people_by_set"]
    assert all(any(person.startswith("wearable/") for person in people) for people in by_set.values())
    for side, people in by_set.items():
        for person in people[:: len(people) - 1]:
            (match,) = subject_uses(snapshot, person)["matches"]
            assert match["person"] == person and set(match["sets"]) <= {side, f"{side}_long"}
            uses = {use for model in match["models"] if model["name"] == "rmssd" for use in model["uses"]}
            assert ("training" in uses, "testing" in uses) == (side == "train", side == "test")


@pytest.mark.parametrize(
    ("asked", "found"),
    [
        ("mitdb/202", {"mitdb/201": {"mitdb/201", "mitdb/202"}}),
        ("100", {"ltafdb/100": {"ltafdb/100"}, "mitdb/100": {"mitdb/100"}}),
        ("wearable/f14", {"wearable/f14": {"wearable/STRESS/f14_a/BVP", "wearable/STRESS/f14_b/BVP"}}),
    ],
)
def test_a_person_is_found_by_any_name_with_their_own_files(asked, found, snapshot):
    matches = subject_uses(snapshot, asked)["matches"]
    assert {it["person"]: {one["file"].partition(".")[0] for one in it["sources"]} for it in matches} == found


def test_the_audit_finds_an_ingredients_file_with_its_terms(snapshot):
    answer = source_uses(snapshot, "data/raw/ltafdb/100.atr")
    (match,) = answer["matches"]
    assert [source["path"] for source in match["sources"]] == ["data/raw/ltafdb/100.atr"]
    assert "ltafdb_100" in match["subjects"] and match["models"]
    assert [it["path"] for it in match["data"] if it["path"].startswith("data/raw")].count("data/raw/ltafdb") == 1
    assert all(words in tree("reverse", answer) for words in ("(unverified)", "ODC-By 1.0", "Petrutiu"))
    assert "unverified" not in tree("reverse", source_uses(snapshot, "mitdb/100.atr")).lower()
    benchmark = tree("lineage", lineage(snapshot, "reports/tables/benchmark.csv"))
    assert all(words in benchmark for words in ("Hongn", "Iqbal", "Liu et al.", "Charlton", "UNVERIFIED"))


@pytest.fixture
def restored(ran, tmp_path):
    """Files that a test may edit, since they are put back after it."""
    files = [ran.study / "data/windows/hybrid/store.json", ran.study / "models/rmssd/model.json"]
    for file in files:
        shutil.copy(file, tmp_path)
    yield files
    for file in files:
        shutil.copy(tmp_path / file.name, file)


@pytest.mark.parametrize("name", ["validation", "test", "validation_long", "test_long"])
@pytest.mark.parametrize(("key", "kind"), [("people", "the real person"), ("subjects", "the recording")])
def test_a_real_person_in_two_sets_is_a_leak(name, key, kind, ran, snapshot, restored):
    split = read_json(ran.study / "data/split/split.json")
    subjects = split["subjects"] | split["long_subjects"]
    with edit_json(restored[0]) as store:
        trained = store[key][subjects["train"][0]][0]
        store[key][subjects[name][0]].append(trained)
    found = {(problem.artifact, problem.problem) for problem in leaks(snapshot)}
    for artifact in ("data/split/split.json", "data/split/assignment.parquet", "data/sets"):
        assert (artifact, f"leak: {kind} {trained} lies in both train and {name}") in found
    in_model = (
        "models/rmssd",
        f"leak: the real person {trained} is in the model's train subjects and in the {name} set",
    )
    assert (in_model in found) == (key == "people")


def test_weights_from_elsewhere_that_learned_from_a_tested_person_are_a_leak(ran, snapshot, restored):
    person = read_json(ran.study / "data/sets/sets.json")["sets"]["test"]["people"].popitem()[1][0]
    with edit_json(restored[1]) as model:
        model["trained_on"] = {"title": "another study's cohort", "subjects": {}, "people": {"train": [person]}}
    found = [problem.problem for problem in leaks(snapshot)]
    assert f"leak: the real person {person} is in the model's train subjects and in the test set" in found


def test_its_bundle_verifies_and_names_no_one(ran, snapshot, tmp_path):
    run(ran.study, "pulsetrace", "bundle", tmp_path / "run.zip")
    assert verify_bundle(tmp_path / "run.zip")["problems"] == []
    people = [it for some in snapshot.description("data/split/split.json")["people_by_set"].values() for it in some]
    assert found_in(tmp_path / "run.zip", [*people, "mimic_perform_af_0", "MPA_1901", "S03/", "201.atr"]) == {}
    (data,) = (it for it in audit_bundle(tmp_path / "run.zip", None, None)["data"] if "liu2022" in it["store"])
    assert data["sources"][0]["checksum"] in str(snapshot.description("data/windows/liu2022/store.json")["sources"])


def amend(snapshot, monkeypatch, path, **facts):
    """The audit reads descriptions as dvc.lock records them, so an edit of the file would not reach it."""
    recorded = snapshot.description
    monkeypatch.setattr(snapshot, "description", lambda asked: recorded(asked) | (facts if asked == path else {}))


def test_a_person_is_found_in_weights_from_elsewhere(snapshot, monkeypatch):
    person = snapshot.description("data/split/split.json")["people_by_set"]["test"][0]
    amend(snapshot, monkeypatch, "models/pulsenet_shipped/model.json", trained_on={"people": {"train": [person]}})
    models = {it["name"]: it["uses"] for it in subject_uses(snapshot, person)["matches"][0]["models"]}
    assert "training" in models["pulsenet_shipped"] and "training" not in models["bayesbeat"]


def test_a_person_who_gave_no_window_is_found_as_unused(snapshot, monkeypatch):
    sources = snapshot.description("data/windows/hybrid/store.json")["sources"]
    amend(snapshot, monkeypatch, "data/windows/hybrid/store.json", sources=[sources[0] | {"file": "mitdb/102.atr"}])
    assert "no model used it" in tree("reverse", subject_uses(snapshot, "mitdb/102"))
