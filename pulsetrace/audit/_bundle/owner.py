"""What stays with a bundle's owner: the key, the list of names, and the record of each ZIP's SHA-256."""

import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pulsetrace.errors import PulsetraceError
from pulsetrace.files import SCRATCH, atomic_file, read_json, write_json
from pulsetrace.progress import log
from pulsetrace.study.git import GitError, git

FORMAT_VERSION = 1
KEY, NAME_LISTS = SCRATCH / "bundle.key", SCRATCH / "bundles"
RECORD = Path("bundles.json")
KEY_BYTES = 32


def read_key(root: Path, given: Path | None) -> bytes:
    """The study's own key is made when it is first needed."""
    path = (given or root / KEY).resolve()
    if given is None and not path.exists():
        if any(entry["key"] for entry in recorded(root)):
            raise PulsetraceError(
                f"{KEY} is missing, but {RECORD} lists bundles that were made with a key. Copy that file here, or "
                "give it with --key. If it is lost, put 64 new random characters into that file; every name changes."
            )
        with atomic_file(path) as partial:
            partial.touch(0o600)
            partial.write_text(f"{secrets.token_hex(KEY_BYTES)}\n")
        log(f"Made the key {KEY}. Keep a copy, and send it to no one who gets a bundle.")
    if path.is_relative_to(git(root, "rev-parse", "--show-toplevel")):
        try:
            git(root, "check-ignore", "--quiet", "--", str(path))
        except GitError:
            raise PulsetraceError(f"git would share the key {path}. Move it, or add it to .gitignore.") from None
    if len(key := path.read_bytes().strip()) < KEY_BYTES:
        raise PulsetraceError(f"the key {path} is short enough to guess. Give at least {KEY_BYTES} random characters.")
    return key


def recorded(root: Path) -> list[dict[str, Any]]:
    try:
        return read_json(root / RECORD, FORMAT_VERSION)["bundles"] if (root / RECORD).exists() else []
    except (PulsetraceError, KeyError):
        raise PulsetraceError(f"{RECORD} is damaged, or of a later release. Restore it from git.") from None


def record(root: Path, entry: Mapping[str, Any], names: Mapping[str, Any]) -> None:
    """`names` has the real name behind each one in the bundle."""
    from filelock import FileLock

    (root / NAME_LISTS).mkdir(mode=0o700, parents=True, exist_ok=True)
    listed = {"format_version": FORMAT_VERSION, "sha256": entry["sha256"], "names": names}
    write_json(root / NAME_LISTS / f"{entry['sha256']}.json", listed)
    with FileLock(root / SCRATCH / "bundles.lock"):
        if all(it["sha256"] != entry["sha256"] for it in recorded(root)):
            write_json(root / RECORD, {"format_version": FORMAT_VERSION, "bundles": [*recorded(root), entry]})


def look_up(root: Path, name: str) -> dict[str, str] | None:
    """The `real` name and the `cohort` behind a new name, if a bundle that was made here has it."""
    for file in sorted((root / NAME_LISTS).glob("[!.]*.json")):
        if (found := read_json(file, FORMAT_VERSION)["names"].get(name)) and found["real"] != name:
            return found
    return None
