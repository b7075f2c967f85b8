"""Learned features in two dimensions."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pulsetrace.evaluation.conditions import plain, within
from pulsetrace.evaluation.curves import noisiness
from pulsetrace.reporting.drawing import style


def _size(points: pd.DataFrame) -> float:
    return float(np.clip(5000 / len(points), 2, 16))


def _by_rhythm(axes: Axes, points: pd.DataFrame, size: float, title: str) -> None:
    for code, (name, colour, marker) in enumerate(style.RHYTHMS):
        some = points[points["rhythm"] == code]
        label = f"{name} ({len(some):,})"
        axes.scatter(some["x"], some["y"], size, color=colour, marker=marker, linewidths=0, alpha=0.8, label=label)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.07), ncols=2, handlelength=1, markerscale=6 / size**0.5)
    axes.set_title(title, loc="left")


def _by_value(figure: Figure, axes: Axes, points: pd.DataFrame, values: np.ndarray, label: str, title: str) -> None:
    # A few extreme windows would take the whole colour scale.
    limits = (values.min(), np.percentile(values, 98))
    dots = axes.scatter(points["x"], points["y"], _size(points), values, cmap="viridis", linewidths=0, clim=limits)
    figure.colorbar(dots, ax=axes, label=label, pad=0.02, extend="max")
    axes.set_title(title, loc="left")


def _panels(count: int, method: str, height_in: float) -> tuple[Figure, np.ndarray]:
    figure, grid = style.panels(1, count, height_in, sharex=True, sharey=True)
    for axes in grid.flat:
        axes.set(xticks=[], yticks=[], xlabel=f"{method} 1 (no unit)")
    grid[0, 0].set_ylabel(f"{method} 2 (no unit)")
    return figure, grid[0]


def by_rhythm(points: pd.DataFrame, method: str) -> Figure:
    figure, (axes,) = _panels(1, method, 5.6)
    _by_rhythm(axes, points, _size(points), "")
    return figure


def by_uncertainty(points: pd.DataFrame, method: str, threshold: float) -> Figure:
    figure, (everything, shaded, kept) = _panels(3, method, 4.3)
    _by_rhythm(everything, points, _size(points), "(a) All windows")
    _by_value(figure, shaded, points, points["uncertainty"].to_numpy(), "Mean p(1 - p)", "(b) By uncertainty")
    sure = points[within(points, threshold)]
    _by_rhythm(kept, sure, _size(points), f"(c) Within threshold {plain(threshold)}")
    if sure.empty:
        style.draw_placeholder(kept, "No window is this certain")
    return figure


def by_noise(points: pd.DataFrame, method: str) -> Figure:
    figure, (labelled, shaded) = _panels(2, method, 5)
    _by_rhythm(labelled, points, _size(points), "(a) By rhythm")
    noise, by_motion = noisiness(points)
    if by_motion:
        _by_value(figure, shaded, points, noise, "Motion intensity (g)", "(b) By motion")
    else:
        title = "(b) By signal quality index: no accelerometer"
        _by_value(figure, shaded, points, -noise, "Signal quality index (higher is better)", title)
    return figure
