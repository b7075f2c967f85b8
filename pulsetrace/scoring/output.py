"""Scores for a terminal, a notebook and a folder."""

import base64
import io
import textwrap
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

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

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pulsetrace.reporting.drawing.style import Plot

FORMAT_VERSION = 1
RECORD, PAGE = "scores.json", "index.html"
TEMPLATES = Path(__file__).with_name("templates")
DPI, TERMINAL_COLUMNS = 130, 110
#: What a terminal has room for.
BRIEF = ("label", "auc", "true_af_at_2", "true_af", "false_af", "decided")
Words = Mapping[str, Any]


def _plots(benchmark: Benchmark, *, rhythms: bool) -> "list[Plot]":
    import matplotlib.style  # slow to import

    from pulsetrace.reporting.drawing import style
    from pulsetrace.reporting.drawing.benchmark import benchmark_plot, rhythm_plots

    with matplotlib.style.context(["default", style.STYLE]):
        plots = [benchmark_plot(benchmark), *(rhythm_plots(benchmark) if rhythms else ())]
        for plot in plots:
            style.add_words(plot, benchmark.results)
    return plots


def _png(figure: "Figure") -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=DPI, metadata={"Software": None})
    return image.getvalue()


def benchmark_figure(benchmark: Benchmark) -> "Figure":
    figure = _plots(benchmark, rhythms=False)[0].figure
    # A notebook shows only pyplot's figures by itself, and pyplot would keep this one for ever.
    figure._repr_png_ = partial(_png, figure)  # type: ignore[attr-defined]
    return figure


def as_text(benchmark: Benchmark, table: Table, words: Words) -> str:
    """Without the intervals."""
    places = [at for at, column in enumerate(table.columns) if column.key in BRIEF]
    text = io.StringIO()
    console = Console(file=text, width=TERMINAL_COLUMNS, force_jupyter=False, color_system=None)
    for group in dict.fromkeys(line.group for line in table.lines):
        rows = [line.cells for line in table.lines if line.group == group]
        filled = [at for at in places if any(row[at][0] for row in rows)]
        grid = Grid(box=None, pad_edge=False)
        for at in filled:
            grid.add_column(Text(table.columns[at].heading), justify="right" if at else "left")
        for row in rows:
            grid.add_row(*(Text(one_line(row[at][0])) for at in filled))
        console.print(Text(one_line(group)), grid, "", sep="\n")
    reduced = [f"{REDUCED} Reduced from its full settings."] * (REDUCED in text.getvalue())
    paragraphs = [*words["summary"], *reduced, *words["notes"], words["citation"]]
    return text.getvalue() + "\n\n".join(textwrap.fill(one_line(one), TERMINAL_COLUMNS) for one in paragraphs)


def _view(table: Table, yours: Collection[str]) -> dict[str, Any]:
    """A line's key is its model, and then one word for its cohort or its view."""
    view = shown(table)
    lines = [line | {"yours": line["key"].rpartition(" ")[0] in yours} for line in view["lines"]]
    return view | {"title": table.title, "lines": lines}


def as_fragment(table: Table, yours: Sequence[str], words: Words) -> str:
    return render(TEMPLATES / "notebook.html", table=_view(table, yours), **words)


def save(
    folder: Path, benchmark: Benchmark, tables: Mapping[str, Table], yours: Sequence[str], words: Words, record: Words
) -> Path:
    """Replaces what an earlier call wrote into `folder`, and nothing else."""
    texts: dict[str, str] = {}
    for name, table in tables.items():
        texts |= {f"{name}.md": to_markdown(table), f"{name}.tex": to_latex(table)}
        if not name.startswith("comparisons_"):  # its rows are in comparisons.csv
            texts[f"{name}.csv"] = to_csv(table.records, table.leading)
    plots = _plots(benchmark, rhythms=True)
    images = {f"{plot.name}.png": _png(plot.figure) for plot in plots}
    figures = {
        plot.name: {"title": plot.title, "caption": plot.caption, "notes": plot.notes(benchmark.results)}
        | {"files": [file], "base64": base64.b64encode(image).decode()}
        for plot, (file, image) in zip(plots, images.items(), strict=True)
    }
    views = {name: _view(table, yours) for name, table in tables.items() if table.lines}
    titles = [benchmark.results.label(model) for model in yours]
    texts[PAGE] = render(TEMPLATES / "scores.html", tables=views, figures=figures, yours=titles, **words)

    earlier = set(read_json(folder / RECORD, FORMAT_VERSION).get("files", ())) if (folder / RECORD).exists() else set()
    files = [*texts, *images]
    if theirs := [file for file in files if file not in earlier and (folder / file).exists()]:
        raise PulsetraceError(f"{folder / theirs[0]} is there already, and is no earlier score. Give another folder.")
    for stale in (path for path in folder.glob("*") if path.name in earlier.difference(files)):
        stale.unlink()
    # First, so that an interrupted call leaves no file that the next would take for the user's.
    write_json(folder / RECORD, {"format_version": FORMAT_VERSION, **record, "notes": words["notes"], "files": files})
    for file, image in images.items():
        with atomic_file(folder / file) as part:
            part.write_bytes(image)
    for file, text in texts.items():
        write_text(folder / file, text)
    return folder / PAGE
