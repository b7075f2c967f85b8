"""The small tables that come with the package: checksums and labels."""

import csv
from pathlib import Path


def read_table(path: Path) -> list[dict[str, str]]:
    """A CSV file that comes with the package, less its lines of credit."""
    return list(csv.DictReader(line for line in path.read_text("utf-8").splitlines() if not line.startswith("#")))


def read_pins(path: Path) -> dict[str, str]:
    """From a table of `file` and `sha256`."""
    return {row["file"]: f"sha256:{row['sha256']}" for row in read_table(path)}
