"""BayesBeat's Figures 4 and 5: what abstaining gains, and what it costs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pulsetrace.evaluation.conditions import conditions, plain
from pulsetrace.evaluation.curves import subset_metrics, threshold_curve
from pulsetrace.evaluation.metrics import METRICS, unsupported
from pulsetrace.reporting.drawing import style
from pulsetrace.reporting.drawing.style import Plot
from pulsetrace.reporting.results import Results
from pulsetrace.reporting.tabulation.formats import to_csv

CURVE_COLUMNS = ("threshold", "f1", "auc", "mcc", "coverage_share")
#: Smaller thresholds can keep so few windows that their scores swing widely; they do not set the scale.
SCALE_FROM = 0.003
HEADINGS = dict(zip(METRICS, ("Sensitivity", "Specificity", "Precision", "F1", "AUC", "MCC", "Coverage"), strict=True))


def threshold_plots(results: Results, main_model: str, threshold: float) -> Iterator[Plot]:
    """The main model on three sets, then each other model with an uncertainty on the external one."""
    external = results.externals[0]
    for role, name in (("validation", "validation"), ("test", "test"), ("external", external)):
        curve = _curve(results, main_model, name, threshold)
        points = curve.assign(coverage_share=curve["coverage"] / 100)[list(CURVE_COLUMNS)].to_dict("records")
        plot = _threshold_plot(results, main_model, name, f"threshold_coverage_{role}", curve, threshold)
        # `dvc plots` fails on a file without a row.
        text = to_csv(points or [{"threshold": threshold}], CURVE_COLUMNS)
        yield replace(plot, points={f"threshold_{role}.csv": text})
    for model in results.on(external, "uncertainty"):
        if model != main_model:
            curve = _curve(results, model, external, threshold)
            yield _threshold_plot(results, model, external, f"threshold_coverage_external_{model}", curve, threshold)


def _curve(results: Results, model: str, name: str, threshold: float) -> pd.DataFrame:
    if model not in results.on(name, "uncertainty"):
        return pd.DataFrame(columns=["threshold", *METRICS], dtype=float)
    return threshold_curve(results.table(model, name), [threshold])


def _threshold_plot(results: Results, model: str, name: str, file: str, curve: pd.DataFrame, threshold: float) -> Plot:
    figure, ((scores, coverage),) = style.panels(1, 2, 4)
    lacking = unsupported(results.labels(name)["rhythm"].to_numpy()) if name in results.sets else set()
    keys = [key for key in ("sensitivity", "specificity") if key not in lacking] if lacking else ["f1", "auc", "mcc"]
    for place, key in enumerate(keys):
        look = {"color": style.PALETTE[place], "linestyle": style.DASHES[place]}
        scores.plot(curve["threshold"], curve[key], label=HEADINGS[key], linewidth=1.8, **look)
    coverage.plot(curve["threshold"], curve["coverage"], color=style.BLACK, linewidth=1.8)
    for axes in (scores, coverage):
        axes.axvline(threshold, color=style.GREY, linewidth=1, label=f"threshold {plain(threshold)}")
        axes.set(xlabel="Uncertainty threshold, mean p(1 - p)", xlim=(-0.003, 0.253))
        axes.grid()
    scores.set_ylabel("Score on the kept windows")
    steady = curve.loc[curve["threshold"] >= min(SCALE_FROM, threshold), keys].min(axis=None)
    if np.isfinite(steady):
        margin = 0.05 * max(1 - steady, 0.05)
        scores.set_ylim(steady - margin, 1 + margin)
    coverage.set(ylabel="Coverage (% of windows kept)", ylim=(-1, 102))
    if curve.empty:
        style.say(scores, "This model has no uncertainty on this set")
    else:
        scores.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0)
        kept = curve.set_index("threshold").loc[threshold, "coverage"]
        coverage.plot(threshold, kept, "o", color=style.BLACK)
        offset = (7, -12 if kept > 10 else 6)
        coverage.annotate(f"{kept:.1f}% kept", (threshold, kept), offset, textcoords="offset points")
    role = results.role_name(name) if name in results.sets else name
    title = f"{results.label(model)} against its uncertainty threshold, {role} set"
    caption = "BayesBeat's Figure 4. A window is kept when its uncertainty is at or below the threshold."
    return Plot(file, title, caption, figure, [model], [name] if name in results.sets else [])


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
    caption = "BayesBeat's Figure 5: keeping windows by uncertainty, beside keeping those predicted to be excellent."
    return Plot("abstention", "Two ways to abstain, on the test subjects", caption, figure, models, ["test"])
