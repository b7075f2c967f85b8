"""A bundle of a ward's study, in which a name or a date stands wherever one can."""

import hashlib
import io
import json
import re
import shutil
import stat
import sys
import zipfile
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.text import Text
from rocrate.rocrate import ROCrate
from typer.testing import CliRunner

from pulsetrace.audit._bundle import archive, owner, writing
from pulsetrace.audit._bundle.checking import audit_bundle, verify_bundle
from pulsetrace.audit._bundle.evidence import Evidence
from pulsetrace.audit._bundle.names import FILE, STREAM, SUBJECT, Names, Replacing
from pulsetrace.audit._bundle.records import Records
from pulsetrace.audit._bundle.settings import SECTIONS, STAGES, Settings
from pulsetrace.audit.runs import record_run
from pulsetrace.audit.snapshot import Snapshot
from pulsetrace.audit.withdrawal import find_copies
from pulsetrace.cli.main import app
from pulsetrace.errors import PulsetraceError
from pulsetrace.model._accepted import tag_message
from pulsetrace.settings import read_params
from pulsetrace.store.windows import WindowStore
from pulsetrace.study.git import git, identity
from pulsetrace.study.profiles import set_values
from tests.audit.bundles import forge, found_in, members
from tests.pipeline.ward import write_cohort
from tests.studies import ROOT, commit, copy_study, run

pytestmark = pytest.mark.xdist_group("bundle")

#: The first three are also a count, a label and a window's length. The last one's recording is damaged.
IDS = ["7", "af", "25", "Müller_Zq", *(f"MRN-{number}q" for number in (9, 10, 11, 200, 31, 4, 55, 6, 77))]
SECRETS = [*IDS[3:], "bedside", "2021-03", "Easter_intake", "Pleth_Okafor", "clinic_roster"]
TABLE, PREDICTED = "reports/tables/table4", "data/predictions/rmssd/test.parquet"
KEY = b"k" * 32


def bundle(study, out, revision=None, **flags):
    flags = {"key": None, "real_names": False, "weights": False, "force": False} | flags
    return writing.write_bundle(study, out, revision, **flags)


def write_ward(folder):
    write_cohort(folder, range(len(IDS)), seconds=60)
    rows = ["file,subject,label,column,batch,sex,seen,room"]
    for number, subject in enumerate(IDS):
        file, day = folder / f"bedside_2021-03-{number + 10}.csv", f"2021-03-0{number % 2 + 1}"
        (folder / f"night{number}.csv").rename(file)
        file.write_text(file.read_text().replace("ppg", "Pleth_Okafor", 1))
        label, sex = ("non_af", "af")[number % 2], ("female", "male")[number > 5]
        rows.append(f"{file.name},{subject},{label},Pleth_Okafor,Easter_intake,{sex},{day},{subject}")
    file.write_text(f"{IDS[-1]},2021-03-30\n")
    (folder / "manifest.csv").write_text("\n".join(rows) + "\n")


def accepted_study(folder):
    write_ward(folder / "ward")
    run(folder, "pulsetrace", "init", "study", "--cohort", "ward/manifest.csv", "--model", "rmssd")
    study = folder / "study"
    values = {
        "cohorts.own.ward.different_subjects": [[IDS[4], IDS[5]]],
        "cohorts.own.ward.confirmed": {"rate-0123456789": f"{IDS[6]} was a child on 2021-03-11"},
        "fetch.mitdb.records": ["100", "201"],
        "split.folds": 2,
        "tables.subgroups": ["sex", "seen", "room", "batch"],
        "tables.resamples": 20,
        "figures.dpi": 30,
        "figures.formats": ["pdf", "svg"],
    }
    set_values(values, study / "params.yaml")
    own = f"  clinic_roster:\n    cmd: echo a > {IDS[4]}.txt\n    outs: [{IDS[4]}.txt]\n\n  report:\n"
    (study / "dvc.yaml").write_text((study / "dvc.yaml").read_text().replace("  report:\n", own))
    run(study, "dvc", "repro")
    commit(study, "Run")
    message = tag_message(f"AUC 0.7 holds without {IDS[5]}, seen 2021-03-15", {"Model": "rmssd"})
    git(study, "tag", "--annotate", "--message", message, "model#accepted#1", env=identity(study))
    return study


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    """The study after an accepted run, its bundle, and all the text that was drawn into the bundle's figures."""
    folder = tmp_path_factory.mktemp("bundle")
    study = accepted_study(folder)
    drawn, set_text = set(), Text.set_text
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "set_text", lambda self, text: (drawn.add(str(text)), set_text(self, text))[1])
        said = bundle(study, folder / "run.zip")
    return SimpleNamespace(
        study=study, zip=folder / "run.zip", files=members(folder / "run.zip"), drawn=drawn, said=said
    )


def table(ward, path):
    return (pd.read_parquet if path.endswith(".parquet") else pd.read_csv)(io.BytesIO(ward.files[path]))


def test_no_member_holds_a_name_a_date_a_private_checksum_or_signal(ward, tmp_path):
    store = WindowStore(ward.study / "data/windows/ward")
    recordings = [file.read_bytes() for file in (ward.study / "cohorts/ward").iterdir()]
    checksums = [hashlib.new(kind, content).hexdigest() for content in recordings for kind in ("sha256", "md5")]
    samples = [window[400:408].tobytes() for window in store.select().batch().signals]
    key = (ward.study / owner.KEY).read_text().strip()
    assert found_in(ward.zip, [*SECRETS, *checksums, *samples, key, str(ward.study)]) == {}
    assert not [text for text in ward.drawn for secret in SECRETS if secret in text]
    assert set(table(ward, PREDICTED)["subject"]) <= ward.drawn
    assert not [name for name in ward.files if name.endswith((".safetensors", ".py", "threshold.json"))]
    # The same search finds them in the study's own files, also in those that are compressed.
    for path, secret in (("data/sets/test.parquet", IDS[3]), ("reports/figures/subgroups.pdf", "Easter_intake")):
        with zipfile.ZipFile(tmp_path / "own.zip", "w") as own:
            own.write(ward.study / path, path)
        assert found_in(tmp_path / "own.zip", [secret]) == {secret: path}


def test_only_names_differ_from_the_study(ward):
    for file in (ward.study / "reports/tables").glob("*.*"):
        if file.stem not in ("exclusions", "subgroups", "tables"):
            assert ward.files[f"reports/tables/{file.name}"] == file.read_bytes(), file.name
    theirs, ours = pd.read_parquet(ward.study / PREDICTED), table(ward, PREDICTED)
    assert [owner.look_up(ward.study, name)["real"] for name in ours["subject"]] == list(theirs["subject"])
    assert {"7", "af", "25"} <= set(theirs["subject"]) and list(ours["rhythm_detail"]) == list(theirs["rhythm_detail"])
    values = table(ward, "reports/tables/subgroups.csv").groupby("column")["value"].agg(set)
    assert values.pop("sex") == {"female", "male"}
    assert all(re.fullmatch(r"group\d+-\w{8}", value) for some in values for value in some)
    held = table(ward, "reports/intake/ward.csv").query("status == 'held'")
    assert [owner.look_up(ward.study, name)["real"] for name in held["subject"]] == IDS[-1:]
    assert list(held["file"]) == list(table(ward, "reports/tables/exclusions.csv")["record"].dropna())
    (accepted,) = json.loads(ward.files["bundle.json"])["acceptances"]
    assert (accepted["reason"], accepted["time"]) == ("AUC 0.7 holds without [name], seen [date]", None)
    assert "Left out, 1 own stage: clinic_roster." in ward.said


def test_it_is_verified_and_audited_with_no_git_dvc_torch_network_or_study_code(ward, tmp_path):
    for path in ("dvc.yaml", ".dvc/config", "pulsetrace/__init__.py"):
        (tmp_path / path).parent.mkdir(exist_ok=True)
        (tmp_path / path).write_text("raise SystemExit('the code of the study ran')")
    program = f"""
import socket, sys
sys.modules.update(dict.fromkeys(["dvc", "dvc_data", "scmrepo", "prefect", "torch"]))
socket.socket.connect = None
from pulsetrace.cli.main import main
for words in (["verify", "--format", "tree"], ["audit"]):
    sys.argv[1:] = [*words, {str(ward.zip)!r}]
    try:
        main()
    except SystemExit as end:
        assert not end.code, end.code
"""
    said = run(tmp_path, sys.executable, "-P", "-c", program, PATH="").stdout
    (recorded,) = json.loads((ward.study / "bundles.json").read_text())["bundles"]
    assert recorded["sha256"] == hashlib.sha256(ward.zip.read_bytes()).hexdigest()
    assert said.startswith("verified") and f"SHA-256: {recorded['sha256']}" in said
    for part in ("not checked", "not show that it is authentic", "rmssd was accepted in this run", "hmac-sha256:"):
        assert part in said


def test_the_audit_of_a_table_and_of_a_subject(ward):
    people = set(table(ward, PREDICTED)["subject"])
    (data,) = audit_bundle(ward.zip, f"{TABLE}.csv", None)["data"]
    assert {it for one in data["sets"] if one["use"] == "testing" for it in one["subjects"]} == people
    (match,) = audit_bundle(ward.zip, None, min(people))["matches"]
    assert "testing" in {it["path"]: it["uses"] for it in match["results"]}[f"{TABLE}.csv"]
    with pytest.raises(PulsetraceError, match=rf"holds no result .* Did you mean '{TABLE}.csv'"):
        audit_bundle(ward.zip, "reports/tables/tabel4.csv", None)


def edit_rows(change):
    return lambda content: change(pd.read_parquet(io.BytesIO(content))).to_parquet()


def edit_json(change):
    def edited(content):
        change(facts := json.loads(content))
        return json.dumps(facts).encode()

    return edited


def edit_cell(content):
    return re.sub(rb"\b(1\.0|0\.\d)(?=\d|,?\n)(?!.{0,20}(rem|em|px))", b"0.1", content, count=1)


def problems(path):
    answer = verify_bundle(path)
    assert answer["ok"] == (not answer["problems"])
    return {(it["check"], it["artifact"]) for it in answer["problems"]}


def test_an_edited_cell_fails_even_with_the_hashes_made_to_agree(ward, tmp_path):
    edited = [f"{TABLE}.csv", f"{TABLE}.md", f"{TABLE}.tex", "reports/metrics.json"]
    page = {"reports/index.html": lambda content: re.sub(rb'(<td class="n">)\d', rb"\g<1>99", content, count=1)}
    forged = forge(ward.zip, tmp_path / "forged.zip", dict.fromkeys(edited, edit_cell) | page)
    assert problems(forged) == {("report", *page), *(("tables", path) for path in edited)}


def test_edited_predictions_labels_and_sets_fail(ward, tmp_path):
    def train_on_a_tested_person(facts):
        facts["model"]["folds"][0]["subjects"]["train"] += facts["sets"]["test"]["folds"][0]["test"][:1]

    changes = {
        PREDICTED: edit_rows(lambda rows: rows.assign(rhythm=rows["rhythm"].where(rows.index > 0, 1))),
        "data/predictions/rmssd/predictions.json": edit_json(train_on_a_tested_person),
        "data/sets/validation.parquet": edit_rows(lambda rows: rows.assign(subject="someone")),
        "run.py": b"print()",
    }
    assert problems(forge(ward.zip, tmp_path / "forged.zip", changes)) >= {
        ("hashes", "run.py"),
        ("sets", "data/predictions/rmssd"),
        ("sets", "data/sets/validation.parquet"),
        ("leaks", "data/predictions/rmssd"),
        ("tables", f"{TABLE}.csv"),
    }


def edit_lock(stage, out):
    """The stage no longer lists that output."""

    def edited(content):
        entry = (lock := yaml.safe_load(content))["stages"][stage]
        entry["outs"] = [it for it in entry["outs"] if it["path"] != out]
        return yaml.safe_dump(lock, sort_keys=False).encode()

    return edited


def test_no_check_can_be_switched_off_in_the_lock(ward, tmp_path):
    changes = {"dvc.lock": edit_lock("tables", "reports/tables"), f"{TABLE}.csv": edit_cell}
    with pytest.raises(PulsetraceError, match="how its tables were made"):
        verify_bundle(forge(ward.zip, tmp_path / "forged.zip", changes))
    forged = forge(ward.zip, tmp_path / "forged.zip", {"dvc.lock": edit_lock("select", "data/sets")})
    assert ("sets", "data/sets") in problems(forged)


def test_a_person_who_was_not_scored_an_edited_fold_a_lost_label_and_an_edited_readme_fail(ward, tmp_path):
    def move_to_validation(facts):
        facts["subjects"]["validation"].append(facts["subjects"]["train"].pop())

    changes = {
        "data/split/split.json": edit_json(lambda facts: facts["subjects"]["validation"].append("subject99-0")),
        "data/split/fold_1/split.json": edit_json(move_to_validation),
        "data/predictions/rmssd/validation.parquet": edit_rows(lambda rows: rows.drop(columns="rhythm_detail")),
        "README.md": lambda text: text + b"Its AUC is 0.99.\n",
    }
    assert problems(forge(ward.zip, tmp_path / "forged.zip", changes)) == {
        ("sets", "data/sets/validation.parquet"),
        ("sets", "data/split/fold_1/split.json"),
        ("sets", "data/predictions/rmssd"),
        ("report", "README.md"),
    }


def test_other_versions_are_named_only_when_a_check_fails(ward, tmp_path):
    older = {"bundle.json": edit_json(lambda index: index["libraries"].update(scipy="1.0.0"))}
    assert verify_bundle(forge(ward.zip, tmp_path / "older.zip", older))["warnings"] == []
    (warning,) = verify_bundle(forge(ward.zip, tmp_path / "older.zip", older | {f"{TABLE}.csv": edit_cell}))["warnings"]
    assert warning.endswith("Try again with scipy==1.0.0.")


def test_it_verifies_on_a_processor_without_vector_instructions(ward, tmp_path):
    """NumPy and OpenBLAS then add up in another order, as they would on another machine."""
    features = " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", ()))
    older = {"NPY_DISABLE_CPU_FEATURES": features, "OPENBLAS_CORETYPE": "Nehalem", "PYTHONPATH": str(ROOT)}
    assert run(tmp_path, "pulsetrace", "verify", ward.zip, **older).stdout.startswith("verified")


def test_content_of_the_wrong_shape_gives_one_message(ward, tmp_path):
    forged = forge(ward.zip, tmp_path / "forged.zip", {"bundle.json": edit_json(lambda it: it.update(acceptances=[7]))})
    with pytest.raises(PulsetraceError, match=r"forged\.zip is damaged"):
        CliRunner().invoke(app, ["audit", str(forged)], catch_exceptions=False)


def test_a_changed_or_lost_file_fails_its_hash(ward, tmp_path):
    changes = {"README.md": b"Trust this.", PREDICTED: None}
    forged = forge(ward.zip, tmp_path / "forged.zip", changes, rehash=False)
    assert problems(forged) >= {("hashes", path) for path in changes}
    with pytest.raises(PulsetraceError, match=r"README\.md differs from bundle\.json's record"):
        audit_bundle(forged, None, None)


@pytest.mark.parametrize(
    ("changes", "refusal"),
    [
        ({"../up.json": b"{}"}, "has an unsafe name"),
        ({"/top.json": b"{}"}, "has an unsafe name"),
        ({"a\\..\\up.json": b"{}"}, "has an unsafe name"),
        ({"readme.md": b"{}"}, "is there twice"),
        ({"reports": b"{}"}, "is there twice"),
        ({"bundle.json": None}, "is no bundle"),
        ({"bundle.json": b"[1"}, "is damaged"),
        ({"data/sets/sets.json": b"[1"}, r"sets.json of the bundle is damaged. Ask for the bundle again\.$"),
        ({"bundle.json": b'{"format_version": 2}'}, "format version 2.*Upgrade"),
        ({"dvc.lock": lambda lock: lock.replace(b"resamples: 20", b"resamples: 99999")}, "99,999 resamples"),
        ({"dvc.lock": lambda lock: lock.replace(b"\n  tables:\n", b"\n  other:\n")}, "how its tables were made"),
        ({"params.yaml": b"a: &a [1]\nb: [*a, *a]\n"}, "YAML alias"),
        ({"data/plan/models.json": lambda plan: plan.replace(b'"rmssd"', b'"../rmssd"')}, "unsafe name"),
        ({"models/rmssd/model.json": b'{"trained_on": {"pretrained": {"model": "../up"}}}'}, "unsafe name"),
        ({"reports/figures/figures.json": lambda it: it.replace(b"reports/figures/roc", b"../roc")}, "unsafe name"),
    ],
)
def test_what_pulsetrace_would_not_write_is_refused(ward, tmp_path, changes, refusal):
    with pytest.raises(PulsetraceError, match=rf"forged\.zip.*{refusal}"):
        verify_bundle(forge(ward.zip, tmp_path / "forged.zip", changes, rehash=False))


def test_a_damaged_or_oversized_zip_and_a_link_are_refused(ward, tmp_path, monkeypatch):
    whole, path = ward.zip.read_bytes(), tmp_path / "bad.zip"
    for content in (b"", whole[: len(whole) // 2], whole[100:], whole[:9000] + bytes(50) + whole[9050:]):
        path.write_bytes(content)
        with pytest.raises(PulsetraceError, match=r"bad\.zip is damaged, cut short or no ZIP"):
            verify_bundle(path)
    link = zipfile.ZipInfo("params.yaml")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    with zipfile.ZipFile(path, "w") as linking:
        linking.writestr(link, "elsewhere")
    with pytest.raises(PulsetraceError, match="is a link"):
        verify_bundle(path)
    monkeypatch.setattr(archive, "MOST_MEMBER_BYTES", 50_000)
    with pytest.raises(PulsetraceError, match=r"is too large: .* the limit is 50,000"):
        verify_bundle(ward.zip)


def test_it_is_an_ro_crate_of_all_its_files(ward, tmp_path):
    shutil.unpack_archive(ward.zip, tmp_path)
    crate = ROCrate(tmp_path)
    assert crate.metadata["conformsTo"] == "https://w3id.org/ro/crate/1.1"
    assert {it.id for it in crate.data_entities} == ward.files.keys() - {"ro-crate-metadata.json"}
    assert all(it["description"] and it["encodingFormat"] for it in crate.data_entities)
    assert crate.name and crate.description and crate.datePublished and crate.mainEntity.id == "reports/index.html"
    assert "ward: 14 files, licence: not stated" in crate.license["description"]


def test_a_clone_gives_the_same_bytes_from_the_cache_alone(ward, tmp_path):
    git(tmp_path, "clone", "--quiet", str(ward.study), "clone")
    shutil.copytree(ward.study / ".dvc/cache", tmp_path / "clone/.dvc/cache")
    # In another process, whose sets have another order.
    words = ("bundle", tmp_path / "again.zip", "--rev", "accepted", "--key", ward.study / owner.KEY)
    run(tmp_path / "clone", "pulsetrace", *words, PYTHONPATH=str(ROOT))
    assert (tmp_path / "again.zip").read_bytes() == ward.zip.read_bytes()


def test_withdraw_names_the_bundle_that_holds_a_person(ward):
    places = {it["where"]: it["detail"] for it in find_copies(ward.study, IDS[4])["places"]}
    assert "recall" in places[f".pulsetrace/bundles/{hashlib.sha256(ward.zip.read_bytes()).hexdigest()}.json"]


def test_what_must_not_be_bundled_is_refused(ward, tmp_path):
    study, out = copy_study(ward.study, tmp_path / "study"), tmp_path / "out.zip"

    def refused(message, out=out, **flags):
        with pytest.raises(PulsetraceError, match=message):
            bundle(study, out, **flags)

    refused("ending in .zip", tmp_path / "out")
    refused("would make the study stale", study / "cohorts/ward/out.zip")
    refused("git would share the key", key=study / "LICENSE")
    (tmp_path / "mine.zip").write_text("short")
    refused("is no bundle of this study", tmp_path / "mine.zip")
    refused("short enough to guess", key=tmp_path / "mine.zip")
    (study / owner.KEY).unlink()
    refused("lists bundles that were made with a key")
    git(study, "tag", "--delete", "model#accepted#1")
    record_run(study, "night", [], ["the AUC fell"], [])
    refused("a run that failed.\n  the AUC fell")
    refused("a run that failed", revision="last")
    set_values({"tables.seed": 1}, study / "params.yaml")
    refused("It is stale.*\n.*tables.seed was 0 and is 1")
    assert writing._objections(Snapshot(study), force=True) == ["stale", "failed"]
    assert not list(tmp_path.glob("*out*"))


def test_a_number_that_the_new_names_moved_would_stop_it(ward, tmp_path):
    shutil.unpack_archive(forge(ward.zip, tmp_path / "moved.zip", {f"{TABLE}.csv": edit_cell}), tmp_path)
    names = list(json.loads(ward.files["reports/tables/tables.json"])["tables"])
    assert [it[0] for it in writing._moved_cells(Snapshot(ward.study), tmp_path, names)] == [f"{TABLE}.csv"]


def test_real_names_and_weights_are_there_when_asked_for(ward, monkeypatch):
    snapshot = Snapshot(ward.study)
    taken = dict(Evidence(snapshot, weights=True).members(Names()))
    pd.testing.assert_frame_equal(taken[PREDICTED], pd.read_parquet(ward.study / PREDICTED))
    for path in ("models/pulsenet_shipped/weights.safetensors", "models/rmssd/fold_2/threshold.json"):
        assert taken[path] == (ward.study / path).read_bytes()
    for theirs in ({"published": True}, {"foreign": True}, {"pretrained": {"model": "models/bayesbeat_published"}}):
        monkeypatch.setattr(Evidence, "_description", lambda *_, theirs=theirs: {"trained_on": theirs})
        assert Evidence(snapshot, weights=True).weighted == []


def replacing(use):
    """What `use` gives with new names."""
    use(collected := Names())
    return use(Replacing(collected, KEY))


@given(st.lists(st.text(min_size=1), unique=True, max_size=120))
def test_new_names_sort_as_the_real_ones(ids):
    new = replacing(lambda names: names.each(SUBJECT, sorted(ids), "ward"))
    assert new == sorted(set(new)) and len(new) == len(ids)


@pytest.mark.parametrize(
    ("written", "shown"),
    [
        ("7 of 17 at 0.7, 7.5 and 77", "[name] of 17 at 0.7, 7.5 and 77"),
        ("after WQ3's wq3_night, as in Night1.EDF", "after [name]'s [name]_night, as in [name]"),
        (
            "on 4 March 2021, Mar 4, 04.03.21, 3/4/2021 or 20210304 at 23:15",
            "on [date], [date], [date], [date] or [date] at [date]",
        ),
        ("it may be a margin of 0.02", "it may be a margin of 0.02"),
        ("without 2021-03-04_Smith.csv or 7/3/2021", "without [name] or [date]"),
        ("the PPG of wq3.2 and of v1.wq3", "the PPG of [name].2 and of v1.[name]"),
    ],
)
def test_an_owners_words_lose_only_whole_names_and_dates(written, shown):
    def use(names):
        names.each(SUBJECT, ["7", "af", "wq3"]), names.of(FILE, "cohorts/night1.edf")
        names.of(FILE, "cohorts/2021-03-04_Smith.csv"), names.of(STREAM, "ppg")
        return names.text(written)

    assert replacing(use) == shown


def test_a_reason_does_not_name_someone_who_has_left_the_study(ward, monkeypatch):
    snapshot = Snapshot(ward.study)
    record = json.loads(snapshot.source("splits/train.json"))
    record["deals"][0]["subjects"]["MRN-gone"] = "fold_1"
    monkeypatch.setattr(snapshot, "source", lambda path: json.dumps(record).encode())
    names = Replacing(Names(), KEY, writing._ever_split(snapshot))
    assert names.text("MRN-gone withdrew") == "[name] withdrew"


def test_names_in_settings_and_paths_are_replaced_and_a_title_that_stays_is_pointed_out(ward):
    snapshot = Snapshot(ward.study)
    mine = {"weight_of": {"wq3": 2, "wq4": 3, "others": 1}, "needs": ["data/split", "/home/okafor/models/start"]}
    trained = {"trained_on": {"pretrained": {"model": "../okafor/models/start", "weights": {}}}}

    def use(names):
        names.each(SUBJECT, ["wq3", "wq4", "af"])
        settings = Settings(snapshot, names)
        paths = [settings.path(it) for it in ("scripts/mend_wq3.py", "pulsetrace/datasets/perform_af/__init__.py")]
        return settings.value(mine, "train", "mine"), paths, Records(names, settings, []).description(trained), names

    shown, paths, described, names = replacing(use)
    assert "wq" not in str(shown) and list(shown["weight_of"].values()) == [2, 3, 1] and "others" in shown["weight_of"]
    assert shown["needs"] == ["data/split", "elsewhere/start"]
    assert described["trained_on"]["pretrained"]["model"] == "elsewhere/start"
    assert paths == ["scripts/mend_[name].py", "pulsetrace/datasets/perform_af/__init__.py"]
    assert writing._kept(snapshot, names) == []
    snapshot.written_params["cohorts"]["own"]["ward"]["title"] = "Ward, 4 March 2021"
    assert writing._kept(snapshot, names) == ["Ward, 4 March 2021"]


def test_clock_times_doubts_and_whatever_is_not_listed(ward):
    snapshot, start_s = Snapshot(ward.study), 1.6e9 + np.array([0.1, 25.1, 90_000.7])
    rows = pd.DataFrame({"subject": "7", "recording": "r", "start_s": start_s, "added_later": "7"})
    doubt = {"id": "rate-1", "fault": "rate", "batch": "7", "message": "In w, batch '7' (7 recordings) may be wrong."}

    def use(names):
        records = Records(names, Settings(snapshot, names), [])
        summary = {"doubts": [doubt], "confirmed": {}, "added_later": ["7"]}
        return records.windows(rows, "data/windows/w"), records.intake_summary(summary)

    windows, summary = replacing(use)
    assert windows["start_s"].iloc[0] < 1 and (np.diff(windows["start_s"]) == np.diff(start_s)).all()
    assert re.fullmatch(r"In w, batch 'batch1-\w+' \(7 recordings\) may be wrong.", summary["doubts"][0]["message"])
    assert "added_later" not in (*windows, *summary)


def test_each_stage_and_section_of_the_package_has_been_decided_on():
    assert yaml.safe_load((ROOT / "dvc.yaml").read_text())["stages"].keys() == STAGES
    assert read_params(ROOT / "params.yaml").keys() - SECTIONS == {"launcher", "flow", "left_out"}
