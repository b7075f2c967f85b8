"""Render reports/index.html, a self-contained page that loads nothing from the network."""

import base64
import io
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from pulsetrace._intake.doubts import in_folder, open_doubts, summaries
from pulsetrace.datasets.stanford._recognising import UNRECOGNISED
from pulsetrace.files import read_json
from pulsetrace.graph import Graph, load_graph
from pulsetrace.reporting.page.dag import draw_graph
from pulsetrace.reporting.page.lineage import libraries, lineage
from pulsetrace.reporting.page.redact import redacted
from pulsetrace.reporting.page.rendering import TEMPLATES, render
from pulsetrace.reporting.page.slider import SLIDER_COLUMNS, slider_data
from pulsetrace.reporting.paths import FIGURES_INDEX, FORMAT_VERSION, REPORT, TABLES_INDEX
from pulsetrace.reporting.results import REDUCED, Results, data_kind
from pulsetrace.reporting.tabulation.formats import one_line
from pulsetrace.settings import PARAMS, read_params

TERMINAL_COLUMNS = 100


def _yaml(content: Any) -> str:
    text, yaml = io.StringIO(), YAML(typ="safe")
    yaml.default_flow_style = False
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.dump(content, text)
    return text.getvalue()


def _embedded(root: Path, figure: Mapping[str, Any]) -> dict[str, Any]:
    return {**figure, "base64": base64.b64encode((root / figure["files"][0]).read_bytes()).decode()}


def _kind(facts: Mapping[str, Any]) -> str:
    return "unknown" if facts["title"].endswith(UNRECOGNISED) else data_kind(facts)


def _headline(table: Mapping[str, Any], model: str) -> list[dict[str, Any]]:
    """The model's cells in Table 4 or 5, on all windows, as far as the table has them."""
    line = next((line for line in table["lines"] if line["key"] == f"{model} all"), None)
    if line is None:
        return []
    cells = {
        column["key"]: column | {"cell": cell} for column, cell in zip(table["columns"], line["cells"], strict=True)
    }
    return [cells[key] for key in ("auc", "f1", "sensitivity", "specificity") if key in cells]


def closing_words(root: Path) -> str:
    """Return the text that a run prints at its end: the main result, any warnings and the report's path."""
    index = read_json(root / TABLES_INDEX, FORMAT_VERSION)
    paragraphs = [textwrap.fill(one_line(text), TERMINAL_COLUMNS) for text in index.get("summary", [])]
    if any(REDUCED in text for text in paragraphs):
        paragraphs.append(f"{REDUCED} Reduced from its full settings, or otherwise changed. The tables say how.")
    paragraphs += (f"warning: {doubt}" for doubt in open_doubts(in_folder(root)))
    return "\n\n".join(["", *paragraphs, f"The report is {(root / REPORT).resolve()}"]).removeprefix("\n")


def render_report(root: Path) -> str:
    return _render_report(root, load_graph(root))


def _render_report(root: Path, graph: Graph, bundled: str = "") -> str:
    """Render the report. For the copy in a bundle, `bundled` is the notice at the top of the page."""
    index = read_json(root / TABLES_INDEX, FORMAT_VERSION)
    results = Results(root, index["settings"].get("specificity"))
    figures = read_json(root / FIGURES_INDEX, FORMAT_VERSION)["figures"]
    settings, params = index["settings"], redacted(read_params(root / PARAMS))
    main_model, external = settings["main_model"], results._main_sets[0]
    results.require(main_model, "tables.main_model")
    # An empty table keeps its files, for programs that read them, but is not shown on the page.
    tables = {name: table for name, table in index["tables"].items() if table["lines"]}
    return render(
        TEMPLATES / "report.html",
        profile=params.get("profile"),
        main_model=results.label(main_model),
        main_notes=results.model_notes([main_model], averaged=True),
        summary=index.get("summary", []),
        simulated=[results.sets[name]["title"] for name in results.externals if results.sets[name]["simulated"]],
        real=[results.sets[name]["title"] for name in results.externals if not results.sets[name]["simulated"]],
        data_kind=_kind,
        external=results.sets[external],
        external_name=results.set_name(external),
        external_caveat=results.caveat(external),
        caveats=results.caveats([*results.externals, *results.with_role("test")]),
        role_name=results.role_name,
        caveat=results.caveat,
        sets=results.sets,
        intake=summaries(in_folder(root)),
        headline=_headline(index["tables"]["table5" if results.externals else "table4"], main_model),
        tables={name: table | {"lineage": lineage(results, table)} for name, table in tables.items()},
        figures={name: _embedded(root, figure) for name, figure in figures.items()},
        slider=slider_data(results, main_model, [*settings["test_thresholds"], *settings["external_thresholds"]]),
        slider_columns=SLIDER_COLUMNS,
        dag=draw_graph(graph),
        bundled=bundled,
        params=_yaml(params),
        libraries=libraries(results),
    )
