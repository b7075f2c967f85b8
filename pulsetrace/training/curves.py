"""Learning curves, for `dvc plots`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from pulsetrace.files import write_text

CURVES = Path("reports/curves")


def write_curve(name: str, history: Sequence[Mapping[str, float]]) -> None:
    rows = [",".join(history[0]), *(",".join(f"{value:.6g}" for value in row.values()) for row in history)]
    write_text(CURVES / f"{name}.csv", "\n".join(rows) + "\n")
