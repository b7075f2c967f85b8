"""Ways in which a hospital could come to test on people whom it trained on, each tried on a real study."""

import copy
import json
import shutil
from contextlib import chdir

import numpy as np
import pandas as pd
import pytest
from dvc.repo import Repo

from pulsetrace.audit.verify import verify_study
from pulsetrace.datasets.common.description import find_dataset
from pulsetrace.datasets.common.fetching import fetch_dataset
from pulsetrace.datasets.common.preparing import prepare_dataset
from pulsetrace.errors import PulsetraceError
from pulsetrace.settings import read_params
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.sets import describe_sets
from pulsetrace.study.profiles import set_values
from pulsetrace.study.validation import validate
from pulsetrace.study.yaml_editing import edit_yaml
from stages import prepare_own, select, split, split_tuning
from tests.pipeline.ward import MANIFEST, own, write_cohort
from tests.studies import commit, copy_study, run, stages_run

pytestmark = pytest.mark.xdist_group("ward")
LATER = "60,110"


@pytest.fixture
def study(finished, tmp_path):
    with chdir(copy_study(finished, tmp_path / "study")):
        yield tmp_path / "study"


def sets_of(study, folder="data/split"):
    listed = json.loads((study / folder / "split.json").read_text())["subjects"]
    return {subject: name for name in listed for subject in listed[name]}


def numbers_in(study, name):
    return [int(subject[2:]) for subject, its in sets_of(study).items() if its == name]


def add_cohort(study, name, **cohorts):
    with edit_yaml(study / "params.yaml") as params:
        params["cohorts"]["own"][name] = own(name)
        params["cohorts"].update(cohorts)


def edit_manifest(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def leaks(study):
    return [it["problem"] for it in verify_study(study)["problems"] if it["check"] == "leaks"]


def dvc_commit(*stages):
    with Repo() as repo:
        for stage in stages:
            repo.commit(stage, force=True)


def test_later_seconds_of_a_renamed_file_are_refused_unless_they_are_meant(study):
    first, second = numbers_in(study, "train")[:2]
    write_cohort(study / "cohorts/later", (first, second), stretch=LATER)
    (study / f"cohorts/later/night{first}.csv").rename(study / "cohorts/later/other name.csv")
    edit_manifest(study / "cohorts/later/manifest.csv", f"night{first}.csv,pt{first}", "other name.csv,stranger")
    add_cohort(study, "later")
    done = run(study, "dvc", "repro", "select", check=False)
    assert done.returncode and "hold the recording" in done.stderr and "other name.csv" in done.stderr

    set_values({"cohorts.same_people": [["ward", "later"]]}, study / "params.yaml")
    select.main()
    dvc_commit("select")
    assert describe_sets()["later"]["same_people"] and "same_people" not in describe_sets()["clinic"]
    assert leaks(study) == []

    # As in a study whose sets an earlier release selected.
    set_values({"cohorts.same_people": []}, study / "params.yaml")
    dvc_commit("select")
    (leak,) = leaks(study)
    assert "the train and validation subjects of ward and later hold the recording" in leak


def test_the_same_seconds_are_refused_even_of_people_who_are_meant(study):
    write_cohort(study / "cohorts/later", numbers_in(study, "validation"), stretch="40,110")
    add_cohort(study, "later", same_people=[["ward", "later"]])
    prepare_own.main("later")
    with pytest.raises(PulsetraceError, match="the same seconds of the recording"):
        select.main()


def test_a_tested_persons_recording_may_serve_another_test(study):
    write_cohort(study / "cohorts/later", numbers_in(study, "test"), stretch=LATER)
    add_cohort(study, "later")
    prepare_own.main("later")
    select.main()
    assert describe_sets()["later"]["role"] == "external" and not describe_sets()["later"]["caveat"]


def test_a_recording_that_is_tuned_on_is_in_no_test_cohort(study):
    write_cohort(study / "cohorts/device", range(50, 58), stretch=LATER)
    write_cohort(study / "cohorts/clinic", range(50, 58))
    add_cohort(study, "device", tuning={"device": {}})
    for name in ("device", "clinic"):
        prepare_own.main(name)
    split_tuning.main("device")
    with pytest.raises(PulsetraceError, match="subjects of device and clinic hold the recording"):
        select.main()


def test_an_own_copy_of_a_built_in_test_cohort_is_not_trained_on(study, shared_data, monkeypatch):
    monkeypatch.setenv("PULSETRACE_MIRROR", str(shared_data))
    dataset, raw = find_dataset("perform_af"), study / "data/raw/perform_af"
    fetch_dataset(dataset, dataset.parse(read_params()["fetch"]["perform_af"]), raw)
    prepare_dataset(dataset, raw, study / "data/windows/perform_af", PrepareSettings())
    rows = ["file,subject,label,onset,offset\n"]
    for number, header in enumerate(sorted(raw.glob("*00[1-5].hea"))):
        for file in (header, header.with_suffix(".dat")):
            shutil.copy(file, study / "cohorts/ward")
        rows.append(f"{header.name},x{number},{'non_af' if 'non_af' in header.name else 'af'},7,70\n")
    (study / MANIFEST).write_text("".join(rows))
    set_values({"cohorts.fetched": ["perform_af"], "split.seed": 1}, study / "params.yaml")
    prepare_own.main("ward")
    split.main()
    with pytest.raises(PulsetraceError, match=r"ward and perform_af hold the recording .*\.dat"):
        select.main()


def test_an_id_in_two_cohorts_is_in_doubt_until_the_user_says_which(study, capsys):
    number = numbers_in(study, "train")[0]
    edit_manifest(study / "cohorts/clinic/manifest.csv", ",pt50,", f",PŤ-00{number},")
    prepare_own.main("clinic")
    select.main()
    dvc_commit("prepare_own@clinic", "select")
    assert f"have the subject pt{number} (there PŤ-00{number})" in capsys.readouterr().err
    assert "may be the same people" in describe_sets()["clinic"]["caveat"]
    answer = verify_study(study)
    assert answer["ok"] and len(answer["warnings"]) == 1

    set_values({"cohorts.different_people": [["clinic", "ward"]]}, study / "params.yaml")
    select.main()
    assert "warning" not in capsys.readouterr().err and not describe_sets()["clinic"]["caveat"]


def test_a_recording_that_was_saved_again_in_other_units_is_found_by_its_shape(study):
    number = numbers_in(study, "train")[0]
    table = pd.read_csv(study / f"cohorts/ward/night{number}.csv")
    table.assign(ppg=(table["ppg"] * 1e6).round()).to_csv(study / "cohorts/clinic/night50.csv", index=False, sep=";")
    set_values({"cohorts.different_people": [["ward", "clinic"]]}, study / "params.yaml")
    prepare_own.main("clinic")
    with pytest.raises(PulsetraceError, match=rf"same signal in different files, of subject pt{number} \(there pt50"):
        select.main()


def test_one_file_under_two_ids_does_not_cross_the_split(study):
    trained, tested = (numbers_in(study, name)[0] for name in ("train", "test"))
    with (study / MANIFEST).open("a") as manifest:
        manifest.write(f"copy.csv,pt{tested},af,{LATER}\n")
    shutil.copy(study / f"cohorts/ward/night{trained}.csv", study / "cohorts/ward/copy.csv")
    prepare_own.main("ward")
    split.main()
    with pytest.raises(PulsetraceError, match=r"train subjects of ward and the test subjects .* one id"):
        select.main()


def test_a_model_is_not_tested_where_the_model_that_it_starts_from_was_tuned(study):
    params = copy.deepcopy(read_params())
    params["cohorts"]["own"]["device"], params["cohorts"]["tuning"] = own("device"), {"device": {}}
    params["train"]["tuned"] = {"detector": "pulsenet", "needs": ["data/tuning/device", "pulsetrace/weights/pulsenet"]}
    params["train"]["further"] = {"detector": "pulsenet", "needs": ["data/split", "data/trained/tuned"]}
    with pytest.raises(PulsetraceError, match="data/trained/tuned was tuned on device"):
        validate(params)
    params["train"]["further"]["needs"][1] = "models/tuned"
    with pytest.raises(PulsetraceError, match="models/tuned was tuned on device, where further would be tested"):
        validate(params)


def test_a_stale_result_is_not_called_verified_and_dvc_commit_does_not_make_it_current(study):
    set_values({"prepare.high_hz": 6.0}, study / "params.yaml")
    done = run(study, "pulsetrace", "verify", "--strict", check=False)
    assert done.returncode == 1 and "intact, but STALE" in done.stdout and "verified" not in done.stdout

    dvc_commit("prepare_own@ward")
    (problem,) = verify_study(study)["problems"]
    assert problem["check"] == "settings" and "high_hz 8.0, but dvc.lock says 6.0" in problem["problem"]


def test_people_keep_their_sets_as_others_come_and_go_and_in_a_clone(study, tmp_path):
    before, gone = sets_of(study), numbers_in(study, "train")[0]
    write_cohort(study / "cohorts/ward", [number for number in range(32) if number != gone])
    run(study, "git", "stash", "--include-untracked", "--quiet")
    run(study, "git", "clone", "--quiet", ".", str(tmp_path / "clone"))
    run(study, "git", "stash", "pop", "--quiet")
    prepare_own.main("ward")
    split.main()
    after = sets_of(study)
    assert {subject: name for subject, name in before.items() if subject != f"pt{gone}"}.items() <= after.items()
    # 15% of 31 people is 4.65, and half of everyone has AF.
    for name in ("validation", "test"):
        numbers = numbers_in(study, name)
        assert len(numbers) in (4, 5) and sum(number % 2 for number in numbers) in (2, 3)

    commit(study, "Enrol more people")
    run(tmp_path / "clone", "git", "pull", "--quiet")
    with chdir(tmp_path / "clone"):
        prepare_own.main("ward")
        split.main()
    assert sets_of(tmp_path / "clone") == after


def test_a_study_without_a_record_keeps_the_split_that_it_has(study):
    before = sets_of(study)
    shutil.rmtree(study / "splits")
    shutil.rmtree(study / "data/split")  # as DVC does before the stage runs
    write_cohort(study / "cohorts/ward", range(1, 14))
    prepare_own.main("ward")
    split.main()
    assert sets_of(study).items() - before.items() == {(it, sets_of(study)[it]) for it in ("pt12", "pt13")}


def test_tuning_splits_are_kept_too(study):
    def tuned(numbers):
        write_cohort(study / "cohorts/device", numbers)
        prepare_own.main("device")
        split_tuning.main("device")
        return sets_of(study, "data/tuning/device")

    add_cohort(study, "device", tuning={"device": {}})
    before, after = tuned(range(60, 70)), tuned(range(61, 72))
    assert before.items() - after.items() == {("pt60", before["pt60"])}


def test_another_seed_deals_anew_and_the_audit_names_who_moved(study):
    before = sets_of(study)
    set_values({"split.seed": 5}, study / "params.yaml")
    assert "assigned afresh" in run(study, "dvc", "repro", "--single-item", "split").stderr
    after = sets_of(study)
    answer = json.loads(run(study, "pulsetrace", "audit", "--diff", "HEAD", "--format", "json").stdout)
    moved = {(it["subject"], it["before"], it["after"]) for it in answer["subjects"]}
    assert moved == {(it, before[it], after[it]) for it in before if before[it] != after[it]} != set()


def test_context_stops_at_another_cohorts_seconds_and_follows_an_edit_there(study):
    def reaches_s():
        done = run(study, "dvc", "repro", "prepare_own@ward")
        raw = pd.read_parquet(study / "data/windows/ward/raw.parquet")
        return "prepare_own@ward" in stages_run(done), (raw["length"] / raw["fs_hz"]).round().min()

    write_cohort(study / "cohorts/clinic", (3, 50, 51), stretch=LATER)
    assert reaches_s() == (True, 60)
    edit_manifest(study / "cohorts/clinic/manifest.csv", "pt50,non_af,60", "pt50,non_af,70")
    assert reaches_s() == (False, 60)


def test_people_who_share_only_a_file_or_their_labels_may_cross_the_split(study):
    ward = study / "cohorts/ward"
    np.savez(ward / "all.npz", **{f"p{n}": pd.read_csv(ward / f"night{n}.csv")["ppg"] for n in range(12)})
    rows = ["file,subject,annotations,column,rate\n"]
    for number in range(12):
        (ward / f"events{number}.tsv").write_text(f"onset\tlabel\n0\t{number % 2}\n")
        rows.append(f"all.npz,pt{number},events{number}.tsv,p{number},50\n")
    (study / MANIFEST).write_text("".join(rows))
    prepare_own.main("ward")
    split.main()
    select.main()
    assert describe_sets()["train"]["subjects"] and describe_sets()["test"]["subjects"]

    trained = numbers_in(study, "train")[0]
    row = f"all.npz,x,AF,p{trained},50,7"
    (study / "cohorts/clinic/manifest.csv").write_text(f"file,subject,label,column,rate,onset\n{row}\n")
    shutil.copy(ward / "all.npz", study / "cohorts/clinic")
    prepare_own.main("clinic")
    with pytest.raises(PulsetraceError, match=r"ward and clinic hold the recording .*all\.npz"):
        select.main()
