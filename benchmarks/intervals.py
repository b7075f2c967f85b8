"""How often the 95% intervals hold the truth, and how wide they are: python -m benchmarks.intervals [--trials N]

A population is a table of predictions: a shipped baseline's on an open cohort, or a simulated model's. Its own score
is the truth. Cohorts of people are drawn from it, and each is resampled and given intervals as a table would be.
A cohort and a resample are both weights of the population's people, so the package's own functions score all at once.
"""

import argparse
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import pulsetrace
from pulsetrace.evaluation._effective import Estimate, difference_ends, unlikeness
from pulsetrace.evaluation._methods import EFFECTIVE_SIZE, WIDENED_BOOTSTRAP
from pulsetrace.evaluation.benchmark import benchmark_samples, epistemic_samples
from pulsetrace.evaluation.bootstrap import (
    MIN_DEFINED,
    PERCENTILES,
    Resamples,
    Samples,
    evaluate,
    subject_weights,
    window_samples,
)
from pulsetrace.evaluation.decisions import AF_FROM, abstains, decisions
from pulsetrace.evaluation.episodes import EpisodeSettings
from pulsetrace.evaluation.episodes.scores import RATIOS, episode_scores, subject_counts
from pulsetrace.evaluation.exact import _OF_BOTH_CLASSES, Basis, Difference, Rate, Score
from pulsetrace.evaluation.metrics import unsupported
from pulsetrace.evaluation.subjects import subject_samples
from pulsetrace.model import baselines
from pulsetrace.progress import log

SIZES = (10, 35, 170)
#: The tables have 1,000. With fewer the variance is less exact, which can only cost coverage.
RESAMPLES = 100
AF_BURDEN = 0.1
LEAST_COVERAGE = 0.92
#: Of thousands of cases, many look this bad by chance. Those are measured again, on so many times as many new cohorts.
DOUBTFUL, AGAIN = 0.94, 5
#: The kinds of table whose scores are also compared between models.
COMPARED = ("all", "kept", "benchmark")


@dataclass(frozen=True)
class Model:
    table: pd.DataFrame
    max_uncertainty: float | None = 0.05
    episodes: EpisodeSettings | None = None


def shipped_models(labels: pd.DataFrame, cohort: str, *, continuous: bool) -> dict[str, Model]:
    found = {}
    for name in baselines.index()["models"]:
        baseline = baselines.Baseline(name)
        rules, table = baseline._open().rules, labels.assign(**baseline.stored(cohort).columns())
        found[name] = Model(table, rules.decision.max_uncertainty, rules.episodes.settings if continuous else None)
    return found


def simulated_models(rng: np.random.Generator, af_share: float, people: int = 300) -> dict[str, Model]:
    """People have 2 to 16 windows, and one in ten changes rhythm. A person who is hard for one model is so for all."""
    subject = np.repeat(np.arange(people), rng.integers(2, 17, people))
    burden = np.where(rng.random(people) < 0.1, 0.5, rng.random(people) < af_share)
    af = rng.random(len(subject)) < burden[subject]
    labels = pd.DataFrame({"subject": subject, "rhythm": af.astype(int)})
    hard, noise = rng.normal(size=people)[subject], rng.normal(size=len(subject))

    def model(lead: float, of_person: float, *, fails_on: float = 0, abstaining: bool = False) -> Model:
        """`of_person` is the share of the variance that lies between people. It takes `fails_on` for AF throughout."""
        person = (hard + rng.normal(size=people)[subject]) * np.sqrt(of_person / 2)
        window = (noise + rng.normal(size=len(subject))) * np.sqrt((1 - of_person) / 2)
        looks_af = af | (np.arange(people) < fails_on * people)[subject]
        p_af = expit(2 * (lead * (looks_af - 0.5) + person + window))
        return Model(labels.assign(p_af=p_af, **({"uncertainty": p_af * (1 - p_af)} if abstaining else {})))

    models = {
        "weak": model(1, 0.5),
        "weak, abstaining": model(1.5, 0.7, abstaining=True),
        "fair, windows alike": model(2.5, 0.95),
        "strong, abstaining": model(3.5, 0.5, abstaining=True),
        "strong": model(3.5, 0.2),
        "strong, failing on 3%": model(3.5, 0.5, fails_on=0.03),
        "nearly flawless": model(5, 0.5),
    }
    # The same model again: retrained a little, and as another processor would round it.
    for name, shift in (("nearly flawless, tuned", 0.2), ("nearly flawless, rounded", 0.001)):
        table = list(models.values())[-1].table
        models[name] = Model(table.assign(p_af=expit(logit(table["p_af"]) + shift * (1 + rng.normal(size=len(table))))))
    return models


def cohort_weights(rng: np.random.Generator, people: int, size: int, trials: int) -> np.ndarray:
    """(people, 1 + trials x (1 + RESAMPLES)): the population, and then each cohort followed by its resamples."""
    members = rng.integers(people, size=(trials, 1, size))
    drawn = np.take_along_axis(members, rng.integers(size, size=(trials, RESAMPLES, size)), axis=2)
    samples = np.concatenate([members, drawn], axis=1).reshape(-1, size)
    cells = samples * len(samples) + np.arange(len(samples))[:, None]
    counts = np.bincount(cells.ravel(), minlength=people * len(samples)).reshape(people, -1)
    return np.column_stack([np.ones(people), counts])


def samples_of(model: Model, drawn: Resamples) -> dict[str, Samples]:
    """All that the tables give an interval, by the kind of table."""
    table, limit = model.table, model.max_uncertainty
    found = {
        "all": window_samples(table, np.ones(len(table), bool), drawn, auprc=True)[0],
        "benchmark": benchmark_samples(table, limit, drawn, model.episodes),
        "subjects": subject_samples(table["rhythm"].to_numpy(), decisions(table, limit), drawn, AF_BURDEN),
    }
    if (abstained := abstains(table, limit)).any():
        found["kept"] = window_samples(table, ~abstained, drawn)[0]
    if model.episodes:
        found["episodes"] = episode_scores(subject_counts(table, limit, model.episodes), drawn.weights)
    if "epistemic" in table:
        found["epistemic"] = epistemic_samples(table, drawn)
    return found


def cohort_bases(model: Model, drawn: Resamples, cohorts: np.ndarray) -> dict[str, dict[str, np.ndarray]]:
    """For each of (people, trials) cohorts, the subjects on whom each score rests, and its `days` without AF."""
    table, limit = model.table, model.max_uncertainty
    af, everything, kept = table["rhythm"].to_numpy() == 1, np.ones(len(table), bool), ~abstains(table, limit)

    def having(windows: np.ndarray) -> np.ndarray:
        return (drawn.by_subject(windows) > 0) @ cohorts

    def of_windows(among: np.ndarray) -> dict[str, np.ndarray]:
        ill, well = having(af & among), having(~af & among)
        fewer = np.where(np.minimum(ill, well) > 0, np.minimum(ill, well), having(among))
        return {
            **dict.fromkeys(("f1", "auc", "auprc", "mcc", "true_af_at_2"), fewer),
            **dict.fromkeys(("specificity", "false_positive_rate", "false_af"), well),
            **dict.fromkeys(("coverage", "decided", "epistemic_share"), having(everything)),
            "sensitivity": ill,
            "true_af": having(af),
            "precision": having(among & (table["p_af"].to_numpy() >= AF_FROM)),
            "accuracy": having(among),
        }

    has_af = (drawn.by_subject(af) > 0)[drawn.subjects]
    subjects = {"subjects_decided": having(everything), "burden_error": having(kept), "burden_bias": having(kept)}
    for suffix, among in (("", kept), ("_all", everything)):
        ill, well = having(has_af & among), having(~has_af & among)
        subjects |= {f"auc{suffix}": np.minimum(ill, well), f"sensitivity{suffix}": ill, f"specificity{suffix}": well}
    whole, episodes = of_windows(everything), {}
    if model.episodes:
        counts = subject_counts(table, limit, model.episodes)
        episodes = {name: (counts[of].to_numpy() > 0) @ cohorts for name, (_, of, _) in RATIOS.items()}
        episodes |= {"false_runs_per_day": having(~af), "days": counts["non_af_days"].to_numpy() @ cohorts}
    kinds = {"all": whole, "epistemic": whole, "kept": of_windows(kept), "benchmark": whole | episodes}
    return kinds | {"subjects": subjects, "episodes": episodes}


@dataclass(frozen=True)
class Cohorts:
    """One score in many cohorts. `values` is (cohorts, 1 + resamples), and its `basis` holds a number for each."""

    truth: float
    values: np.ndarray
    basis: Basis | None

    @cached_property
    def estimate(self) -> Estimate:
        return Estimate(self.values[:, 0], np.nanvar(self.values[:, 1:], axis=1), self.basis)

    def intervals(self, ends: tuple[Any, Any]) -> np.ndarray:
        """(2, cohorts), as `with_intervals` finishes them: NaN where a table would give none."""
        ordered, defined = np.sort(self.values[:, 1:]), np.count_nonzero(~np.isnan(self.values[:, 1:]), axis=1)
        places = np.outer(np.maximum(defined - 1, 0), PERCENTILES) / 100
        below, above = (np.take_along_axis(ordered, to(places).astype(int), axis=1) for to in (np.floor, np.ceil))
        low, high = (below + places % 1 * (above - below)).T
        given = (defined >= MIN_DEFINED * ordered.shape[1]) & ~np.isnan(self.values[:, 0])
        return np.where(given, [np.fmin(low, ends[0]), np.fmax(high, ends[1])], np.nan)

    def judged(self, ends: tuple[Any, Any]) -> dict[str, float]:
        low, high = (intervals := self.intervals(ends))[:, ~np.isnan(intervals[0])]
        holds = (low - 1e-9 <= self.truth) & (self.truth <= high + 1e-9)
        widths = {"width": np.median(high - low), "narrowest": (high - low).min(initial=np.inf)}
        return {"truth": self.truth, "intervals": len(low), "coverage": holds.mean(), **widths}


class Trials:
    """Cohorts of one `size` from the people of a table, and models' scores on them."""

    def __init__(self, table: pd.DataFrame, size: int, count: int, rng: np.random.Generator) -> None:
        self.drawn, self.count = Resamples(table, 1, 0), count
        self.drawn.weights = cohort_weights(rng, len(self.drawn.names), size, count)
        self.members = self.drawn.weights[:, 1 :: RESAMPLES + 1]
        af = table["rhythm"].to_numpy() == 1
        self._one_class = np.min([self.drawn.by_subject(it) @ self.members for it in (af, ~af)], axis=0) == 0

    def scores(self, model: Model) -> tuple[dict[tuple[str, str], Cohorts], dict[str, Samples]]:
        """By kind of table and score, and the samples that they were cut from."""
        samples, sizes = samples_of(model, self.drawn), cohort_bases(model, self.drawn, self.members)
        needs_both, found = unsupported(np.zeros(1)) & unsupported(np.ones(1)), {}
        for kind, own in samples.items():
            for name in (name for name in own if not np.isnan(own[name][0])):
                values, basis = own[name][1:].reshape(self.count, -1), own.bases.get(name)
                if name in needs_both:
                    values = np.where(self._one_class[:, None], np.nan, values)
                if kind == "kept" and name in ("f1", "auc", "mcc") and isinstance(basis, Score):
                    one_class = np.minimum(sizes[kind]["sensitivity"], sizes[kind]["specificity"]) == 0
                    leverage: Any = np.where(one_class, sizes[kind][name], _OF_BOTH_CLASSES)
                    basis = replace(basis, leverage=leverage)
                found[kind, name] = Cohorts(own[name][0], values, basis and _sized(basis, sizes[kind], name))
        return found, samples

    def unlikeness(self, ours: Samples, theirs: Samples) -> np.ndarray:
        """In each cohort."""
        assert ours._answers is not None and theirs._answers is not None
        rows = self.members[self.drawn.subjects].T > 0
        return np.array([unlikeness(ours._answers[own], theirs._answers[own]) for own in rows])

    def cases(self, models: Mapping[str, Model]) -> Iterator[dict[str, Any]]:
        """Each score of each model, and its difference from that of the model before."""
        before: tuple[str, dict[tuple[str, str], Cohorts], dict[str, Samples]] = "", {}, {}
        for model, (scores, samples) in zip(models, map(self.scores, models.values()), strict=True):
            other, theirs, their_samples = before
            both = [kind for kind in COMPARED if kind in samples and kind in their_samples]
            unlike = {kind: self.unlikeness(samples[kind], their_samples[kind]) for kind in both}
            for (kind, name), ours in scores.items():
                case = {"model": model, "minus": "", "kind": kind, "score": name}
                if ours.basis:
                    yield case | ours.judged(ours.estimate.ends)
                if kind in both and (their := theirs.get((kind, name))) and (ours.basis or their.basis):
                    change = Cohorts(ours.truth - their.truth, ours.values - their.values, None)
                    ends = difference_ends(ours.estimate, their.estimate, change.estimate.variance, unlike[kind])
                    yield case | {"minus": other} | change.judged(ends)
            before = model, scores, samples


def _sized(basis: Any, sizes: Mapping[str, np.ndarray], name: str) -> Basis:
    if isinstance(basis, Difference):
        return Difference(_sized(basis.of, sizes, name))
    return replace(basis, subjects=sizes[name], **({"days": sizes["days"]} if isinstance(basis, Rate) else {}))


def measure(models: Mapping[str, Model], size: int, trials: int, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each case in which at least a quarter of the cohorts have an interval."""
    table, keys = next(iter(models.values())).table, ["model", "minus", "kind", "score"]

    def run(names: Sequence[str], rounds: int) -> pd.DataFrame:
        chosen = {name: models[name] for name in names if name}
        rows = pd.DataFrame(case for _ in range(rounds) for case in Trials(table, size, trials, rng).cases(chosen))
        return rows.groupby(keys).agg(dict.fromkeys(rows.columns.drop(keys), "mean") | {"narrowest": "min"})

    found = run(list(models), 1).query(f"intervals >= {trials / 4}")
    doubtful = found.index[found["coverage"] < DOUBTFUL]
    for model, minus in doubtful.droplevel(["kind", "score"]).unique():
        again = run([minus, model], AGAIN)
        found.update(again[again.index.isin(doubtful)])
    return found.reset_index().assign(people=size)


def event_cases(size: int, trials: int, rng: np.random.Generator) -> Iterator[dict[str, Any]]:
    """Poisson events at a rate that is everyone's, or differs between people, or belongs to a few of them."""
    proneness = {
        "events alike in everyone": lambda shape: np.ones(shape),
        "events at each person's own rate": lambda shape: rng.exponential(size=shape),
        "events clustered in people": lambda shape: rng.gamma(0.25, 4, shape),
    }
    weights = subject_weights(size, RESAMPLES, 0)
    for (model, draw), hours, per_day in product(proneness.items(), (1, 24), (0.5, 3, 8, 30, 100)):
        days, own = size * hours / 24, draw((trials, size))
        first, second = (
            Cohorts(rate, rng.poisson(rate * hours / 24 * own) @ weights / days, Rate(size, days))
            for rate in (per_day, per_day / 2)
        )
        change = Cohorts(per_day / 2, first.values - second.values, None)
        case = {"model": f"{model}, {hours} h", "kind": "events", "score": "events_per_day", "people": size}
        yield case | {"minus": ""} | first.judged(first.estimate.ends)
        ends = difference_ends(first.estimate, second.estimate, change.estimate.variance, 1)
        yield case | {"minus": "half as many"} | change.judged(ends)


def auc_width(models: Mapping[str, Model], method: str) -> float:
    """The median over the models, on the cohort itself."""
    tables = [model.table for model in models.values()]
    scores = [evaluate(table, np.ones(len(table), bool), 1000, 0, method=method) for table in tables]
    return float(np.median([one["auc_high"] - one["auc_low"] for one in scores]))


def report(cases: pd.DataFrame) -> None:
    cases = cases.assign(paired=cases["minus"] != "", short=cases["coverage"] < LEAST_COVERAGE)
    columns = {"cases": ("coverage", "size"), "mean": ("coverage", "mean"), "worst": ("coverage", "min")}
    for by in (["paired", "score"], ["paired", "population"], ["paired", "people"]):
        print(cases.groupby(by).agg(**columns, short=("short", "sum")).round(3).to_string(), end="\n\n")
    aucs = cases.query("score == 'auc' and kind == 'all' and not paired")
    print("Median width of the AUC's interval\n", aucs.groupby(["population", "people"])["width"].median().unstack())
    print(f"\nThe narrowest interval is {cases['narrowest'].min():.1e} wide. Below {LEAST_COVERAGE:.0%}:")
    shown = ["population", "people", "model", "minus", "kind", "score", "truth", "coverage"]
    print(cases.loc[cases["short"], shown].round(3).to_string(index=False))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200, help="cohorts for each case")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", help="a CSV file for every case")
    options = parser.parse_args()
    warnings.simplefilter("ignore", RuntimeWarning)  # scores are undefined in some cohorts
    rng, populations = np.random.default_rng(options.seed), {}
    for name in baselines.index()["cohorts"]:
        cohort = pulsetrace.load_cohort(name)
        populations[name] = shipped_models(cohort.labels, name, continuous=cohort.facts.get("continuous", True))
    for method in (EFFECTIVE_SIZE, WIDENED_BOOTSTRAP):
        width = auc_width(populations["perform_af"], method)
        print(f"Median width of the AUC's interval on PERform, {method}: {width:.3f}")
    populations["simulated"] = simulated_models(rng, 0.25)
    parts = []
    for size in SIZES:
        parts.append(pd.DataFrame(event_cases(size, 20 * options.trials, rng)).assign(population="simulated events"))
        for name, models in populations.items():
            log(f"{name}: cohorts of {size}")
            parts.append(measure(models, size, options.trials, rng).assign(population=name))
    cases = pd.concat(parts, ignore_index=True)
    if options.out:
        cases.to_csv(options.out, index=False)
    report(cases)


if __name__ == "__main__":
    main()
