"""Plot signals against time: example windows, and the autoencoder's denoised versions."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from pulsetrace.evaluation.experiments.folder import Experiment
from pulsetrace.reporting.drawing import style
from pulsetrace.reporting.drawing.style import Plot
from pulsetrace.reporting.experiments import DENOISING, data_note, denoiser_notes
from pulsetrace.signal.shape import QUALITIES, UNKNOWN, WINDOW_S


def seconds(signal: np.ndarray) -> np.ndarray:
    """Return the time in seconds of each sample of a window, at any sampling rate."""
    return np.arange(len(signal)) * WINDOW_S / len(signal)


def trace(axes: Axes, signal: np.ndarray, colour: str = style.BLACK, linewidth: float = 0.8, **look: Any) -> None:
    axes.plot(seconds(signal), signal, color=colour, linewidth=linewidth, **look)


def shaded_trace(axes: Axes, signal: np.ndarray, weight: np.ndarray) -> LineCollection:
    """A trace coloured by a weight in [0, 1]."""
    points = np.c_[seconds(signal), signal]
    segments = list(np.stack([points[:-1], points[1:]], axis=1))
    line = LineCollection(segments, array=weight[:-1], cmap="viridis", linewidths=1.6, capstyle="round", clim=(0, 1))
    axes.add_collection(line)
    axes.autoscale_view()
    return line


def time_axes(grid: np.ndarray, label: str = "PPG (0-1)") -> None:
    """Label the axes of a grid of traces, at its edges only, because ticks are slow to draw."""
    for (row, column), axes in np.ndenumerate(grid):
        last = row == len(grid) - 1
        axes.set(xlim=(0, WINDOW_S), xticks=range(0, WINDOW_S + 1, 5) if last else [], yticks=[])
        axes.set(xlabel="Time (s)" if last else "", ylabel="" if column else label)
        axes.yaxis.label.set_fontsize(8)


def describe(row: Any) -> str:
    """Return an example window's rhythm and quality labels as text."""
    quality = "" if row.quality == UNKNOWN else f", labelled {QUALITIES[row.quality]}"
    return style.RHYTHMS[row.rhythm][0] + quality


def denoising_plots(experiment: Experiment) -> Iterator[Plot]:
    yield _simulated(experiment)
    yield _denoised(experiment)


def _simulated(experiment: Experiment) -> Plot:
    rows, arrays = experiment.table("simulated"), experiment.arrays("simulated")
    factors = sorted(rows["noise_factor"].unique())
    figure, grid = style.panels(len(factors), 2, 1.5 + 0.85 * len(factors))
    for row, clean, noisy in zip(rows.itertuples(), arrays["clean"], arrays["noisy"], strict=True):
        axes, (rhythm, colour, _) = grid[factors.index(row.noise_factor), row.rhythm], style.RHYTHMS[row.rhythm]
        trace(axes, noisy, style.GREY, linewidth=0.6)
        trace(axes, clean, colour)
        axes.set_title(f"{rhythm}, noise factor {row.noise_factor:g}", loc="left")
    time_axes(grid, "PPG (0-1)")
    title = "Pretraining signals: clean in colour, noisy in grey"
    caption = "DeepBeat's Figure S2. The autoencoder learns to turn each noisy signal into its clean one."
    notes = ["Data: pretraining signals at 60 beats a minute (simulated)."]
    return Plot("deepbeat_simulated", title, caption, figure, inputs=[DENOISING], more_notes=notes)


def _denoised(experiment: Experiment) -> Plot:
    rows, arrays = experiment.table("denoised"), experiment.arrays("denoised")
    figure, grid = style.panels(len(rows), 2, 1.7 + 1.05 * len(rows))
    kinds = {"simulated": "Pretraining signal", "collected": "Test window", "noise": "No pulse"}
    for place, row in enumerate(rows.itertuples()):
        for axes, key, colour in zip(grid[place], ("cdae", "savitzky_golay"), (style.BLUE, style.ORANGE), strict=True):
            trace(axes, arrays["input"][place], "#BBBBBB", linewidth=0.6)
            trace(axes, arrays["clean"][place], linestyle=":")
            trace(axes, arrays[key][place], colour, linewidth=1)
        grid[place, 0].set_title(f"{kinds[row.kind]}: {row.caption}", loc="left")
    time_axes(grid, "PPG (0-1)")
    handles = [*grid[0, 0].lines, grid[0, 1].lines[-1]]
    figure.legend(handles, ["Input", "Clean", "CDAE", "Savitzky-Golay"], loc="outside right center", handlelength=1.5)
    caption = "DeepBeat's Figure S1: the autoencoder on the left, a Savitzky-Golay filter on the right."
    notes = [data_note(experiment), "The other signals are simulated.", *denoiser_notes(experiment)]
    return Plot("deepbeat_denoised", "Denoised examples", caption, figure, inputs=[DENOISING], more_notes=notes)
