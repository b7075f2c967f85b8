"""Estimate each stage's time and disk use: the cost of one window in a trial, times the stage's number of windows."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from pulsetrace.datasets.stanford.held_out import COHORT, TRAINED_ON_IT
from pulsetrace.detectors.base import Detector, Inference
from pulsetrace.detectors.network import CACHE_BYTES, NetworkDetector
from pulsetrace.detectors.registry import detector_class, make_detector, read_entry
from pulsetrace.evaluation.experiments.explain import EXPLAINERS
from pulsetrace.graph import Stage, load_graph
from pulsetrace.parallel import cores
from pulsetrace.progress import track
from pulsetrace.settings import PARAMS, read_params
from pulsetrace.signal.shape import WINDOW_S
from pulsetrace.simulate.cohort import CohortSettings
from pulsetrace.store.plan import SHIPPED_NAME
from pulsetrace.study._estimate.pending import pending_stages
from pulsetrace.study._estimate.sizes import STORED_WINDOW_BYTES, Sizes, download_facts
from pulsetrace.study._estimate.trials import FITTED_WINDOWS, Cost, TrainingCost, Trials, seconds
from pulsetrace.study.planning import detectors
from pulsetrace.study.validation import Params, validate
from pulsetrace.training.devices import best_device

#: The imports that are timed as the start-up cost of each kind of stage. Creating an optimizer loads more of torch.
_PLAIN = "import stages.prepare_simulated, scipy.signal"
_NETWORK = "import stages.predict, pulsetrace.detectors.network"
_TRAINING = "import stages.train, torch; torch.optim.AdamW([torch.zeros(1)])"
#: For each model and set, the bootstrap in all tables, and in all figures, costs about as much as this many rows of
#: Table 4.
ROWS_IN_TABLES, ROWS_IN_FIGURES = 10, 3
#: Reading the hybrid cohort's source datasets and cutting their wrist signals into pulses takes about as long as
#: simulating this many windows.
INGREDIENTS_AS_WINDOWS = 50_000
PREDICTION_ROW_BYTES = 40
#: Preparing this simulated cohort stands in for preparing real recordings.
_RECORDINGS = CohortSettings(site="finger", minutes=10, channels=1, fs_hz=125, stride_s=WINDOW_S)


@dataclass(frozen=True)
class Estimate:
    #: The time and output size of each stage that would run, in order. None for a stage whose work is unknown.
    stages: dict[str, Cost | None]
    download_bytes: float = 0
    device: str = ""
    notes: list[str] = field(default_factory=list)


def estimate_study(root: Path) -> Estimate:
    """Estimate the cost of the next `dvc repro` in the study at `root`, by timing short trials on this machine."""
    params = validate(read_params(root / PARAMS))
    graph = load_graph(root)
    pending = pending_stages(root, params, graph)
    sizes = Sizes(root, params, graph, pending)
    with tempfile.TemporaryDirectory() as scratch:
        costs = _Costs(root, params, sizes, Trials(root, Path(scratch)))
        stages = {name: costs.of(graph.stages[name]) for name in track("timing short trials", pending)}
    downloads = [cost for name, cost in stages.items() if cost and graph.stages[name].meta.get("downloads")]
    notes = [f"The size of {name} is a guess, until `dvc repro` has prepared it." for name in sizes.guessed]
    if params.launcher != "python":
        notes.append("Training is timed in one process here, whatever `launcher` says.")
    return Estimate(stages, sum(cost.bytes for cost in downloads), str(best_device()), notes)


class _Costs:
    """Computes the cost of each stage.

    A method named after a stage takes the part of the stage's name after the @, and returns the cost of its work.
    """

    def __init__(self, root: Path, params: Params, sizes: Sizes, trials: Trials) -> None:
        self._root, self._params, self._sizes, self._trials = root, params, sizes, trials
        self._fitted = cache(self._fit)
        self._rows_s = cache(self._time_rows)
        self._autoencoder = cache(lambda: trials.autoencoder(params.pretrain))

    def of(self, stage: Stage) -> Cost | None:
        group, _, name = stage.name.partition("@")
        known: dict[str, tuple[str, Callable[[str], Cost | None]]] = {
            "check": ("import stages.check, pulsetrace.detectors.network", self._nothing),
            "simulate": (_PLAIN, self._simulate),
            "prepare_simulated": (_PLAIN, self._prepare_simulated),
            **dict.fromkeys(("fetch", "fetch_ingredient", "fetch_weights"), ("import stages.fetch", self._fetch)),
            **dict.fromkeys(("prepare", "prepare_own"), (_PLAIN, self._prepare)),
            "intake": (_NETWORK, self._nothing),  # it measures a few windows of each new recording
            "compose": (_PLAIN, self._compose),
            "stress": (_PLAIN, self._stress),
            **dict.fromkeys(("split", "split_tuning", "fit_episodes", "report"), (_PLAIN, self._nothing)),
            # Their predictions on validation subjects are counted under `predict`, which reuses them.
            **dict.fromkeys(("finish", "finish_shipped"), ("import stages.finish", self._nothing)),
            **dict.fromkeys(("select", "describe"), (_PLAIN, self._select)),
            "simulate_pretraining": (_PLAIN, self._simulate_pretraining),
            "pretrain": (_TRAINING, self._pretrain),
            "train": (_TRAINING, self._train),
            **dict.fromkeys(("import_weights", "import_foreign"), (_NETWORK, self._nothing)),
            **dict.fromkeys(("predict", "predict_published"), (_NETWORK, self._predict)),
            "predict_shipped": (_NETWORK, lambda _: self._predict(SHIPPED_NAME)),
            "check_published": (_PLAIN, self._check_published),
            "cross_validate": (_TRAINING, self._cross_validate),
            "denoise": (_NETWORK, self._denoise),
            "explain": (_NETWORK, self._explain),
            "tables": (_PLAIN, self._tables),
            "figures": ("import stages.figures", self._figures),
        }
        # A stage of the user's own, and the code of a foreign model, are not run on trial.
        if group not in known or (work := known[group][1](name)) is None:
            return None
        around_s = self._trials.start_s(known[group][0]) + self._dvc_s + work.bytes * self._trials.byte_s
        return Cost(work.seconds + around_s, work.bytes)

    @cached_property
    def _dvc_s(self) -> float:
        """Seconds of DVC's overhead for each stage, which is mostly reading and writing YAML the size of the graph."""
        return 2 * seconds(lambda: load_graph(self._root))

    def _nothing(self, name: str) -> Cost:
        return Cost()

    # Data.

    def _simulate(self, name: str) -> Cost:
        settings = self._params.simulate[name]
        return self._trials.simulating(settings)[0] * settings.subjects

    def _prepare_simulated(self, name: str) -> Cost:
        settings = self._params.simulate[name]
        return self._trials.simulating(settings)[1] * settings.subjects

    def _fetch(self, name: str) -> Cost | None:
        facts = download_facts().get(name)
        return Cost(0, facts["download_mb"] * 1e6) if facts else None

    def _prepare(self, name: str) -> Cost:
        facts = download_facts().get(name, {}) if name in self._params.cohorts.fetched else {}
        if facts.get("finished"):  # the files are read twice
            return Cost(2 * facts["download_mb"] * 1e6 * self._trials.byte_s, facts["store_mb"] * 1e6)
        minutes = self._sizes.cohort(name).windows * WINDOW_S / 60
        cost = self._trials.simulating(_RECORDINGS)[1] * (minutes / _RECORDINGS.minutes)
        return Cost(cost.seconds, facts["store_mb"] * 1e6) if facts else cost

    def _compose(self, name: str) -> Cost:
        """Cost a hybrid cohort by simulated windows, since its source datasets may not be downloaded yet."""
        windows = self._sizes.cohort(name).windows
        return Cost(self._trials.simulated_window_s * (INGREDIENTS_AS_WINDOWS + windows), STORED_WINDOW_BYTES * windows)

    def _stress(self, name: str) -> Cost:
        return Cost(self._trials.simulated_window_s, STORED_WINDOW_BYTES) * self._sizes.stress_windows()

    def _select(self, name: str) -> Cost:
        return Cost(self._trials.listed_window_s, PREDICTION_ROW_BYTES) * self._sizes.predicted_windows()

    def _simulate_pretraining(self, name: str) -> Cost:
        settings = self._params.simulate_pretraining
        return self._trials.pretraining_pairs(settings) * settings.signals

    # Models.

    def _pretrain(self, name: str) -> Cost:
        train_s, denoise_s, parameters = self._autoencoder()
        epoch_s = self._params.simulate_pretraining.signals * (0.8 * train_s + 0.1 * denoise_s)
        return Cost(self._params.pretrain.epochs * epoch_s, 4 * parameters)

    def _fit(self, name: str) -> tuple[Detector[Any], TrainingCost]:
        """Fit an entry of `train` for one epoch on the trial's windows, and return the detector and the cost."""
        entry: dict[str, Any] = self._params.train[name] | {"seeds": []}
        one_epoch = {"epochs": 1} if "epochs" in read_entry(entry)[0].Settings.model_fields else {}
        detector = make_detector(entry | one_epoch)
        return detector, self._trials.fitting(detector)

    def _seeds(self, name: str) -> int:
        return len(self._params.train.get(name, {}).get("seeds") or [0])

    def _train(self, name: str) -> Cost:
        detector, fitting = self._fitted(name)
        settings = detector.Settings.parse(self._params.train[name])
        sets, saved_bytes = self._sizes.split(settings.needs[0]), self._trials.saved_bytes(detector)
        if sets:
            windows = min(sets["train"].windows, settings.max_windows or sets["train"].windows)
            validation, once_s = sets["validation"].distinct, 0.0
        else:  # it simulates its own windows
            windows, validation = settings.max_windows or 0, (settings.max_windows or 0) / 10
            once_s = (windows + validation) * self._trials.simulated_window_s
        # K models that each leave out one fold, plus the final model, train on as many windows as K full models.
        runs = self._seeds(name) * max(1, self._sizes.folds(settings.needs[0]))
        if not isinstance(detector, NetworkDetector):
            work_s = windows * fitting.each_epoch_s + validation * self._trials.predicting_s(detector, Inference())
            return Cost(work_s, saved_bytes * windows / FITTED_WINDOWS) * runs
        epoch_s = windows * fitting.each_epoch_s + validation * self._trials.predicting_s(
            detector, detector.inference()
        )
        inputs = fitting.inputs * windows
        if inputs.bytes <= max(CACHE_BYTES, detector.settings.disk_cache_gb * 1e9):
            once_s += inputs.seconds / cores()
        else:
            epoch_s += inputs.seconds
        return Cost(once_s + settings.model_dump()["epochs"] * epoch_s, saved_bytes) * runs

    def _window_s(self, name: str) -> float:
        """Return the seconds to predict one window. A network is timed untrained, since weights do not affect speed."""
        settings, trained = self._params.predict, name in self._params.train
        entry = self._params.train[name] if trained else {"detector": detectors(self._params)[name]}
        detector = make_detector(entry)
        if not isinstance(detector, NetworkDetector):
            detector = self._fitted(name)[0]
        return self._trials.predicting_s(detector, Inference(settings.draws, settings.exact))

    def _predict(self, name: str) -> Cost:
        detector = detectors(self._params)[name]
        windows = self._sizes.predicted_windows(name)
        if detector_class(detector).raw_input:  # only the external cohorts have unfiltered signal
            windows = sum(self._sizes.cohort(cohort).distinct for cohort in self._params.cohorts.externals)
        return Cost(self._window_s(name), PREDICTION_ROW_BYTES) * (windows * self._seeds(name))

    # The papers' other experiments.

    def _check_published(self, name: str) -> Cost:
        if self._params.cohorts.train != COHORT or name not in TRAINED_ON_IT:
            return Cost()
        return Cost(self._trials.start_s(_NETWORK) + self._window_s(name) * self._sizes.split()["test"].distinct)

    def _cross_validate(self, name: str) -> Cost:
        settings, sets = self._params.cross_validate, self._sizes.split()
        subjects = sets["train"].subjects + sets["validation"].subjects
        entry = settings.model_dump(exclude={"folds"}) | {"detector": "wavelet_cnn", "epochs": 1}
        with_spectrum = self._trials.fitting(make_detector(entry))
        features = self._trials.fitting(make_detector(entry | {"spectrum": "none"}))
        features_s = features.inputs.seconds * (sets["train"].distinct + sets["validation"].distinct)
        # Four of the five experiments have the CNN. In each, a subject is trained on in all folds but one.
        epoch_s = (4 * with_spectrum.each_epoch_s + features.each_epoch_s) * ((settings.folds or subjects) - 1)
        return Cost(features_s + subjects * (4 * with_spectrum.inputs.seconds + settings.epochs * epoch_s))

    def _denoise(self, name: str) -> Cost:
        signals = self._params.denoise.noise_signals + self._params.simulate_pretraining.signals / 10
        return Cost(self._autoencoder()[1] * (signals + self._sizes.split()["test"].distinct))

    def _explain(self, name: str) -> Cost:
        if EXPLAINERS[self._params.train[name]["detector"]].embedding is None:
            return Cost()
        points = min(self._params.explain.points, self._sizes.split()["test"].distinct)
        return Cost(points * (self._trials.embedded_point_s + 2 * self._window_s(name)))

    # Results.

    def _time_rows(self) -> float:
        """Return the seconds to compute one table row, with confidence intervals, for every model on every set."""
        resamples, sets = self._params.tables.resamples, self._sizes.scored_sets()
        one_model_s = sum(self._trials.intervals_s(size.subjects, size.distinct, resamples) for size in sets)
        return one_model_s * sum(map(self._seeds, detectors(self._params)))

    def _tables(self, name: str) -> Cost:
        return Cost(ROWS_IN_TABLES * self._rows_s())

    def _figures(self, name: str) -> Cost:
        # Every study has about ten figures. A model adds to most of them, and `explain` adds about two for each.
        count = 10 + len(detectors(self._params)) + 2 * len(self._params.explain.models)
        drawing = self._trials.figure(self._params.figures.dpi) * count
        return Cost(drawing.seconds + ROWS_IN_FIGURES * self._rows_s(), drawing.bytes)
