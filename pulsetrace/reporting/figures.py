"""Draw every figure from stored predictions and experiments, so that restyling one retrains nothing."""

from collections.abc import Iterator, Sequence
from itertools import chain, repeat
from pathlib import Path

import matplotlib.style

from pulsetrace.evaluation.experiments.folder import Experiment
from pulsetrace.files import atomic_folder, write_json, write_text
from pulsetrace.progress import log
from pulsetrace.provenance import library_versions
from pulsetrace.reporting._cohorts.description import read_descriptions
from pulsetrace.reporting.benchmark import Benchmark
from pulsetrace.reporting.drawing._shared import shared_plots
from pulsetrace.reporting.drawing.comparisons import _noise_plots, cross_validation_plot
from pulsetrace.reporting.drawing.explanations import explanation_plots
from pulsetrace.reporting.drawing.heatmaps import stress_plot, subject_plots
from pulsetrace.reporting.drawing.motion import motion_plot
from pulsetrace.reporting.drawing.style import STYLE, Plot, _image, save
from pulsetrace.reporting.drawing.thresholds import abstention_plot, empty_points
from pulsetrace.reporting.drawing.traces import denoising_plots
from pulsetrace.reporting.experiments import CROSS_VALIDATION, DENOISING
from pulsetrace.reporting.paths import FIGURES, FIGURES_INDEX, FORMAT_VERSION, PLOTS
from pulsetrace.reporting.results import Results
from pulsetrace.study.sections.figures import FigureSettings
from pulsetrace.study.sections.tables import TableSettings


def _study_plots(
    results: Results, threshold: float, main_model: str, explained: Sequence[str], tables: TableSettings, signals: bool
) -> Iterator[Plot]:
    """Yield the figures that a study draws and `score` does not."""
    if results.on("test"):
        yield abstention_plot(results, main_model, threshold)
    yield from _noise_plots(results)
    if results.scope.shows_paper_of("resnext", results.models):
        yield motion_plot(results)
    yield from subject_plots(results)
    if results.on("stress"):
        yield stress_plot(results, tables.abstention_threshold)
    for model in explained if signals else ():
        yield from explanation_plots(results, model, threshold)
    if signals and results.scope.runs("denoise"):
        yield from denoising_plots(Experiment(results.root / DENOISING))
    if results.scope.runs("cross_validate"):
        yield cross_validation_plot(Experiment(results.root / CROSS_VALIDATION))


def write_figures(
    root: Path,
    settings: FigureSettings,
    main_model: str,
    explained: Sequence[str],
    tables: TableSettings | None = None,
    *,
    signals: bool = True,
) -> None:
    """Write reports/figures and reports/plots. `explained` names the models of the `explain` stage.

    `tables` gives the thresholds and resamples, so that a figure shows the numbers of its table.
    Without `signals`, only the figures that need no window's samples are drawn.
    """
    tables = tables or TableSettings(main_model=main_model)
    results = Results(root, tables.specificity)
    results.require(main_model, "tables.main_model")
    for model in explained:
        results.require(model, "explain.models")
    index = {}
    # "default" first, so that a user's matplotlibrc does not change the bytes.
    with (
        matplotlib.style.context(["default", STYLE]),
        atomic_folder(root / FIGURES) as figures,
        atomic_folder(root / PLOTS) as points,
    ):
        # dvc.yaml names these files, so each is there even where no figure is drawn from it.
        for file, text in empty_points(settings.threshold).items():
            write_text(points / file, text)
        shared = shared_plots(Benchmark(results, tables, read_descriptions(root)), main_model, settings.threshold)
        others = _study_plots(results, settings.threshold, main_model, explained, tables, signals)
        for plot, formats in chain(zip(shared, repeat(settings.formats)), zip(others, repeat([]))):
            log(f"drawing {plot.name}")
            save(plot, results, figures / f"{plot.name}.png", settings.dpi)
            for suffix in formats:
                (figures / f"{plot.name}.{suffix}").write_bytes(_image(plot.figure, suffix, settings.dpi))
            images = [FIGURES / f"{plot.name}.{suffix}" for suffix in ("png", *formats)]
            for file, text in plot.points.items():
                write_text(points / file, text)
            index[plot.name] = {
                "title": plot.title,
                "models": list(plot.models),
                "sets": results.sets_behind(plot.models, plot.sets),
                "inputs": list(plot.inputs),
                "files": [path.as_posix() for path in (*images, *map(PLOTS.joinpath, plot.points))],
                "caption": plot.caption,
                "notes": plot.notes(results),
            }
        head = {"format_version": FORMAT_VERSION, "settings": settings.model_dump(), "libraries": library_versions()}
        write_json(figures / FIGURES_INDEX.name, head | {"figures": index})
