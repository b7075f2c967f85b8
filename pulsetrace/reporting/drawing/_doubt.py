"""Draw a batch that intake doubts beside the admitted recordings, with some seconds of signal from each."""

import textwrap
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pulsetrace._intake.checks import LABELS, POLARITY, RATE
from pulsetrace._intake.findings import Findings, Row
from pulsetrace._intake.measures import Measures
from pulsetrace.files import atomic_file
from pulsetrace.reporting.drawing.style import BLUE, STYLE, VERMILION
from pulsetrace.signal.shape import FS_HZ
from pulsetrace.store.windows import WindowStore

_EXAMPLES, _SECONDS = 3, 10
#: For each kind of fault, the axis title and the function that gives a recording's value on that axis.
_AXES: dict[str, tuple[str, Callable[[Measures], float]]] = {
    RATE: ("Pulse, beats a minute", lambda it: median(it.pulse_bpm.values())),
    POLARITY: ("Skewness of the slope; above 0, pulses point up", lambda it: it.skewness),
    LABELS: (
        "Decided windows that contradict the label, %",
        lambda it: 100 * it.contradicted / it.decided if it.decided else np.nan,
    ),
}


def draw_doubt(findings: Findings, name: str, path: Path) -> None:
    doubt = findings.doubts[name]
    # The recordings that show the fault themselves come first, so that they become the examples.
    batch = sorted(findings.covered(name), key=lambda row: not (row.known and row.known.doubts[name]))
    groups = [("This batch", VERMILION, batch, findings.store)]
    if findings.admitted:
        groups.append(("Admitted", BLUE, findings.admitted, findings.admitted_store))
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a batch's name may be in any script
        figure = Figure(figsize=(10, 1.2 + 2.2 * len(groups)), layout="constrained")
        figure.suptitle(textwrap.fill(f"Batch {doubt.batch[:80]!r}: {doubt.evidence}.", 125), x=0.01, ha="left")
        grid = figure.add_gridspec(len(groups), 2, width_ratios=[1, 2])
        dots, (axis_title, value_of) = figure.add_subplot(grid[:, 0]), _AXES[doubt.fault]
        for at, (title, colour, rows, store) in enumerate(groups):
            values = [value_of(row.known.measures) for row in rows if row.known]
            dots.plot(at + np.linspace(-0.2, 0.2, len(values)), values, "o", color=colour, markersize=4, alpha=0.7)
            assert store
            _examples(figure.add_subplot(grid[at, 1]), title, colour, rows[:_EXAMPLES], store)
        dots.set(xlim=(-0.5, len(groups) - 0.5), ylabel=axis_title, title="One dot for each recording")
        dots.set_xticks(range(len(groups)), [title for title, *_ in groups])
        dots.axhline(0, color="#8C8C8C", linewidth=0.8)
        with atomic_file(path) as partial:
            figure.savefig(partial, dpi=110, metadata={"Software": None})


def _examples(axes: Axes, title: str, colour: str, rows: Sequence[Row], store: WindowStore) -> None:
    windows = store.select(np.array([row.listed.first_window + row.listed.windows // 2 for row in rows]))
    heights = -1.15 * np.arange(len(rows))
    for height, signal in zip(heights, windows.batch().signals[:, : _SECONDS * FS_HZ], strict=True):
        axes.plot(np.arange(len(signal)) / FS_HZ, height + signal, color=colour, linewidth=1)
    labels = [
        f"line {row.listed.line}\n{'AF' if label else 'non-AF'}"
        for row, label in zip(rows, windows.rhythm, strict=True)
    ]
    axes.set_yticks(heights + 0.5, labels)
    axes.set(title=f"{title}: examples, by their line and label in the manifest", xlabel="Seconds", xlim=(0, _SECONDS))
