"""Where a study's reports are, relative to its root."""

from pathlib import Path

#: The format version of tables.json and figures.json.
FORMAT_VERSION = 1
TABLES = Path("reports/tables")
TABLES_INDEX = TABLES / "tables.json"
METRICS = Path("reports/metrics.json")
FIGURES = Path("reports/figures")
FIGURES_INDEX = FIGURES / "figures.json"
PLOTS = Path("reports/plots")
REPORT = Path("reports/index.html")
