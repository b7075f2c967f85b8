"""The size of a finished study's bundle, and the time to write and verify it: python -m benchmarks.bundle STUDY

It also searches every member for the study's ids and file names. The study gains an entry in bundles.json.
"""

import hashlib
import json
import secrets
import sys
import tempfile
import zipfile
from collections import Counter
from pathlib import Path

from benchmarks.measure import measure
from pulsetrace.audit._bundle.owner import NAME_LISTS
from pulsetrace.deploy.hardware import hardware
from tests.audit.bundles import found_in

#: -P, so that the study's own copy of the package is not the one that runs.
COMMAND = (sys.executable, "-P", "-m", "pulsetrace")
#: A shorter name, or one without a letter and a digit, turns up by chance. Of the rest, so many are searched for.
SHORTEST, SEARCHED = 7, 400


def distinctive(names: dict[str, dict[str, str]]) -> list[str]:
    reals = sorted({it["real"] for name, it in names.items() if not name.startswith("group")})
    reals = [it for it in reals if len(it) >= SHORTEST and any(map(str.isdigit, it)) and any(map(str.isalpha, it))]
    return reals[:: len(reals) // SEARCHED + 1]


def main(study: Path) -> None:
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        out, key = Path(folder, "run.zip"), Path(folder, "key")
        key.write_text(secrets.token_hex(32))
        print(f"bundle: {measure([*COMMAND, 'bundle', out, '--key', key], study)}")
        verified = measure([*COMMAND, "verify", out], Path(folder), {"PATH": ""})
        print(f"verify: {verified}\n{verified.stdout}")
        print(f"audit: {measure([*COMMAND, 'audit', out], Path(folder), {'PATH': ''})}")
        sizes: Counter[str] = Counter()
        with zipfile.ZipFile(out) as archive:
            for member in archive.infolist():
                sizes["/".join(member.filename.split("/")[:2])] += member.compress_size
        largest = ", ".join(f"{name} {size / 1e6:.1f}" for name, size in sizes.most_common(4))
        print(f"size: {out.stat().st_size / 1e6:.1f} MB ({largest})")
        listed = study / NAME_LISTS / f"{hashlib.sha256(out.read_bytes()).hexdigest()}.json"
        names = distinctive(json.loads(listed.read_text(encoding="utf-8"))["names"])
        print(f"of {len(names):,} real names, it holds: {found_in(out, names) or 'none'}")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
