"""`upgrade` between small made-up releases. test_upgrade_released.py does it with the real ones."""

import shutil
import sys

import pytest
import yaml

from pulsetrace.errors import PulsetraceError
from pulsetrace.study import release, scaffold, upgrade
from pulsetrace.study.git import git, identity
from pulsetrace.study.upgrade import upgrade_study
from pulsetrace.study.upgrade.merges import merge_params
from tests.studies import commit

REGISTRY, PROFILES = "pulsetrace/detectors/registry.py", "pulsetrace/study/profiles.yaml"
FIRST = {
    "params.yaml": "profile: demo\nown: {}\ntrain:\n  net:\n    epochs: 4\n    rate: 0.1\n    width: 8\n",
    PROFILES: "profile: [smoke, demo]\ntrain.net.epochs: [1, 4]\ntrain.net.width: [2, 8]\n",
    "dvc.yaml": "stages:\n  train:\n    cmd: python train.py\n    deps:\n      - data/split\n      - stages/train.py\n",
    REGISTRY: 'DETECTORS = {\n    "net": "Net",\n}\n',
    "pulsetrace/signal.py": "LOW = 1\n\n\n\nHIGH = 8\n",
    "pulsetrace/old.py": "OLD = True\n",
    "stages/train.py": "import pulsetrace\n",
}
SECOND = FIRST | {
    "params.yaml": "profile: demo\nown: {}\ntrain:\n  net:\n    epochs: 5\n    rate: 0.2\n    width: 8\n    seeds: 3\n",
    PROFILES: "profile: [smoke, demo]\ntrain.net.epochs: [2, 5]\ntrain.net.width: [3, 8]\ntrain.net.seeds: [1, 3]\n",
    "dvc.yaml": "stages:\n  train:\n    cmd: python -m train\n    deps: [data/code.json, data/split]\n",
    REGISTRY: 'DETECTORS = {\n    "net": "Net",\n    "tree": "Tree",\n}\n',
    "pulsetrace/signal.py": "LOW = 2\n\n\n\nHIGH = 8\n",
    "pulsetrace/old.py": None,
    "pulsetrace/new.py": "NEW = 1\n",
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if text is not None:
            (folder / name).write_text(text)


def edit(study, name, old, new):
    assert old in (study / name).read_text()
    (study / name).write_text((study / name).read_text().replace(old, new))


def state(study):
    files = {path: path.read_bytes() for path in study.rglob("*") if path.is_file() and ".git" not in path.parts}
    return files, git(study, "rev-parse", "HEAD"), git(study, "status", "--short")


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Makes the running release one with these files."""

    def install(version, files):
        shutil.rmtree(tmp_path / "release", ignore_errors=True)
        write(tmp_path / "release", files | {"pyproject.toml": f'[project]\nversion = "{version}"\n'})

    for module in (release, scaffold):
        monkeypatch.setattr(module, "PACKAGE", tmp_path / "release/pulsetrace")
    monkeypatch.setattr(scaffold, "BESIDE_PACKAGE", ("stages", "params.yaml", "dvc.yaml", "pyproject.toml"))
    return install


@pytest.fixture
def study(tmp_path, install):
    """Made by release 0.9.0, with 0.10.0 installed since."""
    install("0.9.0", FIRST)
    scaffold.create_study(tmp_path / "my study")
    install("0.10.0", SECOND)
    return tmp_path / "my study"


def test_an_unedited_study_becomes_a_new_one_and_then_stays(study, tmp_path):
    scaffold.create_study(tmp_path / "new")

    done = upgrade_study(study)

    assert (done.old_version, done.new_version, done.conflicts, done.notes) == ("0.9.0", "0.10.0", [], [])
    assert git(study, "ls-files", "--stage") == git(tmp_path / "new", "ls-files", "--stage")
    before = state(study)
    assert not upgrade_study(study).changed
    assert state(study) == before and before[-1] == ""


def test_edits_survive_two_upgrades_and_untouched_keys_follow_the_profile(study, install, tmp_path):
    smoke = "profile: smoke\nown:\n  ward: {folder: ward}\ntrain:\n  net:\n    epochs: 1\n    rate: 0.1\n    width: 7\n"
    write(study, {"params.yaml": f"{smoke}  tiny:\n    epochs: 9\n", "pulsetrace/detectors/tiny.py": "# mine\n"})
    edit(study, PROFILES, "[2, 8]\n", "[2, 8]\ntrain.tiny.epochs: [9, 20]\n")
    edit(study, REGISTRY, "}", '    "tiny": "Tiny",\n}')
    edit(study, "pulsetrace/signal.py", "HIGH = 8", "HIGH = 9")
    # A source file that `make deps` added, and an input and a stage of the user's.
    edit(
        study,
        "dvc.yaml",
        "/train.py\n",
        "/train.py\n      - pulsetrace/signal.py\n      - ward\n  mine:\n    cmd: ls\n",
    )
    commit(study, "Make it ours")

    done = upgrade_study(study)

    assert done.conflicts == []
    assert done.notes == ["params.yaml: kept your train.net.width: 7; the release has 3"]
    train = {"net": {"epochs": 2, "rate": 0.2, "width": 7, "seeds": 1}, "tiny": {"epochs": 9}}
    params = {"profile": "smoke", "own": {"ward": {"folder": "ward"}}, "train": train}
    assert yaml.safe_load((study / "params.yaml").read_text()) == params
    assert yaml.safe_load((study / "dvc.yaml").read_text())["stages"] == {
        "train": {"cmd": "python -m train", "deps": ["data/code.json", "data/split", "ward"]},
        "mine": {"cmd": "ls"},
    }
    assert (study / REGISTRY).read_text() == SECOND[REGISTRY].replace("}", '    "tiny": "Tiny",\n}')
    assert {"train.tiny.epochs", "train.net.seeds"} <= yaml.safe_load((study / PROFILES).read_text()).keys()

    # In a clone, and to a release that changes only smoke's value, which is in no line of its params.yaml.
    git(tmp_path, "clone", "--quiet", study.name, "clone")
    install("0.11.0", SECOND | {PROFILES: SECOND[PROFILES].replace("[2, 5]", "[3, 5]")})
    done = upgrade_study(tmp_path / "clone")

    train["net"]["epochs"] = 3
    assert (done.old_version, done.conflicts, done.notes) == ("0.10.0", [], [])
    assert yaml.safe_load((tmp_path / "clone/params.yaml").read_text()) == params
    assert (tmp_path / "clone/pulsetrace/signal.py").read_text() == "LOW = 2\n\n\n\nHIGH = 9\n"
    assert (tmp_path / "clone/pulsetrace/detectors/tiny.py").read_text() == "# mine\n"


def test_conflicts_are_reported_with_both_sides_and_can_be_undone_or_settled(study):
    edit(study, "pulsetrace/signal.py", "LOW = 1", "LOW = 7")
    edit(study, "pulsetrace/old.py", "True", "False")
    edit(study, "dvc.yaml", "python train.py", "nice python train.py")
    write(study, {"dvc.lock": "first"})
    commit(study, "Make it ours")
    write(study, {"dvc.lock": "second", "notes.txt": "not in git"})
    before = state(study)

    assert upgrade_study(study).conflicts == ["dvc.yaml", "pulsetrace/old.py", "pulsetrace/signal.py"]

    assert all(line in (study / "pulsetrace/signal.py").read_text() for line in ("LOW = 7", "LOW = 2"))
    assert "cmd: nice python train.py\n=======\n    cmd: python -m train\n" in (study / "dvc.yaml").read_text()
    assert (study / "pulsetrace/old.py").read_text() == "OLD = False\n"
    with pytest.raises(PulsetraceError, match="a git merge is unfinished"):
        upgrade_study(study)
    git(study, "merge", "--abort")
    assert state(study) == before

    conflicts = upgrade_study(study).conflicts
    git(study, "checkout", "--ours", *conflicts)
    commit(study, "Settle them")
    assert not upgrade_study(study).changed


def test_files_that_the_release_does_not_have_may_be_uncommitted(study):
    write(study, {"dvc.lock": "first"})
    commit(study, "Run")
    write(study, {"dvc.lock": "second", "patient.csv": "not for git"})

    upgrade_study(study)

    assert git(study, "status", "--short").splitlines() == ["M dvc.lock", "?? patient.csv"]


@pytest.mark.parametrize(
    ("files", "command", "message"),
    [
        ({"params.yaml": "profile: smoke\n"}, ["status"], "not committed: params.yaml"),
        ({"notes.txt": "half done"}, ["add", "notes.txt"], "not committed: notes.txt"),
        ({"pulsetrace/new.py": "mine", ".gitignore": "new.py"}, ["status"], "overwrite yours.*pulsetrace/new.py"),
        ({"params.yaml": "profile: [\n"}, ["commit", "-am", "Break it"], "params.yaml is not valid YAML"),
        ({"pulsetrace/signal.py": "mine"}, ["commit", "--amend", "--no-edit", "-a"], "edits cannot be told"),
    ],
)
def test_a_study_that_is_not_ready_is_refused_and_unchanged(study, files, command, message):
    write(study, files)
    git(study, *command, env=identity(study))
    before = state(study)

    with pytest.raises(PulsetraceError, match=message):
        upgrade_study(study)

    assert state(study) == before


def test_an_older_release_is_refused(study, install):
    upgrade_study(study)
    install("0.9.0", FIRST)

    with pytest.raises(PulsetraceError, match=r"holds pulsetrace 0\.10\.0, and the installed release is the older"):
        upgrade_study(study)


def test_an_interrupted_upgrade_leaves_the_study_as_it_was(study, monkeypatch):
    monkeypatch.setattr(upgrade, "write_text", lambda path, text: sys.exit(130))
    before = state(study)

    with pytest.raises(SystemExit):
        upgrade_study(study)

    assert state(study) == before and not (study / ".git/MERGE_HEAD").exists()


def test_a_rewritten_history_is_upgraded_from_a_named_base(study, install, tmp_path):
    edit(study, "pulsetrace/signal.py", "HIGH = 8", "HIGH = 9")
    git(study, "commit", "--amend", "--no-edit", "-a", env=identity(study))
    install("0.9.0", FIRST)
    scaffold.create_study(tmp_path / "unedited")
    install("0.10.0", SECOND)
    git(study, "fetch", str(tmp_path / "unedited"))

    assert upgrade_study(study, "FETCH_HEAD").conflicts == []

    assert (study / "pulsetrace/signal.py").read_text() == "LOW = 2\n\n\n\nHIGH = 9\n"
    assert not upgrade_study(study).changed
    with pytest.raises(PulsetraceError, match="'nothing' is no commit"):
        upgrade_study(study, "nothing")


def test_a_study_made_from_another_studys_code_is_not_taken_for_a_release(study, monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        for module in (release, scaffold):
            patch.setattr(module, "PACKAGE", study / "pulsetrace")
        scaffold.create_study(tmp_path / "second")

    with pytest.raises(PulsetraceError, match="edits cannot be told"):
        upgrade_study(tmp_path / "second")


def test_edits_and_paths_follow_a_file_that_moved_and_was_rewritten(tmp_path, install):
    old, new = "pulsetrace/detectors/layers.py", "pulsetrace/training/layers.py"
    lines = [f"A{at} = {at}\n" for at in range(20)]
    install("0.9.0", FIRST | {old: "".join(lines), "pulsetrace/net.py": "A = 1\n\n\nB = 1\n"})
    scaffold.create_study(study := tmp_path / "study")
    rewritten = "".join([*lines[:3], *(line.replace("A", "OTHER") for line in lines[3:])])
    install("0.10.0", FIRST | {new: rewritten, "pulsetrace/net/__init__.py": "A = 1\n\n\nB = 2\n"})
    edit(study, old, "A0 = 0", "A0 = 7")
    edit(study, "pulsetrace/net.py", "A = 1", "A = 7")
    edit(study, "dvc.yaml", "data/split", old)
    commit(study, "Make it ours")
    write(study, {"pulsetrace/sources/datasets/mine.csv": "file\n"})
    with pytest.raises(PulsetraceError, match=r"not committed: pulsetrace/sources/datasets/mine\.csv"):
        upgrade_study(study)
    commit(study, "Add a dataset")

    assert upgrade_study(study).conflicts == []

    assert (study / new).read_text() == rewritten.replace("A0 = 0", "A0 = 7") and not (study / old).exists()
    assert (study / "pulsetrace/net/__init__.py").read_text() == "A = 7\n\n\nB = 2\n"
    assert (study / "pulsetrace/datasets/mine.csv").is_file() and new in (study / "dvc.yaml").read_text()
    assert git(study, "status", "--short") == ""


def test_an_edit_to_the_second_address_of_a_file_is_not_lost(tmp_path, install):
    pointer, code = "pulsetrace/reporting/drawing/settings.py", "pulsetrace/study/figure_settings.py"
    new = "pulsetrace/study/sections/figures.py"
    install("0.9.0", FIRST | {pointer: "from elsewhere import DPI\n", code: "DPI = 100\n"})
    scaffold.create_study(study := tmp_path / "study")
    install("0.10.0", FIRST | {new: "DPI = 100\n"})
    edit(study, pointer, "import DPI", "import DPI, MINE")
    edit(study, code, "100", "300")
    commit(study, "Make it ours")

    assert upgrade_study(study).conflicts == [pointer]

    assert "MINE" in (study / pointer).read_text() and (study / new).read_text() == "DPI = 300\n"


@pytest.mark.parametrize(("cohort", "models"), [("wrist", ["rule"]), ("null", [])])
def test_a_releases_new_model_joins_only_a_study_that_has_a_training_cohort(cohort, models):
    base = "profile: demo\ncohorts:\n  train: wrist\ntrain:\n  net:\n    epochs: 4\n"
    ours = f"profile: demo\ncohorts:\n  train: {cohort}\ntrain: {{}}\n"
    files = {"params.yaml": (base, ours, base + "  rule:\n    threads: 1\n"), PROFILES: ("profile: [demo]\n",) * 3}
    assert list(yaml.safe_load(merge_params(files.get).text)["train"]) == models
