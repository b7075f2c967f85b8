"""A ward's study with code of its own: an edit to that code, and a withdrawn consent, each followed to the end."""

import json
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dvc.repo import Repo
from typer.testing import CliRunner

from pipelines.dvc_stages import open_pipeline
from pulsetrace.audit.runs import record_run
from pulsetrace.audit.verify import verify_study
from pulsetrace.audit.withdrawal import find_copies
from pulsetrace.cli.main import app
from pulsetrace.datasets.own import OwnCohort
from pulsetrace.datasets.own.prepare import prepare_own
from pulsetrace.errors import PulsetraceError
from pulsetrace.graph import load_graph
from pulsetrace.model._accepted import accepted_folder
from pulsetrace.model._opening import open_model
from pulsetrace.model.predicting import PredictSettings, predict_sets
from pulsetrace.scoring._stores import manifest_store
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.partition import Partition
from pulsetrace.store.windows import WindowStore
from pulsetrace.study.git import git, git_bytes
from pulsetrace.study.profiles import set_values
from pulsetrace.study.watching import watch
from pulsetrace.study.yaml_editing import edit_yaml
from stages import check
from tests.pipeline.ward import MANIFEST, write_cohort
from tests.studies import commit, copy_study, run, stages_run

pytestmark = pytest.mark.xdist_group("ward")


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PULSETRACE_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def study(finished, tmp_path):
    return copy_study(finished, tmp_path / "study")


def model(study):
    return json.loads((study / "models/rmssd/model.json").read_text())


def test_an_edit_to_the_studys_own_package_is_stale_until_it_retrains_the_model(study):
    def threshold():
        return json.loads((study / "models/rmssd/threshold.json").read_text())["normalised_rmssd"]

    before = threshold()
    (study / "lab/__init__.py").write_text("SCALE = 2\n")
    stale = {"reason": "lab/__init__.py changed", "stages": ["train@rmssd", "finish@rmssd"]}
    assert verify_study(study)["stale_because"] == [stale]

    assert stages_run(run(study, "dvc", "repro")) == {"check", "train@rmssd", "finish@rmssd"}
    assert threshold() == 2 * before and verify_study(study)["stale_because"] == []

    # What `pulsetrace run` and a scheduled run ask.
    with chdir(study), open_pipeline() as pipeline:
        assert not any(map(pipeline.changed, pipeline.stages)) and "lab/__init__.py" in pipeline.definitions()
        (study / "lab/__init__.py").write_text("SCALE = 30\n")
        assert pipeline.changed("check")

        # As when `check` finds more code to watch.
        pipeline.begin("check", force=True)
        (study / "more.py").touch()
        watch(study, load_graph(study), ["more.py"])
        check.main()
        pipeline.finish("check")
        assert pipeline.recorded == ["check"]


def test_a_finished_model_takes_its_threshold_wherever_it_is_copied_and_another_retrains_nothing(study, tmp_path):
    before = open_model(study / "models/rmssd")
    set_values({"tables.specificity": 0.5, "tables.test_thresholds": [0.2]}, study / "params.yaml")
    assert stages_run(run(study, "dvc", "repro")) == {"check", "finish@rmssd"}

    copied = open_model(shutil.copytree(study / "models/rmssd", tmp_path / "elsewhere"))
    with chdir(study):
        validation = Partition().windows("validation")
        called_af = copied.decide(copied.detector.predict(validation))[validation.rhythm == 0] == "af"
    assert called_af.mean() == 0.5 and copied.rules.decision.max_uncertainty == 0.2
    assert copied.hash == open_model(study / "models/rmssd").hash != before.hash
    uses = json.loads(run(study, "pulsetrace", "audit", "models/rmssd", "--format", "json").stdout)["data"][0]["sets"]
    assert {use["set"] for use in uses} == {"train", "validation"} and verify_study(study)["ok"]


def add_remote(study, folder):
    with (study / ".dvc/config").open("a") as config:
        config.write(f"    remote = shelf\n['remote \"shelf\"']\n    url = {folder}\n")


def withdraw(study, *arguments):
    with chdir(study):
        return CliRunner().invoke(app, ["withdraw", *arguments], catch_exceptions=False).stdout


def spread(study, recording):
    """Leave copies wherever a study that has been in use has them."""
    store = study / "data/windows/ward"
    add_remote(study, study.parent / "remote")
    commit(study, "Add a remote")
    run(study, "dvc", "exp", "run", "--name", "trial", "--force", "--single-item", "show")
    run(study, "dvc", "push")
    record_run(study, "nightly", ["show"], [], [])
    with chdir(study):
        predict_sets(study / "models/rmssd", "old", PredictSettings(), {})
    for copy in (study / "data/windows/old", study.parent / "cache/cohorts/ward-0123"):
        shutil.copytree(store, copy)
    shutil.copytree(study / "models/rmssd", study / "models/old")
    shutil.copy(study / recording, study / "-a copy's name.bak")
    git(study, "add", "--all")


def files_with(folder, study, needles):
    """Of every file below `folder`, and of git's compressed objects."""
    contents = {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    contents["git"] = git_bytes(study, "cat-file", "--batch-all-objects", "--batch")
    return {name for name, content in contents.items() if any(needle in content for needle in needles)}


def follow(study, answer, *, optional):
    for step in answer["steps"]:
        for command in step["commands"] if optional or not step["optional"] else ():
            run(study, "sh", "-c", command)


def listed(answer):
    return {(place["kind"], place["holds"], place["where"]) for place in answer["places"]}


def test_after_the_printed_steps_no_file_holds_a_withdrawn_persons_samples(study, tmp_path):
    subject = model(study)["trained_on"]["subjects"]["train"][-1]
    recording = f"cohorts/ward/night{subject[2:]}.csv"
    store = WindowStore(study / "data/windows/ward")
    windows = store.read("signal", np.flatnonzero(store.index["subject"] == subject))
    needles = [(study / recording).read_bytes()[20_000:20_200], *(window[300:340].tobytes() for window in windows)]
    needles.append(model(study)["weights"]["threshold.json"].encode())
    spread(study, recording)
    before = files_with(tmp_path, study, needles)
    assert {name.partition("/")[0] for name in before} == {"study", "remote", "cache", "git"}

    text, first = withdraw(study, subject), json.loads(withdraw(study, subject, "--format", "json"))
    assert "NOT CLEAR" in text and all(command in text for step in first["steps"] for command in step["commands"])
    assert files_with(tmp_path, study, needles) == before
    assert listed(first) >= {
        ("manifests", "results", MANIFEST),
        ("recordings", "samples", recording),
        ("recordings", "samples", "-a copy's name.bak"),
        ("outputs", "samples", "data/windows/ward"),
        ("outputs", "model", "models/rmssd"),
        ("outputs", "unknown", "reports/shown"),
    }

    # The rows go and the pipeline is rerun, which leaves every other copy to be found without them.
    rows = (study / MANIFEST).read_text().splitlines(keepends=True)
    (study / MANIFEST).write_text("".join(row for row in rows if f",{subject}," not in row))
    run(study, "dvc", "repro")
    answer = find_copies(study, subject)
    assert not {"manifests", "outputs"} & {place["kind"] for place in answer["places"]}
    assert listed(answer) >= {
        ("recordings", "samples", recording),
        ("outputs of earlier graphs, and copies", "samples", "data/windows/old"),
        ("outputs of earlier graphs, and copies", "model", "models/old"),
        ("outputs of earlier graphs, and copies", "results", "data/predictions/old"),
        ("working files", "results", ".pulsetrace/predictions/old"),
        ("cohorts kept by pulsetrace score", "samples", str(tmp_path / "cache/cohorts/ward-0123")),
        ("scheduled runs", "samples", "refs/pulsetrace/runs/nightly"),
        ("experiments", "samples", git(study, "for-each-ref", "--format=%(refname)", "refs/exps/*/*/trial")),
        ("git history", "samples", f"-a copy's name.bak, {recording}"),
        ("DVC run cache", "trace", ".dvc/cache"),
        ("files that name the id", "trace", "splits/train.json"),
        *(("DVC cache", holds, ".dvc/cache") for holds in ("samples", "model", "results", "unknown")),
        *(("DVC remotes", holds, "shelf") for holds in ("samples", "model", "results", "unknown")),
    }

    follow(study, answer, optional=False)
    assert files_with(tmp_path, study, needles) == set()
    last = find_copies(study, subject)
    assert last["clear"] and {place["kind"] for place in last["places"]} == {
        "manifests in git history",
        "files that name the id",
        "the id in git history",
    }
    assert len(list((study / "cohorts/ward").glob("night*"))) == 11 and git(study, "status", "--short") == ""
    assert verify_study(study)["ok"]

    follow(study, last, optional=True)
    assert files_with(tmp_path, study, [f",{subject},".encode()]) == set() and (study / MANIFEST).is_file()


def test_a_tested_person_is_in_no_model_and_an_unreachable_remote_is_not_clear(study):
    add_remote(study, study.parent / "unmounted")
    subject = json.loads((study / "data/split/split.json").read_text())["subjects"]["test"][0]
    answer = find_copies(study, subject)
    assert {"samples", "results"} <= {place["holds"] for place in answer["places"]}
    assert "model" not in {place["holds"] for place in answer["places"]}
    assert not answer["clear"] and "'shelf'" in answer["not_checked"][0]


def test_a_recording_that_is_now_anothers_is_left_to_the_steward(study):
    (study / MANIFEST).write_text((study / MANIFEST).read_text().replace(",pt1,", ",pt99,"))
    answer = find_copies(study, "pt1")
    assert ("recordings also listed under another id", "samples", "cohorts/ward/night1.csv") in listed(answer)
    commands = " ".join(command for step in answer["steps"] if not step["optional"] for command in step["commands"])
    assert "night1" not in commands and "filter-branch" not in commands


def test_the_same_id_in_another_cohort_is_left_out_when_the_cohort_is_named(study):
    other = shutil.copytree(study / "data/windows/ward", study / "data/windows/annex") / "store.json"
    other.write_text(other.read_text().replace("ward", "annex").replace("sha256:", "sha256:0"))
    assert "annex, ward: NOT CLEAR" in (text := withdraw(study, "pt1")) and "--cohort" in text
    assert "annex" not in withdraw(study, "pt1", "--cohort", "ward")

    set_values({"cohorts.different_people": [["ward", "annex"]]}, study / "params.yaml")
    with pytest.raises(PulsetraceError, match="different people"):
        withdraw(study, "pt1")


def named_in_commands(answer):
    return " ".join(command for step in answer["steps"] for command in step["commands"])


def score_from(folder, manifest):
    with chdir(folder):
        return str(manifest_store(Path(manifest), {"prepare": {}}).folder)


def test_a_path_that_is_theirs_in_another_folder_deletes_nothing_here(study, tmp_path):
    write_cohort(tmp_path / "other/batch", [71])
    kept = score_from(tmp_path / "other", "batch/manifest.csv")
    shutil.copytree(tmp_path / "other/batch", study / "batch")
    shutil.copy(study / "batch/night71.csv", study / "moved.csv")
    (study / "batch/night71.csv").write_text("someone else's")
    git(study, "add", "batch")
    answer = find_copies(study, "pt71")
    assert {(kind, where) for kind, holds, where in listed(answer) if holds != "trace"} == {
        ("cohorts kept by pulsetrace score", kept),
        ("recordings", "moved.csv"),
    }
    assert "night71" not in named_in_commands(answer)


def test_a_path_that_was_theirs_and_has_other_bytes_now_is_left_to_the_steward(study):
    rows = (study / MANIFEST).read_text().splitlines(keepends=True)
    (study / MANIFEST).write_text("".join(row for row in rows if ",pt1," not in row))
    (study / "cohorts/ward/night1.csv").write_text("someone else's")
    answer = find_copies(study, "pt1")
    assert ("recordings also listed under another id", "unknown", "cohorts/ward/night1.csv") in listed(answer)
    assert "night1" not in named_in_commands(answer)


def test_naming_the_cohort_hides_nothing_in_the_cache_of_score(study, tmp_path):
    for name, number in (("export", 1), ("stranger", 71)):
        write_cohort(tmp_path / name, [number])
    for name, old, new in (("export", "pt1", "anonymous"), ("stranger", "pt71", "pt1")):
        (tmp_path / name / "manifest.csv").write_text((tmp_path / name / "manifest.csv").read_text().replace(old, new))
    same, renamed, stranger = (
        score_from(study, it) for it in (MANIFEST, "../export/manifest.csv", "../stranger/manifest.csv")
    )
    answer = find_copies(study, "pt1", ["ward"])
    cached = {where: holds for kind, holds, where in listed(answer) if kind == "cohorts kept by pulsetrace score"}
    assert cached == {same: "samples", renamed: "samples", stranger: "unknown"}
    assert same in (commands := named_in_commands(answer)) and "stranger" not in commands


def test_another_spelling_is_them_only_in_a_cohort_of_the_same_people(study):
    write_cohort(study / "later", [71, 72])
    (study / "later/manifest.csv").write_text((study / "later/manifest.csv").read_text().replace("pt71", "PT-001"))
    with chdir(study):
        prepare_own(
            OwnCohort(manifest="later/manifest.csv", folder="later"), Path("data/windows/later"), PrepareSettings()
        )
    assert "later" not in named_in_commands(find_copies(study, "pt1"))

    set_values({"cohorts.same_people": [["ward", "later"]]}, study / "params.yaml")
    answer = find_copies(study, "pt1", ["ward"])
    assert answer["spellings"] == ["PT-001", "pt1"] and "night72" not in named_in_commands(answer)
    assert listed(answer) >= {
        ("manifests", "results", "later/manifest.csv"),
        ("recordings", "samples", "later/night71.csv"),
    }


def test_a_page_that_shows_their_signal_and_saved_predictions_must_go(study):
    with chdir(study):
        for name in ("night1", "night2"):
            words = ["predict", f"cohorts/ward/{name}.csv", "--model", "models/rmssd", "--report", f"{name[-1]}.html"]
            assert CliRunner().invoke(app, words, catch_exceptions=False).exit_code == 0
    for folder, subject in (("theirs", "pt1"), ("others", "pt2")):
        (study / folder).mkdir()
        pd.DataFrame({"subject": [subject]}).to_parquet(study / folder / "predictions.parquet")
    git(study, "add", "1.html", "2.html")
    answer = find_copies(study, "pt1")
    assert {where for kind, _, where in listed(answer) if where.endswith((".html", ".parquet"))} == {
        "1.html",
        "theirs/predictions.parquet",
    }
    assert {kind for kind, holds, where in listed(answer) if (holds, where) == ("samples", "1.html")} == {
        "pages of pulsetrace predict",
        "git objects that no branch needs",
    }
    assert any("rm -f -- 1.html" in step["commands"] and not step["optional"] for step in answer["steps"])


def test_an_accepted_model_is_found_by_its_tag_and_where_it_was_unpacked(study):
    git(study, "tag", "--annotate", "--message", "Good", "model#accepted#1")
    unpacked = accepted_folder(study).relative_to(study).as_posix()
    subjects = json.loads((study / "data/split/split.json").read_text())["subjects"]
    answer = find_copies(study, subjects["train"][0])
    assert listed(answer) >= {("accepted models", "model", "model#accepted#1"), ("working files", "model", unpacked)}
    steps = [step["do"] for step in answer["steps"]]
    assert [it.split()[0] for it in steps if it.startswith(("Make", "Accept", "Empty"))] == ["Make", "Accept", "Empty"]
    assert ("accepted models", "trace", "model#accepted#1") in listed(find_copies(study, subjects["test"][0]))


def test_what_a_removed_or_interrupted_stage_left_is_listed(study):
    with edit_yaml(study / "dvc.yaml") as graph:
        del graph["stages"]["show"]
    left = ("reports/shown", "data/windows/.partial-ward", ".pulsetrace/checkpoints")
    for folder in left[1:]:
        (study / folder).mkdir(parents=True)
        (study / folder / "part").touch()
    assert any(
        command == f"rm -rf -- {' '.join(left)}"
        for step in find_copies(study, "pt1")["steps"]
        for command in step["commands"]
    )


def test_recordings_that_dvc_keeps_are_found_after_they_are_deleted(study):
    git(study, "rm", "-rq", "--cached", "cohorts/ward")
    git(study, "commit", "-qm", "Hand the recordings to DVC")
    with chdir(study), Repo() as repo:
        repo.add("cohorts/ward")
    (study / "cohorts/ward/night1.csv").unlink()
    places = find_copies(study, "pt1")["places"]
    (kept,) = (place for place in places if (place["kind"], place["holds"]) == ("DVC cache", "samples"))
    # The store's files, its list of them, and the recording.
    assert kept["detail"] == f"{len(list((study / 'data/windows/ward').iterdir())) + 2} files"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["pt_1"], "Did you mean 'pt1'"), ([" "], "empty"), (["pt1", "--cohort", "wart"], "Did you mean 'ward'")],
)
def test_a_misspelling_does_not_pass_for_a_person_who_is_gone(finished, arguments, message):
    with pytest.raises(PulsetraceError, match=message):
        withdraw(finished, *arguments)
