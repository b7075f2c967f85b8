"""Plot a recording with its timeline of decisions, and a close-up of up to two of its windows."""

import textwrap
import warnings
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MultipleLocator

from pulsetrace.files import atomic_file
from pulsetrace.screening.destinations import SIGNATURE
from pulsetrace.screening.result import AF, DECISIONS, NO_SIGNAL, NON_AF, NOTICE, UNSURE, Screening
from pulsetrace.screening.wording import HEADLINES, WORDS, clock, explanation, percent, printable
from pulsetrace.signal._runs import runs
from pulsetrace.signal.shape import WINDOW_S

#: From Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = {AF: "#D55E00", NON_AF: "#0072B2", UNSURE: "#F0E442", NO_SIGNAL: "#CCCCCC"}
_EPISODE = "#6B2400"
_INK = "#333333"
_ENVELOPE_BINS = 2000
_TICK_STEPS_S = (5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10_800, 21_600, 43_200, 86_400, 172_800)
_METADATA = {
    ".png": {"Software": SIGNATURE},
    ".svg": {"Creator": SIGNATURE, "Date": None},
    ".pdf": {"Creator": SIGNATURE, "CreationDate": None},
}
_STYLE = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "svg.hashsalt": SIGNATURE,
    "text.parse_math": False,
}


def write_plot(path: Path, file: str, ppg: np.ndarray, result: Screening) -> None:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a file's name may be in any script
        figure = _draw(file, ppg, result)
        with atomic_file(path) as partial:
            figure.savefig(partial, dpi=130, metadata=_METADATA[path.suffix.lower()])


def _draw(file: str, ppg: np.ndarray, result: Screening) -> Figure:
    examples = _examples(result)
    figure = Figure(figsize=(11, 5 + 1.3 * len(examples)), layout="constrained")
    wave, strip, probability, *close = figure.subplots(
        3 + len(examples), height_ratios=[3, 1.1, 2] + [1.7] * len(examples)
    )
    burden = "unknown" if result.burden is None else percent(result.burden)
    figure.suptitle(
        f"{printable(file)[-70:]}: {HEADLINES[result.outcome]}\n"
        f"{textwrap.fill(' '.join(explanation(result)), 125)}\n"
        f"AF burden {burden}, coverage {percent(result.coverage)}, "
        f"episodes {len(result.episodes)}, model {result.model}",
        fontsize=11,
    )
    _draw_wave(wave, ppg, result.fs_hz)
    handles = [Patch(color=COLOURS[decision], label=WORDS[decision]) for decision in DECISIONS]
    handles.append(Patch(color=_EPISODE, label="episode"))
    wave.legend(handles=handles, ncols=5, loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderpad=0)
    for decision in DECISIONS:
        chosen = result.decision == decision
        begin, end = runs(chosen).T
        spans = list(zip(result.start_s[begin], (end - begin) * WINDOW_S, strict=True))
        strip.broken_barh(spans, (0, 1), color=COLOURS[decision], linewidth=0.3)
        middle_s, size = result.start_s[chosen] + WINDOW_S / 2, 22 if len(chosen) < 300 else 5
        probability.scatter(
            middle_s, result.p_af[chosen], size, COLOURS[decision], edgecolors=_INK, linewidths=size / 70
        )
    episodes = [(episode.start_s, episode.end_s - episode.start_s) for episode in result.episodes]
    strip.broken_barh(episodes, (1.25, 0.5), color=_EPISODE, linewidth=0.3)
    strip.set(yticks=[0.5, 1.5], yticklabels=["decision", "episodes"], ylim=(0, 2))
    probability.axhline(result.af_from, color="#999999", linewidth=0.6, linestyle="--")
    probability.set(ylabel="probability of AF", ylim=(-0.08, 1.08), yticks=[0, 0.5, 1], xlabel="time (h:mm:ss)")
    for axes in (wave, strip, probability):
        _time_axis(axes, 0, result.duration_s)
        axes.tick_params(labelbottom=axes is probability)
    for axes, window in zip(close, examples, strict=True):
        _draw_window(axes, ppg, result, window)
    figure.supxlabel(NOTICE, fontsize=8, color="#666666")
    return figure


def _time_axis(axes: Axes, from_s: float, to_s: float) -> None:
    axes.set_xlim(from_s, to_s)
    step_s = next((step for step in _TICK_STEPS_S if (to_s - from_s) / step <= 10), (to_s - from_s) / 10)
    axes.xaxis.set_major_locator(MultipleLocator(step_s))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: clock(seconds)))


def _draw_wave(axes: Axes, ppg: np.ndarray, fs_hz: float) -> None:
    """Draw the signal. A long one is drawn as an envelope of its lowest and highest samples."""
    axes.set_ylabel("PPG")
    if len(ppg) < 10 * _ENVELOPE_BINS:
        axes.plot(np.arange(len(ppg)) / fs_hz, ppg, color=_INK, linewidth=0.5)
        return
    edges = np.linspace(0, len(ppg), _ENVELOPE_BINS, endpoint=False).astype(int)
    axes.fill_between(
        edges / fs_hz, np.fmin.reduceat(ppg, edges), np.fmax.reduceat(ppg, edges), color=_INK, linewidth=0.3
    )


def _examples(result: Screening) -> list[int]:
    """Choose the windows to show close up: the middle one of each of the first two DECISIONS that occur."""
    found = [np.flatnonzero(result.decision == decision) for decision in DECISIONS]
    return [int(windows[len(windows) // 2]) for windows in found if len(windows)][:2]


def _draw_window(axes: Axes, ppg: np.ndarray, result: Screening, window: int) -> None:
    start_s, decision = result.start_s[window], result.decision[window]
    rows = np.arange(round(start_s * result.fs_hz), min(len(ppg), round((start_s + WINDOW_S) * result.fs_hz)))
    axes.plot(
        rows / result.fs_hz, ppg[rows], color=COLOURS[decision] if decision in (AF, NON_AF) else _INK, linewidth=0.9
    )
    p_af = "" if np.isnan(result.p_af[window]) else f", probability of AF {result.p_af[window]:.2f}"
    axes.set_title(f"One window: {WORDS[decision]}{p_af}", loc="left", fontsize=9)
    axes.set(yticks=[], ylabel="PPG")
    _time_axis(axes, start_s, start_s + WINDOW_S)
