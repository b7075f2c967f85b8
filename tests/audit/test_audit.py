import csv
import hashlib
import platform
import re
import shlex
import shutil

import pytest

from pulsetrace.audit.lineage import lineage
from pulsetrace.audit.reverse import source_uses, subject_uses
from pulsetrace.audit.snapshot import Snapshot
from pulsetrace.settings import read_params
from pulsetrace.study.fingerprints import file_fingerprint
from pulsetrace.study.profiles import set_values
from pulsetrace.study.yaml_editing import edit_yaml
from tests.audit.edits import edit_json, read_json, split_subjects
from tests.flows.toy import Study

pytestmark = pytest.mark.xdist_group("smoke")

TABLE3, TABLE5 = "reports/tables/table3.csv", "reports/tables/table5.csv"
KEYS = (("models", "name"), ("results", "path"))


def digest(path, algorithm):
    return hashlib.new(algorithm, path.read_bytes()).hexdigest()


def reasons(study, path):
    return [it["reason"] for it in lineage(Snapshot(study.root), path)["stale_because"]]


def test_a_table_is_traced_to_its_own_model_subjects_files_params_and_code(smoke):
    answer = smoke.audit(TABLE3)

    assert not answer["stale"] and answer["md5"] == digest(smoke / TABLE3, "md5")
    stages = {stage["name"]: stage for stage in answer["stages"]}
    assert stages.keys() == {
        *("check", "simulate@wrist", "prepare_simulated@wrist", "split@train", "select"),
        *("train@bayesbeat", "finish@bayesbeat", "predict@bayesbeat", "tables"),
    }
    train = stages["train@bayesbeat"]
    assert (
        train["params"]["train.bayesbeat.kl_alpha"]
        == read_params(smoke / "params.yaml")["train"]["bayesbeat"]["kl_alpha"]
    )
    for file in ("stages/train.py", "pulsetrace/detectors/bayesbeat/layers.py"):
        assert train["code"][file] == file_fingerprint(file, (smoke / file).read_bytes())
    assert train["libraries"]["python"] == platform.python_version() and "torch" in train["libraries"]
    (model,), (data,) = answer["models"], answer["data"]
    assert model["weights"] == {"weights.safetensors": digest(smoke / "models/bayesbeat/weights.safetensors", "sha256")}
    subjects = {one["use"]: one["subjects"] for one in data["sets"]}
    assert [subjects[use] for use in ("training", "validation", "testing")] == [*split_subjects(smoke).values()]
    first = data["sources"][0]
    assert first["checksum"] == f"sha256:{digest(smoke / 'data/raw/wrist' / first['file'], 'sha256')}"
    assert (first["source"], first["version"], first["licence"]) == ("simulation", "seed 1", "MIT")

    tree = smoke.pulsetrace("audit", "tables/table3.csv", "--full", cwd="reports").stdout
    assert all(text in tree for text in ("up to date", "(simulated)", first["checksum"], *subjects["training"]))
    assert "trained on the CPU" in tree


def test_a_clone_is_given_one_command_that_gets_all_that_the_audit_reads(study, tmp_path):
    study.call("dvc", "remote", "add", "--default", "shelf", str(study / ".dvc/cache"))
    study.commit()
    study.git("clone", "--quiet", ".", str(tmp_path / "clone"))
    clone = Study(tmp_path / "clone")
    clone.call("dvc", "pull", "reports/tables")

    refusal = clone.pulsetrace("audit", TABLE5, check=False).stderr
    clone.call(*shlex.split(re.search("`(dvc pull .*)`", refusal)[1]))

    assert clone.audit(TABLE5, "--rev", "HEAD") == study.audit(TABLE5, "--rev", "HEAD")
    assert "models/bayesbeat is only partly here" in reasons(clone, TABLE5)
    assert not any(reason.endswith("changed") for reason in reasons(clone, TABLE5))
    assert not [file for kind in ("arrow", "safetensors", "parquet") for file in clone.root.glob(f"[dm]*/**/*.{kind}")]


def test_the_external_table_rests_on_no_test_subject_of_the_training_cohort(smoke):
    data = {it["store"]: it for it in lineage(Snapshot(smoke.root), TABLE5)["data"]}

    assert {one["use"] for one in data["data/windows/clinic"]["sets"]} == {"testing"}
    files = {source["file"] for source in data["data/windows/wrist"]["sources"]}
    split = split_subjects(smoke)
    assert files == {f"{subject}.parquet" for subject in split["train"] + split["validation"]}


def test_every_output_and_result_can_be_audited(smoke):
    snapshot = Snapshot(smoke.root)
    figures = read_json(smoke / "reports/figures/figures.json")["figures"]

    for path in [*snapshot.outs, *(figure["files"][0] for figure in list(figures.values())[::4]), "reports"]:
        answer = lineage(snapshot, path)
        assert answer["stages"] and not answer["stale"], path


def test_a_result_is_stale_only_for_what_stands_behind_it(study):
    set_values({"train.resnext.seed": 7}, study / "params.yaml")
    with (study / "pulsetrace/detectors/resnext.py").open("a") as file:
        file.write("EDITED = True\n")
    with (study / "pulsetrace/errors.py").open("a") as file:
        file.write("# only a comment\n")
    assert reasons(study, TABLE3) == []
    assert "pulsetrace/detectors/resnext.py changed" in reasons(study, TABLE5)
    assert any("train.resnext.seed" in reason for reason in reasons(study, TABLE5))

    (study / "pulsetrace/detectors/bayesbeat/layers.py").write_text("")
    (study / "data/raw/wrist/wrist_0001.parquet").write_text("")
    shutil.rmtree(study / "models/bayesbeat")
    expected = {
        "pulsetrace/detectors/bayesbeat/layers.py changed",
        "data/raw/wrist changed",
        "models/bayesbeat is missing",
    }
    assert set(reasons(study, TABLE3)) == expected
    assert "STALE" in study.pulsetrace("audit", TABLE3).stdout
    assert not study.audit(TABLE3, "--rev", "HEAD")["stale"]


def test_a_subject_is_found_where_it_trained_and_where_it_was_tested(smoke):
    split = split_subjects(smoke)
    (trained,) = smoke.audit("--subject", split["train"][0])["matches"]
    (tested,) = smoke.audit("--source", f"data/raw/wrist/{split['test'][0]}.parquet")["matches"]

    models, results = ({it[key]: it["uses"] for it in trained[part]} for part, key in KEYS)
    assert models["bayesbeat"] == ["scoring", "training"] and models["rmssd"] == ["training"]
    assert "pulsenet" not in models and "cdae" not in models  # trained on simulated windows alone
    assert results[TABLE5] == ["training"] and "training" in results["reports/index.html"]
    models, results = ({it[key]: it["uses"] for it in tested[part]} for part, key in KEYS)
    assert tested["subjects"] == split["test"][:1] and tested["sets"] == ["test"]
    assert models["bayesbeat"] == models["pulsenet"] == results[TABLE3] == ["testing"]
    assert TABLE5 not in results
    assert source_uses(Snapshot(smoke.root), f"{split['test'][0]}.parquet")["matches"] == [tested]
    assert "rmssd: training" in smoke.pulsetrace("audit", "--subject", split["train"][0]).stdout


def test_a_model_used_only_the_subjects_that_it_records_and_leftovers_are_ignored(study):
    subject = split_subjects(study)["train"][0]
    for folder in ("data/trained", "models"):
        with edit_json(study / folder / "rmssd/model.json") as model:
            model["trained_on"]["subjects"]["train"].remove(subject)
    with edit_json(study / "data/predictions/rmssd/predictions.json") as predictions:
        predictions["model"] = model
    study.call("dvc", "commit", "--force", "train@rmssd", "finish@rmssd", "predict@rmssd")
    with edit_yaml(study / "params.yaml") as params:
        del params["train"]["resnext_preprint"]  # dvc.lock and data/predictions still have it

    (match,) = subject_uses(Snapshot(study.root), subject)["matches"]

    names = {model["name"] for model in match["models"]}
    assert "resnext" in names and not names & {"rmssd", "resnext_preprint"}


def test_diff_names_the_numbers_that_moved_and_their_causes(study):
    def rows():
        return {(row["model"], row["condition"]): row for row in csv.DictReader((study / TABLE5).open())}

    before = rows()
    set_values({"simulate.clinic.seed": 9}, study / "params.yaml")
    with (study / "stages/tables.py").open("a") as file:
        file.write("EDITED = True\n")
    # One model is enough to move a number.
    path = ("check", "simulate@clinic", "prepare_simulated@clinic", "select", "predict@rmssd", "tables")
    study.call("dvc", "repro", "--single-item", *path)
    after = rows()
    study.commit()

    answer = study.audit(TABLE5, "--diff", "HEAD~1")

    moved = {it["cell"]: (it["before"], it["after"]) for it in answer["numbers"]}
    assert moved["rmssd, all: auc"] == tuple(float(side["rmssd", "all"]["auc"]) for side in (before, after))
    assert {it["table"] for it in answer["numbers"]} == {"table5"}
    changes = {it["what"]: it for it in answer["changes"]}
    assert (changes["simulate.clinic.seed"]["before"], changes["simulate.clinic.seed"]["after"]) == (2, 9)
    assert changes["stages/tables.py"]["kind"] == "code"
    assert changes["data/raw/clinic/clinic_0001.parquet"]["upstream_of"] == ["table5"]
    assert not any("wrist" in what for what in changes)
    whole = {it["what"]: it for it in study.audit("--diff", "HEAD~1")["changes"]}
    assert "table5" in whole["simulate.clinic.seed"]["upstream_of"]
    assert "table3" not in whole["simulate.clinic.seed"]["upstream_of"]
    assert "rmssd, all: auc" in study.pulsetrace("audit", "--diff", "HEAD~1", "--full").stdout

    (clinic,) = (it for it in study.audit(TABLE5, "--rev", "HEAD~1")["data"] if it["store"].endswith("clinic"))
    assert {source["version"] for source in clinic["sources"]} == {"seed 2"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give one of"),
        (["reports/tables/tabel5.csv"], f"Did you mean '{TABLE5}'?"),
        (["params.yaml"], "no stage writes params.yaml"),
        (["../elsewhere"], "outside the study"),
        ([TABLE5, "--rev", "yesterday"], "neither a git revision nor a recorded run"),
        ([TABLE5, "--rev", "HEAD~1"], "has not been made"),
        (["--diff", "HEAD~1"], "has no dvc.lock"),
        (["--subject", "wrist_001"], "Did you mean"),
        (["--source", "absent.csv"], "no cohort or model"),
    ],
)
def test_mistakes_get_one_message(smoke, arguments, message):
    done = smoke.pulsetrace("audit", *arguments, check=False)

    assert (done.returncode, done.stdout) == (1, "")
    assert message in done.stderr and done.stderr.count("\n") == 1
