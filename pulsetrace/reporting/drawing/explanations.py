"""Each paper's figures of what its model sees, drawn from the `explain` stage."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pulsetrace.evaluation.experiments.folder import Experiment
from pulsetrace.reporting.drawing import embeddings, style
from pulsetrace.reporting.drawing.style import Plot
from pulsetrace.reporting.drawing.traces import describe, shaded_trace, time_axes, trace
from pulsetrace.reporting.experiments import explanation_path
from pulsetrace.reporting.results import Results
from pulsetrace.signal.shape import ACCEPTABLE, EXCELLENT, POOR, UNKNOWN

#: The end of the file's name, the end of the title, the caption and the figure.
Drawn = Iterator[tuple[str, str, str, Figure]]
#: One row of example windows: their quality label, and their role among the windows with that label.
Cell = tuple[int, str]
ROLES = {"typical": "typical", "most_certain": "most certain", "least_certain": "least certain"}


def _example_grid(experiment: Experiment, cells: Sequence[Cell], *, lettered: bool) -> Figure:
    """Non-AF on the left and AF on the right. Without quality labels there is one row for each role."""
    rows, signals = experiment.table("examples"), experiment.arrays("examples")["signal"]
    if (rows["quality"] == UNKNOWN).all():
        cells = list(dict.fromkeys((UNKNOWN, role) for _, role in cells))
    figure, grid = style.panels(len(cells), 2, 1.6 + 1.15 * len(cells))
    for (place, rhythm), axes in np.ndenumerate(grid):
        quality, role = cells[place]
        found = rows[(rows["quality"] == quality) & (rows["role"] == role) & (rows["rhythm"] == rhythm)]
        if found.empty:
            style.draw_placeholder(axes, "The test set has no such window")
            continue
        row = next(found.itertuples())
        trace(axes, signals[row.Index], style.RHYTHMS[rhythm][1])
        letter = f"({chr(ord('a') + 2 * place + rhythm)}) " if lettered else ""
        axes.set_title(f"{letter}{describe(row)}, {ROLES[role]}: uncertainty {row.uncertainty:.4f}", loc="left")
    time_axes(grid)
    return figure


def _bayesbeat(experiment: Experiment, threshold: float) -> Drawn:
    typical = [(quality, "typical") for quality in (EXCELLENT, ACCEPTABLE, POOR)]
    disputed = [(EXCELLENT, "least_certain"), (POOR, "most_certain")]
    caption = (
        "BayesBeat's and DeepBeat's Figure 1: a typical window of each quality, then those where the quality label and "
        "the model's uncertainty disagree most."
    )
    yield "quality", "windows of each quality", caption, _example_grid(experiment, typical + disputed, lettered=False)

    cells = [(EXCELLENT, "most_certain"), disputed[0], (POOR, "least_certain"), disputed[1]]
    caption = "BayesBeat's Figure 3: the most and least certain windows among the excellent and the poor."
    yield "uncertainty", "uncertainty of single windows", caption, _example_grid(experiment, cells, lettered=True)

    method = experiment.description["embedding"]
    figure = embeddings.by_uncertainty(experiment.table("embedding"), method, threshold)
    yield "embedding", f"{method} of the learned features", "BayesBeat's Figure 6, on a sample of test windows.", figure


def _shaded(rows: pd.DataFrame, signals: np.ndarray, weights: np.ndarray, unit: str, label: str) -> Figure:
    figure, grid = style.panels(len(rows), 1, 1.4 + 1.5 * len(rows))
    for axes, row, signal, weight in zip(grid.flat, rows.itertuples(), signals, weights, strict=True):
        line = shaded_trace(axes, signal, weight)
        axes.set_title(f"{describe(row)}: probability of AF {row.p_af:.2f}", loc="left")
    time_axes(grid, unit)
    figure.colorbar(line, ax=grid, label=label, pad=0.01)
    return figure


def _deepbeat(experiment: Experiment, _: float) -> Drawn:
    rows, arrays = experiment.table("examples"), experiment.arrays("examples")
    figure = _shaded(rows, arrays["signal"], arrays["activation"], "PPG (0-1)", "Activation (share of largest)")
    yield "activation", "class activation map", "DeepBeat's Figure 3. Lighter parts weigh more in the decision.", figure

    method = experiment.description["embedding"]
    name = method if method == "UMAP" else f"{method}, in place of UMAP,"
    figure = embeddings.by_rhythm(experiment.table("embedding"), method)
    yield "embedding", f"{name} of the learned features", "DeepBeat's Figure 4, on a sample of test windows.", figure


def _resnext(experiment: Experiment, _: float) -> Drawn:
    rows, arrays = experiment.table("examples"), experiment.arrays("examples")
    figure = _shaded(rows, arrays["input"], arrays["saliency"], "PPG (z-score)", "Saliency (share of largest)")
    yield "saliency", "saliency", "Shen et al.'s Figure 5: the size of the loss's gradient at each sample.", figure

    figure, grid = style.panels(1 + len(arrays["feature_channels"]), len(rows), 5.6)
    for column, row, signal, maps in zip(
        grid.T, rows.itertuples(), arrays["input"], arrays["feature_maps"], strict=True
    ):
        trace(column[0], signal)
        column[0].set_title(f"Input: {describe(row)}", loc="left")
        for axes, channel, feature_map in zip(column[1:], arrays["feature_channels"], maps, strict=True):
            trace(axes, feature_map, style.RHYTHMS[row.rhythm][1])
            axes.set_title(f"Channel {channel}", loc="left")
    time_axes(grid, "Activation")
    grid[0, 0].set_ylabel("PPG (z-score)")
    yield "feature_maps", "feature maps after the first stage", "Shen et al.'s Figure 4.", figure

    method = experiment.description["embedding"]
    figure = embeddings.by_noise(experiment.table("embedding"), method)
    yield (
        "embedding",
        f"{method} of the learned features",
        "Shen et al.'s Figure 6, on a sample of test windows.",
        figure,
    )


def _wavelet_cnn(experiment: Experiment, _: float) -> Drawn:
    rows, arrays = experiment.table("examples"), experiment.arrays("examples")
    figure, grid = style.panels(3, len(rows), 6.6, height_ratios=[1, 2, 2])
    time_axes(grid)
    frequencies_hz = arrays["frequencies_hz"]
    ticks = [hz for hz in (0.125, 0.25, 0.5, 1, 2, 4, 8) if frequencies_hz[0] <= hz <= frequencies_hz[-1]]
    extent = (*arrays["times_s"][[0, -1]], *np.log2(frequencies_hz[[0, -1]]))
    for place, row in enumerate(rows.itertuples()):
        trace(grid[0, place], arrays["signal"][place], style.RHYTHMS[row.rhythm][1])
        grid[0, place].set_title(describe(row), loc="left")
        largest = arrays["power"][place].max() or 1
        for axes, key, title in zip(grid[1:, place], ("power", "thresholded"), ("Before", "After"), strict=True):
            image = axes.imshow(arrays[key][place] / largest, origin="lower", extent=extent, aspect="auto", clim=(0, 1))
            axes.set_yticks(np.log2(ticks), [f"{hz:g}" for hz in ticks])
            axes.set_title(f"{title} thresholding", loc="left")
            axes.set_ylabel("" if place else "Frequency (Hz)")
    figure.colorbar(image, ax=grid[1:], label="Wavelet power (share of largest)", pad=0.01)
    caption = "Shashikumar et al.'s Figures 2 and 3. Thresholding removes the power that red noise would explain."
    yield "spectra", "Morlet power spectra", caption, figure


DRAWERS: dict[str, Callable[[Experiment, float], Drawn]] = {
    "bayesbeat": _bayesbeat,
    "deepbeat": _deepbeat,
    "resnext": _resnext,
    "wavelet_cnn": _wavelet_cnn,
}


def explanation_plots(results: Results, model: str, threshold: float) -> Iterator[Plot]:
    path = explanation_path(model)
    experiment = Experiment(results.root / path)
    sets = experiment.description["sets"]
    for name, title, caption, figure in DRAWERS[experiment.description["detector"]](experiment, threshold):
        yield Plot(f"{model}_{name}", f"{results.label(model)}: {title}", caption, figure, [model], sets, [path])
