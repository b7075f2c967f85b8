"""Curves that compare all models, or all of Shashikumar's experiments."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pulsetrace.evaluation import curves
from pulsetrace.evaluation.experiments.folder import Experiment
from pulsetrace.evaluation.operating_point import own_p_af
from pulsetrace.reporting.drawing import style
from pulsetrace.reporting.drawing.style import Plot
from pulsetrace.reporting.experiments import CROSS_VALIDATION, cross_validation_notes
from pulsetrace.reporting.results import Results
from pulsetrace.training.scores import roc_auc

Points = Callable[[pd.DataFrame], tuple[np.ndarray, np.ndarray]]
#: More sets side by side would be too narrow to read, so they go into further rows.
MAX_PANELS = 3


def comparison_plots(results: Results) -> Iterator[Plot]:
    yield from _curve_plots(results)
    yield from _noise_plots(results)


def _ranked_sets(results: Results) -> list[str]:
    """Return the test sets that have both classes, as ROC curves need.

    If there are none, return the first sets, whose panels then say that they have only one class.
    """
    tested = results.with_role("test", "external", "held_out")
    return [name for name in tested if _has_both_classes(results, name)] or _first_sets(results)


def _first_sets(results: Results) -> list[str]:
    return [*results.with_role("test"), *results.externals[:1]]


def _curve_plots(results: Results) -> Iterator[Plot]:
    for plot in (_roc, _precision_recall, _calibration):
        yield plot(results, _ranked_sets(results))
    yield _risk_coverage(results, _first_sets(results))


def _noise_plots(results: Results) -> Iterator[Plot]:
    if results.scope.shows_paper_of("resnext", results.models):
        yield _auc_coverage(results, _ranked_sets(results))


def _has_both_classes(results: Results, name: str) -> bool:
    return results.labels(name)["rhythm"].nunique() > 1


def _say_one_class(results: Results, row: np.ndarray, sets: list[str]) -> None:
    for axes, name in zip(row, sets, strict=True):
        if not _has_both_classes(results, name):
            style.draw_placeholder(axes, "This set has only one class")


def _models(results: Results, sets: list[str]) -> list[str]:
    return [model for model in results.models if any(model in results.on(name) for name in sets)]


def _overlay(
    results: Results, sets: list[str], points: Points, note: Callable[[str], str] = lambda _: ""
) -> tuple[Figure, np.ndarray]:
    """Draw a panel for each set with a line for each model, above one legend."""
    models, rows = _models(results, sets), math.ceil(len(sets) / MAX_PANELS)
    across = math.ceil(len(sets) / rows)
    # More panels make each one smaller, and each entry of the legend longer.
    row_in, columns = (4.2, 3) if len(sets) < MAX_PANELS else (3.5, 2 if len(sets) < 6 else 1)
    width_in: float = style.WIDTH_IN
    if len(sets) == 1:  # about square
        width_in, row_in, columns = 6.5, 5.2, 2
    height_in = 1 + rows * row_in + 0.19 * math.ceil(len(models) / columns)
    figure, grid = style.panels(rows + 1, across, height_in, height_ratios=[*[1] * rows, 0.001])
    figure.set_figwidth(width_in)
    for axes, name in zip(grid.flat, sets, strict=False):
        for model in results.on(name):
            axes.plot(*points(results.table(model, name)), **style.line_style(results, model))
        axes.set_title(style.wrapped(results.set_name(name), 132 // max(2, across) - 6))
        axes.grid()
    for axes in grid.flat[len(sets) : rows * across]:
        axes.remove()
    handles = [Line2D([], [], **style.line_style(results, model)) for model in models]
    _legend_below(grid, handles, [style.short(results.label(model), 40) + note(model) for model in models], columns)
    return figure, grid.flat[: len(sets)]


def _legend_below(grid: np.ndarray, handles: list[Line2D], labels: list[str], columns: int) -> None:
    """Replace the grid's last row with a legend."""
    below = grid[0, 0].figure.add_subplot(grid[0, 0].get_gridspec()[-1, :])
    for axes in grid[-1]:
        axes.remove()
    below.set_axis_off()
    below.legend(handles, labels, loc="upper center", ncols=columns, fontsize=7.5, columnspacing=1.2, borderaxespad=0)


def _area(auc: float) -> str:
    return "-" if np.isnan(auc) else f"{auc:.3f}"


def _roc_axes(axes: Axes) -> None:
    axes.plot([0, 1], [0, 1], color="#CCCCCC", linewidth=0.8, zorder=0)
    axes.set(xlabel="False-positive rate (1 - specificity)", ylabel="Sensitivity", xlim=(-0.01, 1), ylim=(0, 1.01))


def _areas(results: Results, sets: list[str], area: Callable[[pd.DataFrame], float], model: str) -> str:
    """Return the model's area under the curve in each panel, as text to follow its name in the legend."""
    scored = [name for name in sets if model in results.on(name) and _has_both_classes(results, name)]
    return ": " + ", ".join(_area(area(results.table(model, name)) if name in scored else np.nan) for name in sets)


def _roc(results: Results, sets: list[str]) -> Plot:
    areas = partial(_areas, results, sets, lambda table: roc_auc(table["rhythm"].to_numpy(), own_p_af(table)))
    figure, row = _overlay(results, sets, lambda t: curves.roc_curve(t["rhythm"].to_numpy(), own_p_af(t)), areas)
    for axes in row:
        _roc_axes(axes)
    _say_one_class(results, row, sets)
    caption = "Shen et al.'s Figure 8, for every model. The legend gives the AUC in each panel."
    return Plot(
        "roc", "ROC curves on all windows, with each panel's AUC", caption, figure, _models(results, sets), sets
    )


def _recall_and_precision(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners of the stepped precision-recall curve, whose area is the average precision."""
    af = table["rhythm"].to_numpy() == 1
    if af.all() or not af.any():
        return np.empty(0), np.empty(0)
    false, recall = curves.roc_curve(af, own_p_af(table))
    found, called = recall * af.sum(), recall * af.sum() + false * (~af).sum()
    rises = np.flatnonzero(np.diff(recall)) + 1
    return np.c_[recall[rises - 1], recall[rises]].ravel(), np.repeat(found[rises] / called[rises], 2)


def _average_precision(table: pd.DataFrame) -> float:
    recall, precision = _recall_and_precision(table)
    return float(np.diff(recall) @ precision[1:])


def _precision_recall(results: Results, sets: list[str]) -> Plot:
    figure, row = _overlay(results, sets, _recall_and_precision, partial(_areas, results, sets, _average_precision))
    for axes, name in zip(row, sets, strict=True):
        axes.axhline(results.labels(name)["rhythm"].mean(), color="#CCCCCC", linewidth=0.8, zorder=0)
        axes.set(xlabel="Recall (sensitivity)", ylabel="Precision", xlim=(0, 1.01), ylim=(0, 1.01))
    _say_one_class(results, row, sets)
    title = "Precision-recall curves, with each panel's average precision"
    caption = "Precision depends on the share of a set's windows that are AF, which the grey line marks."
    return Plot("precision_recall", title, caption, figure, _models(results, sets), sets)


def _auc_coverage(results: Results, sets: list[str]) -> Plot:
    figure, row = _overlay(results, sets, lambda table: (np.array(curves.COVERAGES), curves.auc_coverage(table)))
    for axes, name in zip(row, sets, strict=True):
        _, by_motion = curves.noisiness(results.labels(name))
        order = "lowest motion intensity first" if by_motion else "best signal quality index first\n(no accelerometer)"
        axes.set(xlabel=f"Coverage (%),\n{order}", ylabel="AUC", xlim=(8, 102))
    _say_one_class(results, row, sets)
    caption = "Shen et al.'s Figure 3. A model that noise does not hurt has a flat line."
    return Plot("auc_coverage", "AUC as noisier windows are let in", caption, figure, _models(results, sets), sets)


def _risk_coverage(results: Results, sets: list[str]) -> Plot:
    def in_steps(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        coverage, risk = curves.risk_coverage(table)
        # A point for every window would be too jagged to tell sixteen lines apart.
        steps = np.searchsorted(coverage, np.arange(5, 101, 5))
        return coverage[steps], risk[steps]

    figure, row = _overlay(results, sets, in_steps)
    for axes in row:
        axes.set(xlabel="Coverage (%), surest windows first", ylabel="Kept windows misclassified (%)", xlim=(0, 101))
    caption = "Windows are ordered by the model's uncertainty, or by p(1 - p) where it has none."
    return Plot("risk_coverage", "Risk against coverage", caption, figure, _models(results, sets), sets)


def _calibration(results: Results, sets: list[str]) -> Plot:
    models = _models(results, sets)
    columns = min(4, len(models))
    rows = math.ceil(len(models) / columns)
    height_in = 1.6 + (2 if rows > 1 else 3) * rows + 0.19 * math.ceil(len(sets) / 2)
    figure, grid = style.panels(rows + 1, columns, height_in, height_ratios=[*[1] * rows, 0.001])
    looks: dict[str, dict[str, Any]] = {
        name: {"color": colour, "marker": marker, "markersize": 3}
        for name, colour, marker in zip(sets, cycle(style.PALETTE), cycle("os^Dv"))
    }
    for place, (axes, model) in enumerate(zip(grid.flat, models, strict=False)):
        axes.plot([0, 1], [0, 1], color="#CCCCCC", linewidth=0.8)
        for name in (name for name in sets if model in results.on(name)):
            points = curves.calibration(results.table(model, name))
            label = f"ECE {curves.calibration_error(points):.2f}"
            axes.plot(points["p_af"], points["af_share"], label=label, **looks[name])
        axes.legend(loc="upper left", fontsize=7, handlelength=1.4, borderaxespad=0.1, ncols=2).set_in_layout(False)
        top = 1.05 + 0.13 * math.ceil(len(sets) / 2)
        axes.set(title=style.wrapped(results.label(model), 30), xlim=(-0.03, 1.03), ylim=(-0.03, top))
        axes.set(xticks=[0, 0.5, 1], yticks=[0, 0.5, 1], ylabel="" if place % columns else "Share that is AF")
        axes.set_xlabel("Mean probability of AF" if place + columns >= len(models) else "")
    for axes in grid.flat[len(models) : rows * columns]:
        axes.remove()
    handles = [Line2D([], [], **look) for look in looks.values()]
    _legend_below(grid, handles, [style.short(results.set_name(name), 70) for name in sets], 2)
    caption = "Ten bins of probability. On the diagonal a model is calibrated; ECE is the expected calibration error."
    return Plot("calibration", "Calibration", caption, figure, models, sets)


def cross_validation_plot(experiment: Experiment) -> Plot:
    figure, ((axes,),) = style.panels(1, 1, 5)
    decisions = experiment.table("subjects")
    for place, (key, title) in enumerate(experiment.description["experiments"].items()):
        labels, p_af = decisions.loc[decisions["experiment"] == key, ["rhythm", "p_af"]].to_numpy().T
        look = {"color": style.PALETTE[place], "linestyle": style.DASHES[place % len(style.DASHES)]}
        axes.plot(*curves.roc_curve(labels, p_af), label=f"{title}: AUC {_area(roc_auc(labels, p_af))}", **look)
    _roc_axes(axes)
    axes.grid()
    figure.legend(loc="outside right center")
    title, caption = "Shashikumar's five experiments: ROC curves over subjects", "Shashikumar et al.'s Figure 4."
    notes = cross_validation_notes(experiment)
    return Plot("shashikumar_roc", title, caption, figure, inputs=[CROSS_VALIDATION], more_notes=notes)
