import hashlib

import pytest

from pulsetrace.audit.staleness import has_hash
from pulsetrace.errors import PulsetraceError
from pulsetrace.study.fingerprints import Fingerprints, file_fingerprint
from pulsetrace.study.imports import source_files
from tests.studies import ROOT

SOURCE = '''"""A module."""
LIMIT = 1


def clip(value=None):
    """A function."""
    return min(value, LIMIT), "text"
'''


def fingerprint(text):
    return file_fingerprint("pulsetrace/one.py", text.encode())


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("A module.", "Other words."),
        ('    """A function."""\n', ""),
        ("LIMIT = 1", "LIMIT=(1)  # why"),
        ('"text"', "'te' 'xt'"),
        ("\n", "\r\n"),
    ],
)
def test_what_does_not_change_the_meaning_does_not_count(old, new):
    assert fingerprint(SOURCE.replace(old, new)) == fingerprint(SOURCE)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= 1", "= 2"),
        ("= 1", "= 1.0"),
        ("= 1", "= True"),
        ("= 1", "= '1'"),
        ("=None", ""),
        ("text", ""),
        ("min", "max"),
    ],
)
def test_what_may_change_it_counts(old, new):
    assert fingerprint(SOURCE.replace(old, new)) != fingerprint(SOURCE)


@pytest.fixture
def root(tmp_path):
    files = {
        "pulsetrace/__init__.py": '"""Only a docstring."""',
        "pulsetrace/part/__init__.py": "",
        "pulsetrace/part/one.py": "def late():\n    from . import two\n    from ..three import X\nA = 'a.csv', 'pages'",
        "pulsetrace/part/two.py": "X = 1",
        "pulsetrace/three.py": "X = 1",
        "pulsetrace/part/unused.py": "X = 'b.csv'",
        **dict.fromkeys(f"pulsetrace/part/{name}" for name in ("a.csv", "b.csv", "two_sizes.csv", ".DS_Store")),
        **dict.fromkeys(f"pulsetrace/part/pages/{name}" for name in ("page.html", "page.html~")),
    }
    write(tmp_path, {name: text or "" for name, text in files.items()})
    return tmp_path


def test_imports_and_their_data_files_and_templates_count(root):
    before = Fingerprints(root).of("pulsetrace.part.one")
    names = ["part/a.csv", "part/one.py", "part/pages/page.html", "part/two.py", "part/two_sizes.csv", "three.py"]
    assert list(before) == [f"pulsetrace/{name}" for name in names]

    (root / "pulsetrace/part/pages/page.html").write_text("<p>")
    after = Fingerprints(root).of("pulsetrace.part.one")
    assert [name for name in after if after[name] != before[name]] == ["pulsetrace/part/pages/page.html"]


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


OWN = {
    "lab/__init__.py": "from . import near",
    "lab/near.py": "X = 1",
    "lab/unused.py": "X = 1",
    "single.py": "import numpy, json",
    "space/inner/model.py": "from ..shared import X",
    "space/shared.py": "X = 1",
    "starred/__init__.py": "__all__ = ['listed']",
    "starred/listed.py": "X = 1",
    "src/editable/__init__.py": "X = 1",
    ".venv/lib/site-packages/library.py": "X = 1",
}


@pytest.mark.parametrize(
    ("code", "files"),
    [
        ("import lab", ["lab/__init__.py", "lab/near.py"]),
        ("def late():\n    from single import X", ["single.py"]),
        ("from space.inner import model", ["space/inner/model.py", "space/shared.py"]),
        ("from starred import *", ["starred/__init__.py", "starred/listed.py"]),
        ("import importlib\nimportlib.import_module('single')", ["single.py"]),
        ("import editable", ["src/editable/__init__.py"]),
        ("import library", []),
    ],
)
def test_every_import_that_resolves_in_the_study_counts(code, files, tmp_path, monkeypatch):
    write(tmp_path, OWN | {"stages/mine.py": code})
    for folder in ("src", ".venv/lib/site-packages"):
        monkeypatch.syspath_prepend(tmp_path / folder)
    prints = Fingerprints(tmp_path)
    assert prints.of("stages.mine").keys() == {"stages/mine.py", *files} and not prints.imports.unfollowed


DATA = ("lab/weights/w.npy", "lab/notes.txt", "config/a.json", "config/b.json", "limits.json", "params.yaml")
DATA += ("data/mine.csv", "data/mine/table.csv", "data/split/split.json", "data/earlier/store.json")


@pytest.mark.parametrize(
    ("code", "files"),
    [
        ("Path(__file__).parents[1] / 'weights' / 'w.npy'", ["lab/weights/w.npy"]),
        ("open('limits.json')", ["limits.json"]),
        ("open('config/a.json')", ["config/a.json"]),
        ("ROOT / 'config' / 'a.json'", ["config/a.json"]),
        ("open(f'config/{name}.json')", ["config/a.json", "config/b.json"]),
        ("Path('config').glob('*')", ["config/a.json", "config/b.json"]),
        ("{'config': 1}", []),
        ("Path('data') / 'mine.csv', 'data/mine/table.csv'", ["data/mine.csv", "data/mine/table.csv"]),
        ("'data/split/split.json', 'params.yaml', Path('data/earlier') / 'store.json'", []),
        ("'/', '../', './', '/usr/', 'a\\0/', '" + "long" * 99 + "/a/b'", []),
    ],
)
def test_the_data_files_that_own_code_names_count_but_no_output(code, files, tmp_path):
    write(tmp_path, dict.fromkeys(DATA, "") | {"lab/sub/model.py": f"X = {code}"})
    assert Fingerprints(tmp_path, ["data/split"]).of("lab.sub.model").keys() == {"lab/sub/model.py", *files}


@pytest.mark.parametrize(
    ("code", "warning"),
    [
        ("import importlib\nimportlib.import_module(f'lab.{name}')", "line 2: import_module loads code by"),
        ("import runpy\nrunpy.run_path('x.py')", "line 2: run_path loads code by"),
        ("import sys\nsys.path.append('vendor')", "line 2: sys.path"),
        ("import nowhere.at_all", "imports nowhere, which is neither in the study nor installed"),
        ("import next_door", "imports next_door, which lies outside the study"),
    ],
)
def test_an_import_that_cannot_be_followed_is_named(code, warning, tmp_path, monkeypatch):
    write(tmp_path, {"study/stages/mine.py": code, "other/next_door.py": ""})
    monkeypatch.syspath_prepend(tmp_path / "other")
    prints = Fingerprints(tmp_path / "study")
    prints.of("stages.mine")
    (sentence,) = prints.imports.unfollowed
    assert sentence.startswith("stages/mine.py") and warning in sentence


def test_a_syntax_error_is_named_with_its_line(root):
    (root / "pulsetrace/three.py").write_text("\nX = (")
    with pytest.raises(PulsetraceError, match=r"three.py, line 2"):
        Fingerprints(root).of("pulsetrace.part.one")


def test_the_audit_reads_the_hashes_of_older_locks_and_plans():
    content = SOURCE.encode()
    for recorded in (hashlib.sha256(content).hexdigest(), f"md5:{hashlib.md5(content).hexdigest()}"):
        assert has_hash("one.py", content, recorded) and not has_hash("one.py", content + b"#", recorded)


def test_a_new_line_in_the_table_of_old_addresses_reruns_nothing():
    assert "pulsetrace/compat/addresses.py" not in source_files("stages.train", ROOT)
