"""Draw the benchmark as one figure, and the share of each rhythm that is called AF."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.ticker import MaxNLocator

from pulsetrace._words import counted
from pulsetrace.reporting.benchmark import AT_2_NOTE, RHYTHM_VIEWS, Benchmark, rhythm_name
from pulsetrace.reporting.drawing import style
from pulsetrace.reporting.drawing.heatmaps import ROW_IN, heat
from pulsetrace.reporting.drawing.style import Plot
from pulsetrace.reporting.results import Results, data_kind
from pulsetrace.reporting.tabulation.table import number, undefined


class Panel(NamedTuple):
    key: str
    label: str
    digits: str
    limits: tuple[float, float]  # the range of its possible values


AUC = Panel("auc", "AUC\nhigher is better", ".3f", (0, 1))
FALSE_AF = Panel("false_af", "False AF (%)\nlower is better", ".1f", (0, 100))
TRUE_AF = Panel("true_af", "True AF (%)\nhigher is better", ".0f", (0, 100))
TRUE_AF_AT_2 = Panel("true_af_at_2", "True AF (%)\nat 2% false AF", ".0f", (0, 100))
EPISODES_FOUND = Panel("episodes_found", "Episodes\nfound (%)", ".0f", (0, 100))
DECIDED = Panel("decided", "Decided (%)\nof all windows", ".0f", (0, 100))
FALSE_EPISODES = Panel("false_episodes_per_day", "False episodes\na day", ".1f", (0, np.inf))
#: Further cohorts go into another row of panels.
COHORTS_IN_A_ROW = 2
#: In inches: the figure's width, the width of the models' names, the height of a model's line, and the margins above
#: and below a row of panels.
WIDTH, NAMES, LINE, ABOVE, BELOW = 12, 2.6, 0.24, 0.5, 0.65
#: The share of a panel's width that holds the numbers.
NUMBERS = 0.36


def _panels(benchmark: Benchmark, name: str) -> list[Panel]:
    """Return the panels for the scores that are defined on this cohort.

    To save room, a cohort with both classes gets the last two only if it is the sole cohort.
    """
    scores = benchmark.scores(benchmark.results.on(name)[0], name)
    wanted = [AUC, TRUE_AF_AT_2, TRUE_AF, FALSE_AF, EPISODES_FOUND]
    if undefined(scores["auc"]) or len(benchmark.results._main_sets) == 1:
        wanted += [DECIDED, FALSE_EPISODES]
    return [panel for panel in wanted if not undefined(scores[panel.key])]


def _is_published(results: Results, model: str) -> bool:
    return bool(results.models[model]["trained_on"].get("published"))


def _dots(axes: Axes, benchmark: Benchmark, name: str, panel: Panel, models: Sequence[str]) -> None:
    results = benchmark.results
    tested = results.on(name)
    rows = np.array([models.index(model) for model in tested])
    value, low, high = np.array(
        [[benchmark.scores(model, name)[panel.key + end] for end in ("", "_low", "_high")] for model in tested]
    ).T
    theirs = np.array([_is_published(results, model) for model in tested])
    for some, colour, marker in ((~theirs, style.BLUE, "o"), (theirs, style.VERMILION, "D")):
        axes.hlines(rows[some], low[some], high[some], color=colour, linewidth=1.3)
        axes.plot(value[some], rows[some], marker, color=colour, markersize=3.8)
    numbers = dict(zip(tested, value, strict=True))
    for row, model in enumerate(models):
        text = number(numbers[model], panel.digits) if model in numbers else "not run"
        axes.text(0.99, row, text, transform=axes.get_yaxis_transform(), ha="right", va="center", fontsize=7.5)
    _frame(axes, panel, [*value, *low, *high])
    axes.set_ylim(len(models) - 0.5, -0.5)
    axes.barh(range(0, len(models), 2), 1, 1, transform=axes.get_yaxis_transform(), color="#F3F5F7", zorder=0)


def _frame(axes: Axes, panel: Panel, values: Sequence[float]) -> None:
    """Set up a panel's x axis to span `values`, leaving room for the numbers on the right."""
    left, right = np.nanmin(values) if panel is AUC else 0, np.nanmax(values)
    if right - left < (least := 0.01 if panel is AUC else 1):
        left, right = (right - least, right) if panel is AUC else (0, least)
    ticks = np.array(MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(left, right))
    margin = 0.06 * (right - left)
    ticks = ticks[
        (ticks >= max(left - margin, panel.limits[0])) & (ticks <= min(right + margin, panel.limits[1]) + 1e-9)
    ]
    if len(ticks) > 2 and len(" ".join(f"{tick:g}" for tick in ticks)) > 8:  # the labels would touch
        ticks = ticks[::-2]
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks], fontsize=7.5)
    axes.set(xlim=(left - margin, left + (right - left) / (1 - NUMBERS - 0.05)), yticks=[])
    axes.set_xlabel(panel.label, fontsize=8)
    axes.spines["left"].set_visible(False)
    axes.grid(axis="x", color="#DDDDDD")


def _row(figure: Figure, benchmark: Benchmark, names: Sequence[str], models: Sequence[str], top_in: float) -> None:
    """Draw the panels of some cohorts side by side, with a narrow empty column between two cohorts."""
    results, height_in = benchmark.results, figure.get_figheight()
    panels = {name: _panels(benchmark, name) for name in names}
    widths = [width for name in names for width in (*[1.0] * len(panels[name]), 0.1)][:-1]
    top, bottom = (1 - (top_in + ABOVE + lines * LINE) / height_in for lines in (0, len(models)))
    grid = GridSpec(1, len(widths), figure, NAMES / WIDTH, bottom, 0.992, top, wspace=0.07, width_ratios=widths)
    place = 0
    for name in names:
        row = [figure.add_subplot(grid[place + step]) for step in range(len(panels[name]))]
        for axes, panel in zip(row, panels[name], strict=True):
            _dots(axes, benchmark, name, panel, models)
        left, right, facts = row[0].get_position().x0, row[-1].get_position().x1, results.sets[name]
        heading = style.short(facts["title"], max(16, int(12 * WIDTH * (right - left))))
        figure.text(left, top + 0.24 / height_in, heading, fontweight="bold")
        classes = {1: ", only AF", 0: ", no AF"}.get(results.labels(name)["rhythm"].mean(), "")
        detail = f"{data_kind(facts)}, {counted(len(facts['subjects']), 'subject')}{classes}"
        detail += f", cross-validated in {len(facts['folds'])} folds" if "folds" in facts else ""
        detail += ", test subjects only" if name == "test" and "folds" not in facts else ""
        detail += ", the same people as in training" if facts.get("same_people") else ""
        detail += "; see the note below" if facts.get("caveat") else ""
        figure.text(left, top + 0.07 / height_in, detail, fontsize=8, color="#444444")
        if not place:
            row[0].set_yticks(range(len(models)), [style.short(results.label(model), 38) for model in models])
            row[0].tick_params(axis="y", length=0, labelsize=8.5)
            for label, model in zip(row[0].get_yticklabels(), models, strict=True):
                label.set_fontweight("bold" if model in benchmark._main_models else "normal")
        place += len(row) + 1


def benchmark_plot(benchmark: Benchmark) -> Plot:
    results, sets = benchmark.results, benchmark.results._main_sets
    models = benchmark._ranked(sets)
    legend = [
        "Lines are 95% intervals over subjects. True AF and false AF are the shares of AF and of non-AF windows that a "
        "model calls AF. Abstaining lowers both.",
        AT_2_NOTE,
    ]
    if any(_is_published(results, model) for model in models):
        legend.append("Orange diamonds are weights that their authors published.")
    notes = [*results.data_notes(sets, brief=True), *results.model_notes(models, brief=True, averaged=True), *legend]
    firsts, row_in = range(0, len(sets), COHORTS_IN_A_ROW), ABOVE + LINE * len(models) + BELOW
    figure = style.blank_figure(WIDTH, row_in * len(firsts), notes)
    for place, first in enumerate(firsts):
        _row(figure, benchmark, sets[first : first + COHORTS_IN_A_ROW], models, style.TITLE_IN + place * row_in)
    caption = f"Every model on each {results.cohort_noun}, with the highest mean AUC at the top."
    title = f"Every model on the {results.cohort_noun}{'s' * bool(results.externals)}"
    return Plot("benchmark", title, caption, figure, models, sets, benchmark.inputs, legend, averaged=True)


def _rhythm_panel(axes: Axes, benchmark: Benchmark, name: str, key: str) -> None:
    models = benchmark.results.on(name)
    found = [benchmark.by_rhythm(model, name) for model in models]
    shares = np.array([[scores[key] for scores in rhythms.values()] for rhythms in found])
    heat(axes, benchmark.results, models, shares, "Oranges")
    for (row, column), share in np.ndenumerate(shares):
        # A rare false alarm must not read as none.
        text, colour = "<1" if 0 < share < 1 else f"{share:.0f}", "white" if share > 60 else style.BLACK
        axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=7.5, in_layout=False)
    names = [style.short(rhythm_name(rhythm), 24) for rhythm in found[0]]
    crowded = len(names) * max(map(len, names)) > 50
    axes.set_xticks(range(len(names)), names, rotation=90 if crowded else 0)
    axes.set_title(f"The model {RHYTHM_VIEWS[key]}")


def rhythm_plots(benchmark: Benchmark) -> Iterator[Plot]:
    results = benchmark.results
    for name in filter(benchmark.rhythms, results._main_sets):
        models = results.on(name)
        figure, (row,) = style.panels(1, 2, 2.4 + ROW_IN * len(models))
        for axes, key in zip(row, RHYTHM_VIEWS, strict=True):
            _rhythm_panel(axes, benchmark, name, key)
        row[1].set_yticks([])
        title = f"Windows of each rhythm called AF (%), on {results.sets[name]['title']}"
        caption = "A good detector is dark under AF only. On the right, a window that it abstains on is not called AF."
        yield Plot(f"rhythms_{name}", title, caption, figure, models, [name], averaged=True)
