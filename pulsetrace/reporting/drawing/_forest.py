"""The forest plot of a set's subgroups."""

from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.gridspec import GridSpec
from matplotlib.lines import Line2D

from pulsetrace.reporting._paper.subgroups import NOTES, Group, group_scores, grouping_notes, groups
from pulsetrace.reporting.benchmark import Benchmark
from pulsetrace.reporting.drawing import style
from pulsetrace.reporting.drawing.benchmark import AUC, DECIDED, FALSE_AF, TRUE_AF, Panel, _frame
from pulsetrace.reporting.drawing.style import Plot
from pulsetrace.reporting.tabulation.table import Record, number, undefined

PANELS = (AUC, TRUE_AF, FALSE_AF, DECIDED)
LOOKS = ((style.BLUE, "o"), (style.VERMILION, "s"), (style.GREEN, "^"))
#: In inches: the width of the groups' labels, the height of a model's line, and the margins above and below the panels.
NAMES, LINE, ABOVE, BELOW = 3.2, 0.19, 0.35, 0.65
LEGEND = "Lines are 95% intervals over the group's people. A dotted line is the model's score on the whole set."


def forest_plot(benchmark: Benchmark, name: str, file: str) -> Plot:
    results, models = benchmark.results, benchmark._singled_out(name)
    # Each group has a line for each model, and each column a line for its heading.
    firsts: dict[Group, int] = {}
    headings: dict[str, int] = {}
    count = 0
    for group in groups(benchmark, name):
        if group.column not in headings:
            headings[group.column], count = count, count + 1
        firsts[group], count = count, count + len(models)
    scores = {group: [group_scores(benchmark, model, group) for model in models] for group in firsts}

    others = {one["elsewhere"] for found in scores.values() for one in found if "elsewhere" in one}
    legend = [LEGEND, *NOTES, *grouping_notes(benchmark, [name])]
    legend += [
        f"A true AF in brackets is that of all of {results.set_name(other)}, for a group with too little AF of its own."
        for other in sorted(others)
    ]
    sets = [name, *sorted(others - {name})]
    notes = [*results.data_notes(sets, brief=True), *results.model_notes(models, brief=True, averaged=True), *legend]
    figure = style.blank_figure(style.WIDTH_IN, ABOVE + LINE * count + BELOW, notes)
    top, bottom = (1 - (style.TITLE_IN + ABOVE + lines * LINE) / figure.get_figheight() for lines in (0, count))
    grid = GridSpec(1, len(PANELS), figure, NAMES / style.WIDTH_IN, bottom, 0.992, top, wspace=0.07)
    row = [figure.add_subplot(place) for place in grid]  # type: ignore[attr-defined]
    for axes, panel in zip(row, PANELS, strict=True):
        _panel(axes, panel, firsts, scores, [benchmark.scores(model, name)[panel.key] for model in models])
        axes.set_ylim(count - 0.5, -0.5)

    def write(from_left_in: float, line: float, text: str, **look: str) -> None:
        at = top - (line + 0.5) * LINE / figure.get_figheight()
        figure.text(from_left_in / style.WIDTH_IN, at, text, va="center", fontsize=8.5, **look)  # type: ignore[arg-type]

    write(NAMES - 0.1, 0, "People (with AF)", ha="right", color="#444444")
    for column, line in headings.items():
        write(0.08, line, style.short(column, 24), fontweight="bold")
    for group, first in firsts.items():
        write(0.2, first + (len(models) - 1) / 2, style.short(group.value, 30))
        write(NAMES - 0.1, first + (len(models) - 1) / 2, f"{group.people:,} ({group.af_people:,})", ha="right")
    handles = [Line2D([], [], color=colour, marker=marker, markersize=3.8) for colour, marker in LOOKS[: len(models)]]
    labels = [style.short(results.label(model), 40) for model in models]
    figure.legend(handles, labels, loc="lower right", bbox_to_anchor=(0.992, top), ncols=3, borderaxespad=0.2)
    title = f"Subgroups of {results.sets[name]['title']}"
    caption = "A forest plot of the table `subgroups`, which has every model."
    return Plot(file, title, caption, figure, models, sets, benchmark._described_in, legend, averaged=True)


def _panel(
    axes: Axes,
    panel: Panel,
    firsts: Mapping[Group, int],
    scores: Mapping[Group, Sequence[Record]],
    whole: Sequence[float],
) -> None:
    """Draw one score for every group and model.

    `firsts` gives each group's first line, and `whole` each model's score on the whole set.
    """
    across, drawn = axes.get_yaxis_transform(), []
    for place, (group, first) in enumerate(firsts.items()):
        if place % 2 == 0:
            axes.barh(first - 0.5, 1, len(whole), align="edge", transform=across, color="#F3F5F7", zorder=0)
        for line, (found, (colour, marker)) in enumerate(zip(scores[group], LOOKS, strict=False), first):
            value, low, high = (found[panel.key + end] for end in ("", "_low", "_high"))
            text = number(value, panel.digits)
            if panel is TRUE_AF and "true_af_elsewhere" in found:
                text = f"({number(found['true_af_elsewhere'], panel.digits)})"
            axes.text(0.99, line, text, transform=across, ha="right", va="center", fontsize=7.5)
            if not undefined(value):
                axes.plot([low, high], [line, line], color=colour, linewidth=1.3)
                axes.plot(value, line, marker, color=colour, markersize=3.8)
                drawn += [value, low, high]
        if undefined(scores[group][0][panel.key]):
            middle = first + (len(whole) - 1) / 2
            axes.text(0.04, middle, group.lack, transform=across, va="center", fontsize=7.5, color="#555555")
    for value, (colour, _) in zip(whole if drawn else (), LOOKS, strict=False):
        axes.axvline(value, color=colour, linewidth=0.9, linestyle=":", zorder=1)
    _frame(axes, panel, [*drawn, *whole] if drawn else panel.limits)
