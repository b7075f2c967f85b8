"""Read the small tables of checksums and labels that come with the package."""

import csv
from pathlib import Path


def read_table(path: Path) -> list[dict[str, str]]:
    """Read the rows of a CSV file that comes with the package, skipping the comment lines that credit its source."""
    return list(csv.DictReader(line for line in path.read_text("utf-8").splitlines() if not line.startswith("#")))


def read_pins(path: Path) -> dict[str, str]:
    """Read each file's pinned checksum from a table with the columns `file` and `sha256`."""
    return {row["file"]: f"sha256:{row['sha256']}" for row in read_table(path)}
