"""The style that all figures share, and the title and source note that each carries."""

import io
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from pulsetrace.reporting.results import Results
from pulsetrace.reporting.tabulation.formats import one_line

#: Okabe and Ito's colour-blind safe palette, with a grey for their faint yellow.
PALETTE = BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK, GREY = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7"),
    *("#E69F00", "#56B4E9", "#000000", "#8C8C8C"),
)
DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)))
#: Name, colour and marker, by rhythm label.
RHYTHMS = (("Non-AF", BLUE, "o"), ("AF", VERMILION, "^"))
WIDTH_IN = 10
NOTE_CHARACTERS = 170
#: The height of the title, and of one line of the note at the foot.
TITLE_IN, NOTE_LINE_IN = 0.35, 0.13
STYLE: dict[Any, Any] = {
    "font.family": "DejaVu Sans",
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.titley": 1.0,  # left to itself, matplotlib measures every tick label again to place each title
    "grid.color": "#E6E6E6",
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 2.6,
    "lines.linewidth": 1.4,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "text.parse_math": False,  # a title with dollar signs is text
    "pdf.fonttype": 42,  # TrueType, since many journals refuse Type 3
    "svg.hashsalt": "pulsetrace",  # or the ids in an SVG are random
}
#: Files get no date or version, so that the same figure always has the same bytes.
_METADATA: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "pdf": dict.fromkeys(("CreationDate", "Creator", "Producer")),
    "svg": dict.fromkeys(("Date", "Creator")),
}


@dataclass(frozen=True)
class Plot:
    """A drawn figure, with its title and caption and the models and sets that it shows."""

    name: str
    title: str
    caption: str
    figure: Figure
    models: Sequence[str] = ()
    sets: Sequence[str] = ()
    #: Folders that it was made from, beside the models' predictions.
    inputs: Sequence[str] = ()
    #: Further notes, about data and models that have no stored predictions.
    more_notes: Sequence[str] = ()
    #: The CSV text that `dvc plots` draws it from, by file name.
    points: Mapping[str, str] = field(default_factory=dict)
    #: Whether it shows the mean over a model's seeds, and not only the first seed.
    averaged: bool = False

    def notes(self, results: Results, *, brief: bool = False) -> list[str]:
        models = results.model_notes(self.models, brief=brief, averaged=self.averaged)
        return [*results.data_notes(self.sets, brief=brief), *models, *self.more_notes]


def panels(rows: int, columns: int, height_in: float, **options: Any) -> tuple[Figure, np.ndarray]:
    """A figure, and its axes as a (rows, columns) array."""
    figure = Figure(figsize=(WIDTH_IN, height_in), layout="constrained")
    FigureCanvasAgg(figure)
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def blank_figure(width_in: float, height_in: float, notes: Sequence[str]) -> Figure:
    """An empty figure to lay out by hand, with room for the title above `height_in` and for `notes` below."""
    foot_in = 0.1 + NOTE_LINE_IN * len(_foot(notes, width_in).splitlines())
    figure = Figure(figsize=(width_in, TITLE_IN + height_in + foot_in))
    FigureCanvasAgg(figure)
    return figure


def _foot(notes: Sequence[str], width_in: float) -> str:
    return textwrap.fill(" ".join(short(note, 400) for note in notes), int(NOTE_CHARACTERS * width_in / WIDTH_IN))


def short(text: str, characters: int = 44) -> str:
    """Shorten text by cutting out its middle, so that the end of a name and the mark of a reduced model remain."""
    text = one_line(text)
    return text if len(text) <= characters else f"{text[: characters - 13]}…{text[-12:]}"


def wrapped(text: str, characters: int) -> str:
    return textwrap.fill(short(text, 2 * characters), characters)


def line_style(results: Results, model: str) -> dict[str, Any]:
    """Return a model's colour and dash pattern, which are the same in every figure."""
    turn, place = divmod(list(results.models).index(model), len(PALETTE))
    return {"color": PALETTE[place], "linestyle": DASHES[turn % len(DASHES)]}


def draw_placeholder(axes: Axes, message: str) -> None:
    """Write a message in the middle of a panel that has no data to show."""
    axes.text(0.5, 0.5, message, transform=axes.transAxes, ha="center", va="center", color="#555555")


def add_title_and_note(plot: Plot, results: Results) -> None:
    """Add the title above the figure, and the note on its data and models below."""
    note = _foot(plot.notes(results, brief=True), plot.figure.get_figwidth())
    title = plot.figure.suptitle(
        short(plot.title, int(10.5 * plot.figure.get_figwidth())), x=0.008, ha="left", fontsize=11, fontweight="bold"
    )
    title.set_y(1 - 0.1 / plot.figure.get_figheight())  # for a `blank_figure`; a layout engine places it again
    plot.figure.supxlabel(note, x=0.008, ha="left", fontsize=7.5, color="#444444")


def _image(figure: Figure, suffix: str, dpi: int) -> bytes:
    """Return a figure as the bytes of a PNG, PDF or SVG file. Draw the PNG first, since that fixes the layout."""
    image = io.BytesIO()
    if suffix == "png":
        figure.set_dpi(dpi)
        # `savefig` would go through the whole figure twice, once only to lay it out.
        FigureCanvasAgg(figure).print_png(image, metadata=_METADATA[suffix])
        figure.set_layout_engine(None)
    else:
        figure.savefig(image, format=suffix, metadata=_METADATA[suffix])
    return image.getvalue()


def save(plot: Plot, results: Results, path: Path, dpi: int) -> None:
    add_title_and_note(plot, results)
    path.write_bytes(_image(plot.figure, "png", dpi))


# Earlier releases used these names.
add_words = add_title_and_note
say = draw_placeholder
sheet = blank_figure
