"""Figures with one row for each model: errors by subject, and the stress test."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from pulsetrace.evaluation.curves import misclassified
from pulsetrace.evaluation.stress import GROUPS, stress_decisions, stress_shares
from pulsetrace.reporting.drawing import style
from pulsetrace.reporting.drawing.style import Plot
from pulsetrace.reporting.results import Results

#: More names than this would overlap.
MAX_NAMED_SUBJECTS = 50
ROW_IN = 0.2


def heat(axes: Axes, results: Results, models: Sequence[str], percentages: np.ndarray, colours: str) -> AxesImage:
    image = axes.imshow(percentages, vmin=0, vmax=100, cmap=colours, aspect="auto", interpolation="nearest")
    axes.set_yticks(range(len(models)), [style.short(results.label(model), 40) for model in models], fontsize=7.5)
    axes.tick_params(length=0)
    return image


def _mark_groups(axes: Axes, names: pd.Series, *, rotation: int = 0, above: bool = False) -> None:
    """Separate each run of columns that share a name with a line, and label the run."""
    firsts = np.flatnonzero(names != names.shift())
    middles = (firsts + np.r_[firsts[1:], len(names)] - 1) / 2
    axes.vlines(firsts[1:] - 0.5, 0, 1, transform=axes.get_xaxis_transform(), color=style.BLACK, linewidth=0.6)
    if above:
        for middle, name in zip(middles, names.iloc[firsts], strict=True):
            axes.text(middle, 1.01, name, transform=axes.get_xaxis_transform(), ha="center", va="bottom", fontsize=8)
    else:
        axes.set_xticks(middles, names.iloc[firsts], rotation=rotation, fontsize=7)


def subject_plots(results: Results) -> Iterator[Plot]:
    for role, name in zip(("test", "external"), ("test", *results.externals), strict=False):
        if models := results.on(name):
            yield _subject_plot(results, models, name, role)


def _subject_plot(results: Results, models: Sequence[str], name: str, role: str) -> Plot:
    tables = {model: results.table(model, name) for model in models}
    errors = pd.DataFrame(
        {model: misclassified(table).groupby(table["subject"]).mean() for model, table in tables.items()}
    )
    af_share = tables[models[0]].groupby("subject")["rhythm"].mean()
    subjects = pd.DataFrame({"kind": (af_share > 0).astype(int) + (af_share == 1), "error": errors.mean(axis=1)})
    subjects = subjects.sort_values(["kind", "error"])
    figure, ((axes,),) = style.panels(1, 1, 2.8 + ROW_IN * len(models))
    image = heat(axes, results, models, 100 * errors.loc[subjects.index].to_numpy().T, "Oranges")
    named = [style.short(subject, 26) for subject in subjects.index] if len(subjects) <= MAX_NAMED_SUBJECTS else []
    axes.set_xticks(range(len(named)), named, rotation=90, fontsize=6.5)
    axes.set_xlabel(f"{len(subjects):,} subjects, by rhythm and then by mean error")
    _mark_groups(axes, subjects["kind"].map({0: "No AF", 1: "Both", 2: "AF throughout"}), above=True)
    figure.colorbar(image, ax=axes, label="Windows\nmisclassified (%)", pad=0.01)
    caption = (
        "A dark column is a subject whom every model gets wrong; a dark row is a weak model. No window is left out."
    )
    title = f"Errors by subject, {results.role_name(name)} set"
    return Plot(f"subject_error_{role}", title, caption, figure, models, [name])


def stress_plot(results: Results, threshold: float | None) -> Plot:
    """Draw the stress test. `threshold` is the uncertainty limit of the models that have none of their own."""
    models = results.on("stress")
    # Every seed decides on the same windows, so pooling their decisions gives their mean.
    decisions = [
        stress_decisions(
            pd.concat(results.tables(model, "stress"), ignore_index=True),
            results.abstention_threshold(model, threshold),
        )
        for model in models
    ]
    shares = [stress_shares(table, "rhythm") for table in decisions]
    groups = decisions[0].groupby("rhythm")["group"].first().map(GROUPS.index)
    rhythms = shares[0].index.get_level_values("rhythm")
    order = np.argsort(groups[rhythms].to_numpy(), kind="stable")
    figure, grid = style.panels(2, 1, 3.4 + 2 * ROW_IN * len(models))
    for axes, key, label, colours in zip(
        grid.flat, ("called_af", "abstained"), ("Called AF (%)", "Abstained (%)"), ("Oranges", "Blues"), strict=True
    ):
        image = heat(axes, results, models, np.array([share[key].to_numpy()[order] for share in shares]), colours)
        _mark_groups(
            axes, pd.Series(rhythms[order]).str.replace("_", " ").str.replace(r"^af\b", "AF", regex=True), rotation=90
        )
        figure.colorbar(image, ax=axes, label=label, pad=0.01)
    grid[0, 0].set_xticks([])
    levels = ", ".join(decisions[0]["noise"].unique())
    grid[0, 0].set_title(f"Within each rhythm, noise from left to right: {levels}")
    otherwise = "" if threshold is None else f", or else above {threshold:g}"
    caption = (
        "A good detector is dark in the upper panel under the AF rhythms only, and abstains where there is no pulse. "
        f"A model with an uncertainty abstains above its own threshold{otherwise}."
    )
    return Plot("stress", "Stress test by rhythm and noise level", caption, figure, models, ["stress"], averaged=True)
