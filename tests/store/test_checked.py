"""No result and no cache may rest on a checksum that a file merely states."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from pulsetrace import _checked, files
from pulsetrace.errors import PulsetraceError
from pulsetrace.signal.raw import RawInput
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.listing import _checked_sources, write_sources
from pulsetrace.store.prepare import add_recording
from pulsetrace.store.recording import Recording, SourceFile
from pulsetrace.store.windows import WindowStore
from pulsetrace.store.writer import write_store


@pytest.fixture
def folder(tmp_path):
    with write_store(tmp_path / "store", "One", simulated=True) as writer:
        add_recording(writer, Recording(np.sin(np.arange(5000) / 7), 50, subject="a", rhythm=0), PrepareSettings())
    return tmp_path / "store"


def damage(path):
    """In place, and with the size and the time of modification as they were."""
    before = path.stat()
    while path.stat().st_ctime_ns == before.st_ctime_ns:  # the disk's clock is coarse
        with path.open("r+b") as stream:
            stream.seek(before.st_size // 2)
            stream.write(b"\1" * 100)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(
    ("file", "read"),
    [
        ("windows-00000.arrow", lambda store: store.read("signal", np.arange(2))),
        ("raw.f32", lambda store: store.select().raw(RawInput(seconds=10, fs_hz=50))),
    ],
)
def test_a_damaged_file_is_refused_also_by_a_store_that_has_read_it_before(folder, file, read):
    store, sound = WindowStore(folder), (folder / file).read_bytes()
    before = read(store)
    damage(folder / file)
    for opened in (store, WindowStore(folder)):
        with pytest.raises(PulsetraceError, match=f"{file} is missing or damaged"):
            read(opened)
    (folder / file).write_bytes(sound)
    np.testing.assert_array_equal(read(store), before)


def test_a_description_cannot_keep_its_digest_for_other_shards(folder):
    damage(folder / "windows-00000.arrow")
    with pytest.raises(PulsetraceError, match="damaged"):
        _ = WindowStore(folder).index
    facts = json.loads((folder / "store.json").read_text())
    facts["shards"][0]["sha256"] = files.file_digest(folder / "windows-00000.arrow")
    files.write_json(folder / "store.json", facts)
    with pytest.raises(PulsetraceError, match="its digest is not that of its shards"):
        WindowStore(folder)


def test_a_raw_file_must_be_what_its_listing_says(tmp_path):
    (tmp_path / "a").write_bytes(bytes(400))
    source = SourceFile("a", "server", "1", f"md5:{files.file_digest(tmp_path / 'a', 'md5')}", "MIT")
    write_sources(tmp_path, [source])
    assert _checked_sources(tmp_path) == [source]
    damage(tmp_path / "a")
    with pytest.raises(PulsetraceError, match="damaged"):
        _checked_sources(tmp_path)


def test_the_stages_of_a_study_hash_a_large_file_once_until_it_changes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / ".dvc").mkdir()
    (large := tmp_path / "large").write_bytes(bytes(_checked.LARGE_BYTES))
    checksum, hashed = f"sha256:{files.file_digest(large)}", []
    monkeypatch.setattr(_checked, "file_digest", lambda *given: hashed.append(1) or files.file_digest(*given))

    def stages(count, settled_s):
        monkeypatch.setattr(_checked, "SETTLED_S", settled_s)
        for _ in range(count):
            _checked._digest.cache_clear()
            _checked.check_file(large, checksum)
        return len(hashed)

    assert stages(2, settled_s=1000) == 2
    assert stages(3, settled_s=0) == 3
    damage(large)
    with pytest.raises(PulsetraceError, match="damaged"):
        stages(1, settled_s=0)


def test_the_next_write_clears_what_a_killed_one_left_and_spares_a_running_one(tmp_path):
    program = """
import os, pathlib
from pulsetrace.files import atomic_file, atomic_folder
with atomic_file(pathlib.Path("page.html")) as file, atomic_folder(pathlib.Path("store")) as folder:
    file.write_text("signal"), (folder / "shard").write_text("signal"), os.kill(os.getpid(), 9)
"""
    assert subprocess.run([sys.executable, "-c", program], cwd=tmp_path).returncode == -signal.SIGKILL
    assert len(list(tmp_path.glob(".partial-*"))) == 2
    others = {".partial-999999999@00000000-of-another-machine", ".partial-notes"}
    for name in (*others, ".partial-999999999-of-an-earlier-release"):
        (tmp_path / name).touch()

    with files.atomic_file(tmp_path / "first") as running:
        running.write_text("kept")
        files.write_text(tmp_path / "second", "")

    assert {path.name for path in tmp_path.iterdir()} == {"first", "second", *others}
    assert (tmp_path / "first").read_text() == "kept"
