"""BayesBeat's Figures 4 and 5: what abstaining gains, and what it costs."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from pulsetrace.evaluation.conditions import conditions, plain, within
from pulsetrace.evaluation.curves import subset_metrics, threshold_curve
from pulsetrace.evaluation.metrics import METRICS, unsupported
from pulsetrace.reporting.drawing import style
from pulsetrace.reporting.drawing.style import Plot
from pulsetrace.reporting.results import Results
from pulsetrace.reporting.tabulation.formats import to_csv

CURVE_COLUMNS = ("threshold", "f1", "auc", "mcc", "coverage_share")
#: The CSV of a curve also has the number of kept windows of each rhythm.
_CSV_COLUMNS = (*CURVE_COLUMNS, "af_windows", "non_af_windows")
#: A score is drawn only where at least this many windows of each rhythm are kept. With fewer, it is too noisy.
_FEWEST_WINDOWS = 20
HEADINGS = dict(zip(METRICS, ("Sensitivity", "Specificity", "Precision", "F1", "AUC", "MCC", "Coverage"), strict=True))
_ROLES = ("validation", "test", "external")


def threshold_plots(
    results: Results, main_model: str, threshold: float, others: Collection[str] | None = None
) -> Iterator[Plot]:
    """Yield the threshold-coverage plots.

    The main model is drawn on the validation, test and external sets. Each other model with an uncertainty is drawn on
    the set of the main result, or only those in `others` if that is given. The main model and those in `others` are
    drawn on that set even if they have no uncertainty, with p(1 - p) in its place.
    """
    sets = {role: name for role in _ROLES for name in results.with_role(role)[:1]}
    for role, name in sets.items():
        if main_model in results.on(name, "uncertainty"):
            curve = _curve(results.table(main_model, name), threshold)
            points = curve.assign(coverage_share=curve["coverage"] / 100)[list(_CSV_COLUMNS)].to_dict("records")
            plot = _threshold_plot(results, main_model, name, f"threshold_coverage_{role}", curve, threshold)
            yield replace(plot, points={f"threshold_{role}.csv": to_csv(points, _CSV_COLUMNS)})
    main_set = results._main_sets[0]
    main_role = results.sets[main_set]["role"]
    unsure = results.on(main_set, "uncertainty")
    wanted = {main_model, *(unsure if others is None else others)} - ({main_model} & set(unsure))
    for place, model in enumerate(results.on(main_set), 1):
        if model in wanted:
            # In `score` a model's name is any text, which a file's name cannot be.
            part = model if re.fullmatch(r"[a-z][a-z0-9_]*", model) else place
            ending = "" if model == main_model else f"_{part}"
            curve = _curve(results.table(model, main_set), threshold)
            yield _threshold_plot(results, model, main_set, f"threshold_coverage_{main_role}{ending}", curve, threshold)


def empty_points(threshold: float) -> dict[str, str]:
    """Return a placeholder CSV for each curve, since `dvc plots` fails on a file that has no row."""
    return {f"threshold_{role}.csv": to_csv([{"threshold": threshold}], _CSV_COLUMNS) for role in _ROLES}


def _curve(table: pd.DataFrame, threshold: float) -> pd.DataFrame:
    """Return `threshold_curve` with each rhythm's count of kept windows, and with NaN for scores based on too few."""
    if "uncertainty" not in table:
        table = table.assign(uncertainty=table["p_af"] * (1 - table["p_af"]))
    curve = threshold_curve(table, [threshold])
    too_few = np.zeros(len(curve), bool)
    for label, column in ((1, "af_windows"), (0, "non_af_windows")):
        rows = table[table["rhythm"] == label]
        curve[column] = [int(within(rows, limit).sum()) for limit in curve["threshold"]]
        if len(rows):
            too_few |= curve[column] < _FEWEST_WINDOWS
    curve.loc[too_few, [key for key in METRICS if key != "coverage"]] = np.nan
    return curve


def _threshold_plot(results: Results, model: str, name: str, file: str, curve: pd.DataFrame, threshold: float) -> Plot:
    figure, ((scores, coverage),) = style.panels(1, 2, 4.4)
    rhythm = results.table(model, name)["rhythm"].to_numpy()
    _draw_scores(scores, curve, unsupported(rhythm))
    has_own = model in results.on(name, "uncertainty")  # without one, no threshold is in use
    _draw_coverage(coverage, curve, rhythm, threshold if has_own else None)
    drawn = curve["threshold"] > 0 if has_own else (curve["coverage"] > 0) | (curve["threshold"] >= 0.05)
    lowest = curve.loc[drawn, "threshold"].min()
    for axes in (scores, coverage):
        if has_own:
            axes.axvline(threshold, color=style.GREY, linewidth=1, label=f"threshold {plain(threshold)}")
        axes.set(xscale="log", xlabel="Uncertainty threshold, mean p(1 - p), on a log scale", xlim=(0.9 * lowest, 0.27))
        ticks = [tick for tick in (0.0001, 0.001, 0.01, 0.05, 0.25) if tick >= lowest]
        axes.set_xticks(ticks, [plain(tick) for tick in ticks])
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid()
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, borderaxespad=0, columnspacing=1, handlelength=2)
    title = f"{results.label(model)} against its uncertainty threshold, {results.role_name(name)} set"
    caption = (
        "BayesBeat's Figure 4. A window is kept when its uncertainty is at or below the threshold. No score is drawn "
        f"where fewer than {_FEWEST_WINDOWS} windows of a rhythm are kept."
    )
    stand_in = "The model gives no uncertainty, so p(1 - p) of its probability of AF stands in."
    return Plot(file, title, caption, figure, [model], [name], more_notes=[] if has_own else [stand_in])


def _draw_scores(axes: Axes, curve: pd.DataFrame, lacking: Collection[str]) -> None:
    keys = [key for key in ("sensitivity", "specificity") if key not in lacking] if lacking else ["f1", "auc", "mcc"]
    for place, key in enumerate(keys):
        colour, dashes = style.PALETTE[place], style.DASHES[place]
        axes.plot(curve["threshold"], curve[key], label=HEADINGS[key], linewidth=1.8, color=colour, linestyle=dashes)
    axes.set_ylabel("Score on the kept windows")
    scored = curve.dropna(subset=keys, how="all")
    if scored.empty:
        style.draw_placeholder(axes, f"No score: fewer than {_FEWEST_WINDOWS} windows of a rhythm")
        return
    if (start := scored["threshold"].min()) > curve["threshold"].min():
        axes.axvspan(0, start, color="#EEEEEE", linewidth=0, zorder=0, label="too few kept")
    lowest = scored[keys].min(axis=None)
    margin = 0.05 * max(1 - lowest, 0.05)
    axes.set_ylim(lowest - margin, 1 + margin)


def _draw_coverage(axes: Axes, curve: pd.DataFrame, rhythm: np.ndarray, threshold: float | None) -> None:
    """Draw the coverage overall and for each rhythm, since a strict threshold may keep windows of only one rhythm."""
    axes.plot(curve["threshold"], curve["coverage"], color=style.BLACK, linewidth=1.8, label="All")
    totals = np.bincount(rhythm, minlength=2)
    for label, column in enumerate(("non_af_windows", "af_windows")) if totals.all() else ():
        name, colour, _ = style.RHYTHMS[label]
        share = 100 * curve[column] / totals[label]
        axes.plot(curve["threshold"], share, color=colour, linestyle=style.DASHES[label + 1], linewidth=1.2, label=name)
    axes.set(ylabel="Coverage (% of windows kept)", ylim=(-1, 102))
    if threshold is None:
        return
    kept = curve.set_index("threshold").loc[threshold, "coverage"]
    axes.plot(threshold, kept, "o", color=style.BLACK)
    axes.annotate(f"{kept:.1f}% kept", (threshold, kept), (7, -12 if kept > 10 else 6), textcoords="offset points")


def abstention_plot(results: Results, main_model: str, threshold: float) -> Plot:
    rating = sorted(results.on("test", "predicted_quality"), key=lambda m: results.models[m]["detector"] != "deepbeat")
    models = [model for model in dict.fromkeys([main_model, *rating[:1]]) if model in results.on("test")]
    figure, ((axes,),) = style.panels(1, 1, 4.2)
    for place, model in enumerate(models):
        table = results.table(model, "test")
        condition = conditions(table, [threshold] if model == main_model else [])[-1]
        values = subset_metrics(table, [condition.kept]).iloc[0][list(METRICS)].to_numpy(float) / [*[1] * 6, 100]
        label = f"{style.short(results.label(model))}, {condition.title}"
        at = np.arange(len(METRICS)) + 0.38 * (place - (len(models) - 1) / 2)
        bars = axes.bar(at, np.nan_to_num(values), 0.36, color=(style.BLUE, style.ORANGE)[place], label=label)
        axes.bar_label(bars, ["undefined" if np.isnan(value) else f"{value:.3f}" for value in values], fontsize=7.5)
    axes.set_xticks(range(len(METRICS)), HEADINGS.values())
    axes.set(ylabel="Score, or share of windows kept", ylim=(min(0, 1.3 * axes.get_ylim()[0]), 1.08))
    axes.grid(axis="y")
    if models:
        axes.legend(
            axes.containers,
            [bars.get_label() for bars in axes.containers],
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=2,
        )
    if len(models) == 2:
        title = "Two ways to abstain, on the test subjects"
        caption = (
            "BayesBeat's Figure 5: keeping windows by uncertainty, beside keeping those predicted to be excellent."
        )
    else:
        title = "Scores on the kept windows of the test subjects"
        caption = "BayesBeat's Figure 5, without a second model to compare with."
    return Plot("abstention", title, caption, figure, models, ["test"])
