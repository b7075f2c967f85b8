"""95% confidence intervals by a bootstrap over subjects, whose windows are correlated and so are drawn together."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from pulsetrace.evaluation._effective import Estimate, Numbers
from pulsetrace.evaluation._methods import EFFECTIVE_SIZE, WIDENED_BOOTSTRAP
from pulsetrace.evaluation.exact import _OF_BOTH_CLASSES, Basis, Share, same
from pulsetrace.evaluation.metrics import OUTCOMES, Ranking, confusion_metrics, outcomes, ratio, unsupported
from pulsetrace.evaluation.operating_point import own_p_af

PERCENTILES = (2.5, 97.5)
#: An interval is left empty when its metric is defined in a smaller share of the resamples.
MIN_DEFINED = 0.5


class Samples(dict[str, np.ndarray]):
    """For each metric, an array of its value on the original data, followed by its value in each resample."""

    def __init__(self) -> None:
        super().__init__()
        #: Each metric's basis: the scale and the number of subjects that its interval is computed from.
        self.bases: dict[str, Basis] = {}
        #: Each subject's count, for the metrics that count something.
        self.counts: dict[str, np.ndarray] = {}
        #: Each window's probability of AF, or 0.5 where the model abstains. Paired intervals use it to tell how alike
        #: two models are.
        self._answers: np.ndarray | None = None

    def add(self, name: str, values: np.ndarray, basis: Basis | None, counts: np.ndarray | None = None) -> None:
        self[name] = values
        if basis is not None:
            self.bases[name] = basis
        if counts is not None:
            self.counts[name] = counts


def _estimate(values: np.ndarray, basis: Basis | None) -> Estimate:
    return Estimate(float(values[0]), float(np.nanvar(values[1:])), basis)


def _bases(samples: Mapping[str, np.ndarray]) -> Mapping[str, Basis]:
    return samples.bases if isinstance(samples, Samples) else {}


@lru_cache(maxsize=8)
def subject_weights(subjects: int, resamples: int, seed: int) -> np.ndarray:
    """Return how often each subject is drawn, as (subjects, 1 + resamples). Column 0 is the original data."""
    draws = np.random.default_rng(seed).integers(max(subjects, 1), size=(resamples, subjects))
    return np.column_stack([np.ones(subjects), *(np.bincount(draw, minlength=subjects) for draw in draws)])


class Resamples:
    """Bootstrap resamples of a table's subjects. All models and conditions get the same, so differences are paired."""

    def __init__(self, table: pd.DataFrame, resamples: int, seed: int) -> None:
        #: Each window's subject, as a position in `names`.
        self.subjects, self.names = pd.factorize(table["subject"], sort=True)
        self.weights = subject_weights(len(self.names), resamples, seed)

    def by_subject(self, windows: np.ndarray) -> np.ndarray:
        """Count each subject's windows in the mask `windows`."""
        return np.bincount(self.subjects[windows], minlength=len(self.names))

    def percent(self, marked: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Return the percentage of the windows in `among` that are `marked`, on the data and in each resample."""
        return ratio(100 * self.by_subject(marked & among) @ self.weights, self.by_subject(among) @ self.weights)

    def having(self, windows: np.ndarray) -> int:
        """Count the subjects who have a window in the mask `windows`."""
        return int(np.count_nonzero(self.by_subject(windows)))

    def share(self, marked: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, Share, np.ndarray]:
        """Return `percent` with its basis and each subject's count, in the order that `Samples.add` takes them."""
        return self.percent(marked, among), Share(self.having(among), 100), self.by_subject(marked & among)

    def coverage(self, kept: np.ndarray) -> tuple[np.ndarray, Share | None, np.ndarray]:
        """Return the `share` of all windows that are `kept`. Keeping all is taken for a rule, and gets no interval."""
        values, basis, counts = self.share(kept, np.ones(len(kept), bool))
        return values, None if kept.all() else basis, counts


def with_intervals(samples: Mapping[str, np.ndarray], subjects: int, method: str = EFFECTIVE_SIZE) -> dict[str, float]:
    """Return each metric's value on the original data, with the ends `_low` and `_high` of its 95% interval.

    The ends are NaN if there is only one subject, or if the value cannot vary. `method` is one of those in `_methods`.
    """
    return _with_ends(samples, subjects, method, lambda name: _estimate(samples[name], _bases(samples)[name]).ends)


def _with_ends(
    samples: Mapping[str, np.ndarray], subjects: int, method: str, ends: Callable[[str], tuple[Numbers, Numbers]]
) -> dict[str, float]:
    """Add to each metric its percentile bootstrap interval, widened as `method` requires and never narrowed.

    `ends` returns a metric's interval at its effective sample size.
    """
    result: dict[str, float] = {}
    for name, values in samples.items():
        value, defined, low, high = float(values[0]), values[1:][~np.isnan(values[1:])], np.nan, np.nan
        if subjects > 1 and len(defined) >= max(1, MIN_DEFINED * (len(values) - 1)):
            low, high = np.percentile(defined, PERCENTILES).tolist()
            if (basis := _bases(samples).get(name)) and method == WIDENED_BOOTSTRAP:
                low, high = basis.widened(value, low, high)
            elif basis:
                lowest, highest = ends(name)
                low, high = min(low, float(lowest)), max(high, float(highest))
            if same(low, high):
                low = high = np.nan
        result |= {name: value, f"{name}_low": low, f"{name}_high": high}
    return result


def seed_mean(runs: Sequence[Mapping[str, np.ndarray]]) -> Samples:
    """Average each metric over a model's seeds, in each resample. A NaN for any seed makes the mean NaN."""
    mean = Samples()
    for name in runs[0]:
        bases = [_bases(run)[name] for run in runs if name in _bases(run)]
        weakest = min(bases, key=lambda basis: basis.subjects, default=None)
        counts = [run.counts[name] for run in runs if isinstance(run, Samples) and name in run.counts]
        mean.add(name, np.mean([run[name] for run in runs], axis=0), weakest, np.mean(counts, 0) if counts else None)
    answers = [run._answers for run in runs if isinstance(run, Samples) and run._answers is not None]
    mean._answers = np.mean(answers, axis=0) if answers else None
    return mean


def summarise(
    runs: Sequence[Mapping[str, np.ndarray]], subjects: int, method: str = EFFECTIVE_SIZE
) -> dict[str, float]:
    """The mean over seeds with its interval and, where there are several seeds, their standard deviation `_sd`."""
    spread = {f"{name}_sd": float(np.std([run[name][0] for run in runs], ddof=1)) for name in runs[0] if runs[1:]}
    return with_intervals(seed_mean(runs), subjects, method) | spread


def mean_counts(runs: Sequence[dict[str, int]]) -> dict[str, float]:
    """The mean over seeds of each count, which stays an integer where it is whole."""
    totals = {name: sum(run[name] for run in runs) for name in runs[0]}
    return {name: total / len(runs) if total % len(runs) else total // len(runs) for name, total in totals.items()}


def _confusion_bases(counts: np.ndarray) -> dict[str, Basis]:
    """Return each metric's basis, from every subject's counts of OUTCOMES.

    A metric that needs both classes takes its number of subjects from the class that fewer subjects have.
    """
    tn, fp, fn, tp = counts
    af, others, called, anyone = (int(np.count_nonzero(n)) for n in (tp + fn, tn + fp, tp + fp, counts.sum(axis=0)))
    fewer = min(af, others) or anyone
    # If only one class is present, the first subject of the other could move such a metric anywhere.
    both = _OF_BOTH_CLASSES if af and others else anyone
    return {
        "sensitivity": Share(af),
        **dict.fromkeys(("specificity", "false_positive_rate"), Share(others)),
        "precision": Share(called),
        "accuracy": Share(anyone, 100),
        **dict.fromkeys(("f1", "auc"), Share(fewer, leverage=both)),
        "auprc": Share(fewer, leverage=2),  # one subject without AF can outscore all of those with it
        "mcc": Share(fewer, bottom=-1, leverage=both),
    }


def window_samples(
    table: pd.DataFrame, kept: np.ndarray, drawn: Resamples, *, auprc: bool = False
) -> tuple[Samples, dict[str, int]]:
    """The metrics of the `kept` rows of a predictions table, and their counts. Coverage is in percent."""
    everyone, weights = len(drawn.names), drawn.weights
    rhythm = table["rhythm"].to_numpy()
    subjects, outcome = drawn.subjects[kept], outcomes(rhythm, table["p_af"].to_numpy())
    cells = outcome[kept] * everyone + subjects
    counts = np.bincount(cells, minlength=len(OUTCOMES) * everyone).reshape(len(OUTCOMES), everyone)
    ranking = Ranking(rhythm[kept], own_p_af(table)[kept], subjects)
    metrics = confusion_metrics(counts @ weights) | {"auc": ranking.auc(weights)}
    if auprc:
        metrics["auprc"] = ranking.auprc(weights)
    samples, bases, lacking = Samples(), _confusion_bases(counts), unsupported(rhythm)
    for name, values in metrics.items():
        samples.add(name, np.full_like(values, np.nan) if name in lacking else values, bases[name])
    samples.add("coverage", *drawn.coverage(kept))
    samples.add("true_af", *drawn.share(kept & (outcome == OUTCOMES.index("tp")), rhythm == 1))
    samples._answers = np.where(kept, table["p_af"].to_numpy(), 0.5)
    sizes = {"subjects": drawn.having(kept), "windows": len(subjects), "all_windows": len(table)}
    return samples, sizes | dict(zip(OUTCOMES, counts.sum(axis=1).tolist(), strict=True))


def evaluate_seeds(
    runs: Sequence[tuple[pd.DataFrame, np.ndarray]],
    resamples: int,
    seed: int,
    *,
    auprc: bool = False,
    method: str = EFFECTIVE_SIZE,
) -> dict[str, float]:
    """Like `evaluate`, but averaged over a model's seeds. Each run is one seed's table and its mask of kept rows."""
    drawn = Resamples(runs[0][0], resamples, seed)
    samples, counts = zip(*(window_samples(table, kept, drawn, auprc=auprc) for table, kept in runs), strict=True)
    return summarise(samples, min(count["subjects"] for count in counts), method) | mean_counts(counts)


def evaluate(
    table: pd.DataFrame,
    kept: np.ndarray,
    resamples: int,
    seed: int,
    *,
    auprc: bool = False,
    method: str = EFFECTIVE_SIZE,
) -> dict[str, float]:
    """Metrics, intervals and counts of the `kept` rows of a predictions table. Coverage is in percent.

    Subjects are drawn from the whole table, so every model and condition on a set gets the same resamples.
    """
    return evaluate_seeds([(table, kept)], resamples, seed, auprc=auprc, method=method)
