"""Present scores as text for a terminal, as HTML for a notebook, and as files in a folder."""

import base64
import io
import textwrap
from collections.abc import Collection, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from pulsetrace.errors import PulsetraceError
from pulsetrace.files import atomic_file, read_json, write_json, write_text
from pulsetrace.reporting.benchmark import Benchmark
from pulsetrace.reporting.page.rendering import render
from pulsetrace.reporting.results import REDUCED
from pulsetrace.reporting.tabulation.formats import one_line, shown, to_csv, to_latex, to_markdown
from pulsetrace.reporting.tabulation.table import Table
from pulsetrace.study.sections.figures import FigureSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pulsetrace.reporting.drawing.style import Plot

FORMAT_VERSION = 1
RECORD, PAGE = "scores.json", "index.html"
_VECTORS = ("pdf", "svg")
_PREDICTIONS = "predictions.parquet"
TEMPLATES = Path(__file__).with_name("templates")
DPI, TERMINAL_COLUMNS = 130, 110
#: The columns that are shown in a terminal, which has no room for the rest.
BRIEF = ("label", "value", "people", "auc", "true_af_at_2", "true_af", "false_af", "decided", "remark")
Words = Mapping[str, Any]


class _Figures:
    """A score's figures. Each is drawn once, whether it is shown, saved or both."""

    def __init__(self, benchmark: Benchmark) -> None:
        self._benchmark = benchmark

    @cached_property
    def _drawn(self) -> "list[tuple[Plot, bytes]]":
        from pulsetrace.reporting.drawing import style
        from pulsetrace.reporting.drawing._shared import shared_plots

        benchmark, results, drawn = self._benchmark, self._benchmark.results, []
        main = benchmark.settings.main_model
        limit = results.abstention_threshold(main, None) or FigureSettings().threshold
        with _styled():
            for plot in shared_plots(benchmark, main, limit, benchmark._main_models):
                style.add_title_and_note(plot, results)
                drawn.append((plot, _png(plot.figure)))
        return drawn

    def views(self) -> dict[str, Any]:
        """Return each figure's title, caption, notes and image, in the form that the HTML templates take."""
        return {
            plot.name: {"title": plot.title, "caption": plot.caption, "notes": plot.notes(self._benchmark.results)}
            | {"files": [f"{plot.name}.png"], "base64": base64.b64encode(png).decode()}
            for plot, png in self._drawn
        }

    def files(self) -> dict[str, bytes]:
        from pulsetrace.reporting.drawing.style import _image

        with _styled():
            others = {f"{it.name}.{end}": _image(it.figure, end, DPI) for it, _ in self._drawn for end in _VECTORS}
        return {f"{plot.name}.png": png for plot, png in self._drawn} | others


def _styled() -> AbstractContextManager[Any]:
    import matplotlib.style  # slow to import

    from pulsetrace.reporting.drawing.style import STYLE

    return matplotlib.style.context(["default", STYLE])


def _png(figure: "Figure") -> bytes:
    from pulsetrace.reporting.drawing.style import _image

    return _image(figure, "png", DPI)


def benchmark_figure(benchmark: Benchmark) -> "Figure":
    from pulsetrace.reporting.drawing.benchmark import benchmark_plot
    from pulsetrace.reporting.drawing.style import add_title_and_note

    with _styled():
        plot = benchmark_plot(benchmark)
        add_title_and_note(plot, benchmark.results)
    # A notebook shows only pyplot's figures by itself, and pyplot would keep this one for ever.
    plot.figure._repr_png_ = partial(_png, plot.figure)  # type: ignore[attr-defined]
    return plot.figure


def _grids(table: Table) -> str:
    """Render a table as text, with a grid for each group of rows and without the confidence intervals."""
    places = [at for at, column in enumerate(table.columns) if column.key in BRIEF]
    text = io.StringIO()
    console = Console(file=text, width=TERMINAL_COLUMNS, force_jupyter=False, color_system=None)
    for group in dict.fromkeys(line.group for line in table.lines):
        rows = [line.cells for line in table.lines if line.group == group]
        filled = [at for at in places if any(row[at][0] for row in rows)]
        grid = Grid(box=None, pad_edge=False)
        for at in filled:
            grid.add_column(Text(table.columns[at].heading), justify="right" if table.columns[at].style else "left")
        for row in rows:
            grid.add_row(*(Text(one_line(row[at][0])) for at in filled))
        console.print(Text(one_line(group)), grid, "", sep="\n")
    return text.getvalue()


def as_text(benchmark: Benchmark, table: Table, words: Words, subgroups: Table | None = None) -> str:
    """Return the summary for a terminal. `subgroups` is shown only for the models that its forest plot shows."""
    text = _grids(table)
    if subgroups:
        rows = zip(subgroups.lines, subgroups.records, strict=True)
        main = [line for line, record in rows if record["model"] in benchmark._singled_out(record["cohort"])]
        text += _grids(replace(subgroups, lines=main))
    reduced = [f"{REDUCED} Reduced from its full settings."] * (REDUCED in text)
    paragraphs = [*words["summary"], *reduced, *words["notes"], words["citation"]]
    return text + "\n\n".join(textwrap.fill(one_line(one), TERMINAL_COLUMNS) for one in paragraphs)


def _view(table: Table, yours: Collection[str]) -> dict[str, Any]:
    """Prepare a table for the HTML templates, and mark the rows of the user's own models.

    A line's key is its model's name, followed by one word for its cohort or its view.
    """
    view = shown(table)
    lines = [line | {"yours": line["key"].rpartition(" ")[0] in yours} for line in view["lines"]]
    return view | {"title": table.title, "lines": lines}


def as_fragment(
    table: Table, yours: Sequence[str], words: Words, more: Sequence[Table] = (), pictures: _Figures | None = None
) -> str:
    """Return the HTML that a notebook shows."""
    views, figures = {one.name: _view(one, yours) for one in more if one.lines}, pictures.views() if pictures else {}
    return render(TEMPLATES / "notebook.html", table=_view(table, yours), tables=views, figures=figures, **words)


def save(
    folder: Path,
    benchmark: Benchmark,
    tables: Mapping[str, Table],
    yours: Sequence[str],
    words: Words,
    record: Words,
    *,
    pictures: _Figures | None = None,
    predictions: pd.DataFrame | None = None,
) -> Path:
    """Write the tables, figures and report into `folder`, and return the report's path.

    Files from an earlier call are replaced or removed. No other file is touched.
    """
    texts: dict[str, str] = {}
    for name, table in tables.items():
        texts |= {f"{name}.md": to_markdown(table), f"{name}.tex": to_latex(table)}
        if not name.startswith("comparisons_"):  # its rows are in comparisons.csv
            texts[f"{name}.csv"] = to_csv(table.records, table.leading)
    pictures = pictures or _Figures(benchmark)
    binary, figures = pictures.files(), pictures.views()
    if predictions is not None:
        binary[_PREDICTIONS] = predictions.to_parquet(index=False)
    views = {name: _view(table, yours) for name, table in tables.items() if table.lines}
    titles = [benchmark.results.label(model) for model in yours]
    texts[PAGE] = render(TEMPLATES / "scores.html", tables=views, figures=figures, yours=titles, **words)

    earlier = set(read_json(folder / RECORD, FORMAT_VERSION).get("files", ())) if (folder / RECORD).exists() else set()
    files = [*texts, *binary]
    if theirs := [file for file in files if file not in earlier and (folder / file).exists()]:
        raise PulsetraceError(f"{folder / theirs[0]} is there already, and is no earlier score. Give another folder.")
    for stale in (path for path in folder.glob("*") if path.name in earlier.difference(files)):
        stale.unlink()
    # Write the list of files first, so that after an interruption the next call knows which files are its own.
    write_json(folder / RECORD, {"format_version": FORMAT_VERSION, **record, "notes": words["notes"], "files": files})
    for file, content in binary.items():
        with atomic_file(folder / file) as part:
            part.write_bytes(content)
    for file, text in texts.items():
        write_text(folder / file, text)
    return folder / PAGE
