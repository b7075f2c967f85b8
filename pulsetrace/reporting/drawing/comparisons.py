"""Curves that compare all models, or all of Shashikumar's experiments."""

import math
from collections.abc import Callable, Iterator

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
    sets = [name for name in ("test", *results.externals[:1]) if name in results.sets]
    # Ranking needs both classes. If no set has them, the panels say so.
    ranked = [name for name in results.with_role("test", "external") if _has_both_classes(results, name)]
    yield _roc(results, ranked or sets)
    if results.scope.shows_paper_of("resnext", results.models):
        yield _auc_coverage(results, ranked or sets)
    for plot in (_risk_coverage, _calibration):
        yield plot(results, sets)


def _has_both_classes(results: Results, name: str) -> bool:
    return results.labels(name)["rhythm"].nunique() > 1


def _say_one_class(results: Results, row: np.ndarray, sets: list[str]) -> None:
    for axes, name in zip(row, sets, strict=True):
        if not _has_both_classes(results, name):
            style.say(axes, "This set has only one class")


def _models(results: Results, sets: list[str]) -> list[str]:
    return [model for model in results.models if any(model in results.on(name) for name in sets)]


def _overlay(
    results: Results, sets: list[str], points: Points, note: Callable[[str], str] = lambda _: ""
) -> tuple[Figure, np.ndarray]:
    """A panel for each set with a line for each model, above one legend."""
    models, rows = _models(results, sets), math.ceil(len(sets) / MAX_PANELS)
    across = math.ceil(len(sets) / rows)
    # More panels make each one smaller, and each entry of the legend longer.
    row_in, columns = (4.2, 3) if len(sets) < MAX_PANELS else (3.5, 2 if len(sets) < 6 else 1)
    height_in = 1 + rows * row_in + 0.19 * math.ceil(len(models) / columns)
    figure, grid = style.panels(rows + 1, across, height_in, height_ratios=[*[1] * rows, 0.001])
    for axes, name in zip(grid.flat, sets, strict=False):
        for model in results.on(name):
            axes.plot(*points(results.table(model, name)), **style.line_style(results, model))
        axes.set_title(style.wrapped(results.set_name(name), 132 // max(2, across) - 6))
        axes.grid()
    for axes in grid.flat[len(sets) :]:
        axes.remove()
    below = figure.add_subplot(grid[0, 0].get_gridspec()[rows, :])
    below.set_axis_off()
    handles = [Line2D([], [], **style.line_style(results, model)) for model in models]
    labels = [style.short(results.label(model), 40) + note(model) for model in models]
    below.legend(handles, labels, loc="upper center", ncols=columns, fontsize=7.5, columnspacing=1.2, borderaxespad=0)
    return figure, grid.flat[: len(sets)]


def _area(auc: float) -> str:
    return "-" if np.isnan(auc) else f"{auc:.3f}"


def _roc_axes(axes: Axes) -> None:
    axes.plot([0, 1], [0, 1], color="#CCCCCC", linewidth=0.8, zorder=0)
    axes.set(xlabel="False-positive rate (1 - specificity)", ylabel="Sensitivity", xlim=(-0.01, 1), ylim=(0, 1.01))


def _roc(results: Results, sets: list[str]) -> Plot:
    def areas(model: str) -> str:
        tables = [results.table(model, name) if model in results.on(name) else None for name in sets]
        found = [np.nan if t is None else roc_auc(t["rhythm"].to_numpy(), own_p_af(t)) for t in tables]
        return ": " + ", ".join(map(_area, found))

    figure, row = _overlay(results, sets, lambda t: curves.roc_curve(t["rhythm"].to_numpy(), own_p_af(t)), areas)
    for axes in row:
        _roc_axes(axes)
    _say_one_class(results, row, sets)
    caption = "Shen et al.'s Figure 8, for every model. The legend gives the AUC in each panel."
    return Plot(
        "roc", "ROC curves on all windows, with each panel's AUC", caption, figure, _models(results, sets), sets
    )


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
    figure, grid = style.panels(rows, columns, 1.4 + 2 * rows)
    for place, (axes, model) in enumerate(zip(grid.flat, models, strict=False)):
        axes.plot([0, 1], [0, 1], color="#CCCCCC", linewidth=0.8)
        for name, colour, marker in zip(sets, (style.BLUE, style.ORANGE), "os", strict=False):
            if model in results.on(name):
                points = curves.calibration(results.table(model, name))
                label = f"{results.role_name(name)}, ECE {curves.calibration_error(points):.2f}"
                axes.plot(points["p_af"], points["af_share"], color=colour, marker=marker, markersize=3, label=label)
        axes.legend(loc="upper left", fontsize=7, handlelength=1.4, borderaxespad=0.1).set_in_layout(False)
        axes.set(title=style.wrapped(results.label(model), 30), xlim=(-0.03, 1.03), ylim=(-0.03, 1.3))
        axes.set(xticks=[0, 0.5, 1], yticks=[0, 0.5, 1], ylabel="" if place % columns else "Share that is AF")
        axes.set_xlabel("Mean probability of AF" if place + columns >= len(models) else "")
    for axes in grid.flat[len(models) :]:
        axes.remove()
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
