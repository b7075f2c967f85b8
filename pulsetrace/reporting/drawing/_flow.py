"""The flow diagram of people and windows that STARD-AI and TRIPOD+AI ask for."""

import textwrap
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from pulsetrace._words import counted
from pulsetrace.reporting._cohorts.description import REMAINING, Step
from pulsetrace.reporting._paper.flow import NOTE, decision_steps
from pulsetrace.reporting.benchmark import Benchmark
from pulsetrace.reporting.drawing import style
from pulsetrace.reporting.drawing.style import Plot

#: In inches: the figure's width, the height of a line of text, the margin inside a box and the space between boxes.
WIDTH, LINE, PAD, GAP = 8.0, 0.17, 0.09, 0.16
#: The left edge and width of the main column of boxes, and of the boxes of exclusions.
MAIN, SIDE = (0.1, 3.0), (3.4, 4.5)
CHARACTERS_AN_INCH = 14.5
EDGE = "#444444"
Text = Sequence[tuple[str, bool]]  # each line, and whether it is bold


def _counts(step: Step) -> str:
    people = f"{step.people:,} {'person' if step.people == 1 else 'people'}"
    parts = (
        (step.people, people),
        (step.recordings, counted(step.recordings, "recording")),
        (step.windows, counted(step.windows, "window")),
    )
    return ", ".join(text for count, text in parts if count) or "none"


def _text(heading: str, details: Sequence[str], width_in: float) -> Text:
    characters = int(CHARACTERS_AN_INCH * (width_in - 2 * PAD))
    bold = textwrap.wrap(style.short(heading, 60), int(0.88 * characters))
    plain = [line for detail in details for line in textwrap.wrap(detail, characters, subsequent_indent="   ")]
    return [*((line, True) for line in bold), *((line, False) for line in plain)]


def _height(text: Text) -> float:
    return LINE * len(text) + 2 * PAD


def flow_plot(benchmark: Benchmark, name: str, file: str) -> Plot:
    results, models = benchmark.results, benchmark._singled_out(name)
    boxes: list[tuple[float, float, float, Text]] = []  # left, top, width
    arrows: list[tuple[float, float, float, float]] = []
    middle, bottom = MAIN[0] + MAIN[1] / 2, 0.0
    excluded: list[Step] = []
    for step in benchmark._described[name].flow:
        if step.kind != REMAINING:
            excluded.append(step)
            continue
        top = bottom + GAP
        if excluded:
            side = _text("Excluded", [f"{style.short(one.title)}: {_counts(one)}" for one in excluded], SIDE[1])
            boxes.append((SIDE[0], top, SIDE[1], side))
            arrows.append((middle, top + _height(side) / 2, SIDE[0], top + _height(side) / 2))
            top += _height(side)
        if boxes:
            top += GAP
            arrows.append((middle, bottom, middle, top))
        details = [_counts(step), *(_rhythms(benchmark, name) if step.key == "scored" else ())]
        boxes.append((MAIN[0], top, MAIN[1], _text(step.title, details, MAIN[1])))
        bottom, excluded = top + _height(boxes[-1][-1]), []

    # The models stand side by side, since each starts from the scored windows.
    width, top = min(MAIN[1], (WIDTH - 2 * MAIN[0] + GAP) / len(models) - GAP), bottom + 3 * GAP
    lefts = [MAIN[0] + place * (width + GAP) for place in range(len(models))]
    for left, model in zip(lefts, models, strict=True):
        *abstained, decided = decision_steps(benchmark, model, name)
        details = [f"{step.title}: {_counts(step)}" for step in (decided, *abstained)]
        boxes.append((left, top, width, _text(results.label(model), details, width)))
        arrows.append((left + width / 2, bottom + GAP, left + width / 2, top))
    height = max(box_top + _height(text) for _, box_top, _, text in boxes) + GAP

    notes = [*results.data_notes([name], brief=True), *results.model_notes(models, brief=True), NOTE]
    figure = style.blank_figure(WIDTH, height, notes)
    share = height / figure.get_figheight()
    axes = figure.add_axes((0, 1 - style.TITLE_IN / figure.get_figheight() - share, 1, share))
    axes.set(xlim=(0, WIDTH), ylim=(height, 0))
    axes.set_axis_off()
    ends = [middle, middle, lefts[0] + width / 2, lefts[-1] + width / 2]
    axes.plot(ends, [bottom, *[bottom + GAP] * 3], color=EDGE, linewidth=0.9)
    for from_x, from_y, to_x, to_y in arrows:
        look = {"arrowstyle": "-|>", "color": EDGE, "linewidth": 0.9, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", (to_x, to_y), (from_x, from_y), arrowprops=look)
    for box in boxes:
        _box(axes, *box)
    title = f"People and windows of {style.short(results.sets[name]['title'], 48)}"
    caption = "From those listed to those on which a model decides. The flow table has the same numbers."
    return Plot(file, title, caption, figure, models, [name], benchmark._described_in, [NOTE])


def _rhythms(benchmark: Benchmark, name: str) -> list[str]:
    labels = benchmark.results.labels(name)
    parts = {"AF": labels[labels["rhythm"] == 1], "Non-AF": labels[labels["rhythm"] != 1]}
    lines = [f"{key}: {_counts(Step('', '', '', it['subject'].nunique(), len(it)))}" for key, it in parts.items()]
    both = int((labels.groupby("subject")["rhythm"].nunique() > 1).sum())
    return [*lines, *([f"Both rhythms: {_counts(Step('', '', '', both))}"] if both else [])]


def _box(axes: Axes, left: float, top: float, width: float, text: Text) -> None:
    colour = "white" if left == SIDE[0] else "#E8F3FA"
    axes.add_patch(Rectangle((left, top), width, _height(text), facecolor=colour, edgecolor=EDGE, linewidth=0.9))
    for place, (line, bold) in enumerate(text):
        at = top + PAD + LINE * (place + 0.5)
        axes.text(left + PAD, at, line, va="center", fontsize=8.5, fontweight="bold" if bold else "normal")
