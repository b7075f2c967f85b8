"""What `pulsetrace init --cohort` copies and writes. tests/pipeline/test_own_cohort.py runs such a study."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest
import wfdb
import yaml

from pulsetrace.datasets.own.manifest import read_manifest
from pulsetrace.errors import PulsetraceError
from pulsetrace.study._one_cohort.files import copy_cohort, listed_rows
from pulsetrace.study._one_cohort.params import chosen_entries, cohort_name, one_cohort_text
from pulsetrace.study._one_cohort.study import create_cohort_study
from pulsetrace.study._only.left_out import whole_text
from pulsetrace.study.profiles import with_values
from pulsetrace.study.validation import validate
from tests.pipeline.ward import own, write_cohort
from tests.studies import ROOT

PARAMS = (ROOT / "params.yaml").read_text()


def copied(manifest, target):
    copy = copy_cohort(manifest, listed_rows(manifest), target)
    assert [it.subject for it in read_manifest(copy, target)] == [it.subject for it in listed_rows(manifest)]
    return copy, sorted(path.relative_to(target).as_posix() for path in target.rglob("*") if path.is_file())


def test_only_the_listed_files_and_their_companions_are_copied(tmp_path):
    write_cohort(tmp_path / "data", [1, 2], seconds=60)
    (tmp_path / "data/night2.csv").write_bytes(b"\0damaged")
    signal = np.sin(np.arange(3000) / 10)[:, None]
    wfdb.wrsamp("bed", 50, ["au"], ["PLETH"], signal, fmt=["16"], write_dir=str(tmp_path / "data"))
    (manifest := tmp_path / "ward.csv").write_text(
        "file,subject,label\ndata/night1.csv,a,af\ndata/night2.csv,b,af\ndata/bed,c,af\n"
    )
    copy, files = copied(manifest, tmp_path / "target")
    assert files == ["data/bed.dat", "data/bed.hea", "data/night1.csv", "data/night2.csv", "ward.csv"]
    assert copy.read_bytes() == manifest.read_bytes()


def test_paths_that_lead_out_of_a_linked_folder_or_back_into_it_are_followed(tmp_path):
    write_cohort(tmp_path / "real/lists", [1], seconds=60)
    write_cohort(tmp_path / "real/data", [2], seconds=60)
    (tmp_path / "link").symlink_to("real/lists")
    rows = ["night1.csv,a,af,0,20", "../lists/night1.csv,a,af,20,40", f"{tmp_path}/real/lists/night1.csv,a,af,40,60"]
    (tmp_path / "link/ward.csv").write_text(
        "\n".join(["file,subject,label,onset,offset", *rows, "../data/night2.csv,b,af,,"])
    )
    assert copied(tmp_path / "link/ward.csv", tmp_path / "target")[1] == [
        "night1.csv",
        "recordings/night2.csv",
        "ward.csv",
    ]


@pytest.mark.parametrize("name", ["ward.csv", "ward.xlsx"])
def test_whole_paths_are_rewritten_so_that_the_study_can_move(tmp_path, name):
    write_cohort(tmp_path / "far away", [1, 11], seconds=60)
    rows = [["file", "subject", "label"], *([str(tmp_path / f"far away/night{n}.csv"), f"é{n}", "af"] for n in (1, 11))]
    (tmp_path / "lists").mkdir()
    book, manifest = openpyxl.Workbook(), tmp_path / "lists" / name
    book.active.append([f"Remember to check {rows[1][0]}"])
    table = book.create_sheet()
    for row in rows:
        table.append(row)
    book.save(manifest) if name.endswith("xlsx") else manifest.write_text("".join(";".join(row) + "\n" for row in rows))
    copy, files = copied(manifest, tmp_path / "target")
    assert (
        files == ["recordings/night1.csv", "recordings/night11.csv", copy.name] and "far away" not in copy.read_text()
    )


@pytest.mark.parametrize(
    ("path", "name"),
    [
        *(("x/Ward 3 (Zürich).csv", "ward_3_zurich"), ("ICU/manifest.csv", "icu"), ("2024.csv", "cohort_2024")),
        *(("test/labels.csv", "cohort_test"), ("perform_af.csv", "cohort_perform_af"), ("病棟.csv", "cohort")),
    ],
)
def test_the_cohort_gets_a_name_that_params_accept(path, name):
    assert cohort_name(Path(path)) == name


@pytest.mark.parametrize(
    ("asked", "people", "trained", "parts"),
    [
        ([], 99, ["pulsenet"], ["split", "shipped"]),
        (["denoised_dnn", "rmssd"], 100, ["rmssd", "wavelet_dnn"], ["split", "shipped"]),
        (["deepbeat"], 35, ["deepbeat"], ["split", "autoencoder", "shipped"]),
        (["bayesbeat_published"], 35, [], ["split", "shipped"]),
    ],
)
def test_the_params_are_valid_and_run_only_what_was_asked_for(asked, people, trained, parts):
    models = chosen_entries(PARAMS, asked)
    text = one_cohort_text(PARAMS, "ward", own("ward"), people, models)
    params = validate(yaml.safe_load(text))
    assert list(params.train) == trained and [name for name, part in params.parts.items() if part.stages] == parts
    assert params.cohorts.names == ["ward"] and params.cohorts.externals == []
    assert params.split.folds == (5 if people < 100 else None) and params.tables.main_model == models[0]
    assert validate(yaml.safe_load(whole_text(text))).train.keys() == yaml.safe_load(PARAMS)["train"].keys()


@pytest.mark.parametrize(
    ("numbers", "models", "cause"),
    [
        (range(6), ["bayesbat"], "Did you mean 'bayesbeat'"),
        ([0, 1, 2, 3, 4], [], "2 subjects with AF"),
        ([], [], "no rec"),
    ],
)
def test_a_refusal_leaves_nothing_behind(tmp_path, numbers, models, cause):
    write_cohort(tmp_path / "ward", numbers, seconds=2)
    with pytest.raises(PulsetraceError, match=cause):
        create_cohort_study(tmp_path / "study", tmp_path / "ward/manifest.csv", models)
    assert not (tmp_path / "study").exists()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"split": {"folds": 1}}, "leaves nobody to train on"),
        ({"split": {"folds": 5}, "cohorts": {"hybrid": ["hybrid"], "train": "hybrid"}}, "keeps the sets"),
        ({"cohorts": {"train": None, "external": None}}, "at most one of them null"),
        ({"cohorts": {"external": None, "tuning": {"clinic": {"folds": 3}}}}, "Set split.folds instead"),
    ],
)
def test_folds_that_could_not_be_made_are_refused_before_any_work(change, cause):
    params = yaml.safe_load(PARAMS)
    with pytest.raises(PulsetraceError, match=cause):
        validate(params | {key: params[key] | values for key, values in change.items()})


def test_a_new_setting_stays_above_the_comments_of_the_next_section():
    text = "train:\n  net:\n    epochs: 1  # few\n\n# About foreign.\nforeign: {}\n"
    written = with_values(text, {"train.net.batch_size": 32})
    assert "    batch_size: 32\n" in written and written.endswith("# few\n\n# About foreign.\nforeign: {}\n")
