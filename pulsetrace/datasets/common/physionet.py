"""The licence, credit and file layout that PhysioNet's datasets have in common."""

from collections.abc import Iterable
from pathlib import Path

from pulsetrace.datasets.common.description import Dataset, Files
from pulsetrace.download.settings import RecordSettings

LICENCE = "ODC-By 1.0"
CREDIT = "PhysioNet, Goldberger et al. (2000)"
CHECKSUM_LIST = "SHA256SUMS.txt"


def ingredient(title: str, credit: str, labels: str, files: Files) -> Dataset:
    """Describe a PhysioNet dataset that the hybrid cohort is made from, with PhysioNet's licence and credit."""
    return Dataset(title, "ingredient", LICENCE, f"{credit}; {CREDIT}", labels, RecordSettings, files)


def annotation_files(database: str, records: Iterable[str], suffixes: Iterable[str] = ("hea", "atr")) -> Files:
    """List the header and annotation files of an ECG database's version 1.0.0. The ECG itself is not needed."""
    pins = dict.fromkeys(f"{record}.{suffix}" for record in records for suffix in suffixes)
    return Files(pins, "1.0.0", home=f"{database}/1.0.0", checksum_list=CHECKSUM_LIST, fault=_wfdb_fault)


def _wfdb_fault(path: Path) -> str | None:
    content = path.read_bytes()
    if path.suffix != ".hea":
        whole = len(content) % 2 == 0 and content.endswith(b"\0\0")
        return None if whole else "it lacks the mark that ends an annotation file"
    first = next((line.split() for line in content.splitlines() if line.strip() and not line.startswith(b"#")), [])
    whole = first[:1] == [path.stem.encode()] and content.endswith(b"\n")
    return None if whole else f"it is not the whole header of record {path.stem}"
