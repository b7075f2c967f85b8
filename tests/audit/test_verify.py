"""Each kind of tampering is followed by `dvc commit`, so that dvc.lock's hashes alone cannot give it away."""

import csv
import json
import shutil

import pandas as pd
import pytest

from pulsetrace.audit.verify import verify_study
from tests.audit.edits import edit_json, split_subjects
from tests.flows.toy import Study

pytestmark = pytest.mark.xdist_group("smoke")


def problems(study, *committed):
    """By check, as `artifact: problem`."""
    if committed:
        study.call("dvc", "commit", "--force", *committed)
    answer = verify_study(study.root)
    assert answer["ok"] == (not answer["problems"])
    found = {}
    for it in answer["problems"]:
        found.setdefault(it["check"], []).append(f"{it['artifact']}: {it['problem']}")
    return found


def test_a_fresh_clone_verifies_after_push_and_pull(study, tmp_path):
    study.call("dvc", "remote", "add", "--default", "store", str(tmp_path / "remote"))
    study.commit()
    study.call("dvc", "push")
    study.git("clone", "--quiet", ".", str(tmp_path / "clone"))
    shutil.rmtree(study.root)
    clone = Study(tmp_path / "clone")
    assert any("reports/tables: is missing" in line for line in problems(clone)["hashes"])

    clone.call("dvc", "pull")

    answer = json.loads(clone.pulsetrace("verify", "--format", "json").stdout)
    assert answer["ok"] and answer["stale_because"] == answer["not_checked"] == []
    outputs = [path for folder in ("data", "models", "reports") for path in (clone / folder).rglob("*")]
    assert answer["files_hashed"] >= sum(path.is_file() for path in outputs)
    assert not clone.audit("reports/tables/table5.csv")["stale"]


def test_an_edited_table_cell_is_named(study):
    table = study / "reports/tables/table5.csv"
    rows = list(csv.reader(table.read_text().splitlines()))
    next(row for row in rows if row[:2] == ["bayesbeat", "all"])[rows[0].index("auc")] = "0.123456"
    with table.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)
    markdown = study / "reports/tables/table4.md"
    markdown.write_text(markdown.read_text().replace("| 0.", "| 9.", 1))
    with edit_json(study / "reports/metrics.json") as metrics:
        metrics["table5"]["rmssd"]["all"]["f1"] = 2

    done = study.pulsetrace("verify", check=False)
    assert done.returncode == 1 and "reports/tables/table5.csv: differs from dvc.lock's record" in done.stdout

    found = problems(study, "tables")
    assert found.keys() == {"tables"}
    in_markdown, in_csv, in_metrics = found["tables"]
    assert in_csv.startswith("reports/tables/table5.csv: [bayesbeat, all: auc] is 0.123456, but")
    assert in_markdown.startswith("reports/tables/table4.md: [line ") and "is '9." in in_markdown
    assert in_metrics.startswith("reports/metrics.json: [table5.rmssd.all.f1] is 2, but")


def test_a_swapped_model_is_named(study):
    for folder in (study / "data/trained", study / "models"):
        shutil.rmtree(folder / "deepbeat")
        shutil.copytree(folder / "deepbeat_scratch", folder / "deepbeat")
    shutil.copyfile(*(study / f"models/{name}/weights.safetensors" for name in ("wavelet_dnn", "dtcwt_dnn")))
    with edit_json(study / "models/rmssd/rules.json") as finished:
        finished["rules"]["decision"]["af_from"] = 0.7

    found = problems(study, "train@deepbeat", "finish@deepbeat", "finish@dtcwt_dnn", "finish@rmssd")

    assert found.keys() == {"models", "settings"}
    assert {problem.partition(":")[0] for problem in found["settings"]} == {"data/trained/deepbeat"}
    folder, weights, rules = sorted(found["models"])
    assert weights.startswith("models/dtcwt_dnn/weights.safetensors: does not have the checksum")
    assert folder.startswith("models/deepbeat: is not the model that made data/predictions/deepbeat")
    assert rules.startswith("models/rmssd: has another input, threshold or episode rule")


def test_a_changed_raw_file_is_named_even_with_its_listing_rewritten(study):
    raw = study / "data/raw/clinic"
    shutil.copyfile(raw / "clinic_0002.parquet", raw / "clinic_0001.parquet")
    shutil.copyfile(raw / "clinic_0002.parquet", raw / "clinic_0003.parquet")
    with edit_json(raw / "sources.json") as listing:
        listing["sources"][2]["checksum"] = listing["sources"][1]["checksum"]

    assert problems(study, "simulate@clinic") == {
        "raw files": [
            f"data/raw/clinic/{file}: does not have the checksum that {record} records"
            for file, record in (
                ("clinic_0001.parquet", "data/raw/clinic/sources.json"),
                ("clinic_0003.parquet", "data/windows/clinic/store.json"),
            )
        ]
    }


def test_a_leaked_subject_is_named(study):
    split = split_subjects(study)
    with edit_json(study / "data/split/split.json") as described:
        described["subjects"]["test"].append(split["train"][0])
    rows = pd.read_parquet(study / "data/split/assignment.parquet").copy()
    rows.loc[(rows["set"] == "test").idxmax(), "set"] = "train"
    rows.to_parquet(study / "data/split/assignment.parquet")
    with edit_json(study / "models/rmssd/model.json") as model:
        model["trained_on"]["subjects"]["train"].append(split["test"][1])

    described, trained, assigned = problems(study, "split", "finish@rmssd")["leaks"]

    assert described == f"data/split/split.json: leak: subject {split['train'][0]} lies in both train and test"
    assert assigned.startswith(f"data/split/assignment.parquet: leak: subject {split['test'][0]} lies in both")
    assert trained.startswith(f"models/rmssd: leak: subject {split['test'][1]} is in the model's train subjects")


def test_damage_to_one_artifact_does_not_hide_another(study):
    (study / "data/predictions/rmssd/test.parquet").write_text("cut short")
    (study / "data/windows/clinic/windows-00000.arrow").write_bytes(b"")
    (study / "models/resnext/model.json").write_text("{")

    found = problems(study)

    assert {line.partition(":")[0] for line in found["hashes"]} == {
        "data/predictions/rmssd/test.parquet",
        "data/windows/clinic/windows-00000.arrow",
        "models/resnext/model.json",
    }
    assert "models/resnext/model.json is damaged" in found["models"][0]
