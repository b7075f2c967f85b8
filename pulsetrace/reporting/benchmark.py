"""Score every model on every cohort, and cache the scores for the tables, the summary and the figures."""

from collections.abc import Mapping, Sequence
from functools import cache, partial

import numpy as np

from pulsetrace.evaluation.benchmark import benchmark_samples, epistemic_samples, rhythm_masks, rhythm_samples
from pulsetrace.evaluation.bootstrap import Resamples, Samples, seed_mean, summarise
from pulsetrace.evaluation.decisions import decisions
from pulsetrace.evaluation.significance import LEVEL, corrected, paired
from pulsetrace.evaluation.subjects import subject_samples
from pulsetrace.reporting._cohorts.description import DESCRIBED, Description
from pulsetrace.reporting.results import Results
from pulsetrace.study.sections.tables import TableSettings

Scores = dict[str, float]
#: The two ways to count a rhythm's windows that are called AF, and what the model does in each.
RHYTHM_VIEWS = {"af_without_abstaining": "must answer", "called_af": "may abstain"}
#: The most models that fit side by side in a forest plot or a flow diagram.
_MOST_SINGLED_OUT = 3
AT_2_NOTE = (
    "True AF at 2% is the share of AF windows found, with every window answered, at the threshold that calls 2% of "
    "that cohort's non-AF windows AF. It is a point on the ROC curve, and no threshold to deploy."
)


def rhythm_name(detail: str) -> str:
    """Return a rhythm's name for display, such as "PVC" for `pvc` and "sinus tachycardia" for `sinus_tachycardia`."""
    return " ".join(word.upper() if len(word) <= 3 else word for word in detail.split("_"))


class Benchmark:
    """The scores of a study's models, with confidence intervals, averaged over each model's seeds.

    In the methods, `name` is that of an evaluated set which the model predicted. `described` holds each set's flow
    diagram and subgroups. `main_models` are the models to highlight, by default `tables.main_model`.
    """

    def __init__(
        self,
        results: Results,
        settings: TableSettings,
        described: Mapping[str, Description] | None = None,
        main_models: Sequence[str] = (),
    ) -> None:
        self.results, self.settings = results, settings
        tested, described = results.with_role("external", "test", "held_out"), described or {}
        self._described = {name: described[name] for name in tested if name in described}
        self._described_in = [DESCRIBED.as_posix()]
        self._main_models = list(main_models) or [settings.main_model]
        self._in_group = cache(self._score_group)
        self._summarise = partial(summarise, method=settings.interval_method)
        self._drawn = cache(lambda name: Resamples(results.labels(name), settings.resamples, settings.seed))
        #: Given a set's name, returns a mask of its windows for each rhythm. The result is empty unless there are
        #: several.
        self.rhythms = cache(lambda name: rhythm_masks(results.labels(name)))
        self._runs, self.scores, self.by_rhythm = cache(self._sample), cache(self._scores), cache(self._by_rhythm)
        #: The folders that the scores are made from, beside the predictions.
        self.inputs = results.episode_inputs

    def _limit(self, model: str) -> float | None:
        return self.results.abstention_threshold(model, self.settings.abstention_threshold)

    def _scored_like(self, model: str, name: str) -> str:
        """Return the model whose uncertainty threshold and episode rule apply to `model` on the set.

        On its held-out set, a fine-tuned model uses those of the model that it started from, so that only the weights
        differ.
        """
        starts = self.results.starts(name)
        for _ in starts:  # the starting model may itself be fine-tuned
            model = starts.get(model, model)
        return model

    def _limit_on(self, model: str, name: str) -> float | None:
        return self._limit(self._scored_like(model, name))

    def _sample(self, model: str, name: str) -> list[Samples]:
        results, like = self.results, self._scored_like(model, name)
        continuous = results.sets[name].get("continuous", True)
        episodes = results.rule(like).settings if continuous else None
        tables = results.tables(model, name)
        return [benchmark_samples(table, self._limit(like), self._drawn(name), episodes) for table in tables]

    def _score_group(self, model: str, name: str, column: str, value: str) -> Scores:
        """Return the scores on one subgroup's windows, without those of episodes. Only its subjects are resampled."""
        grouping = self._described[name].groupings[column]
        assert grouping is not None
        tables = [table[grouping.codes == grouping.values.index(value)] for table in self.results.tables(model, name)]
        drawn = Resamples(tables[0], self.settings.resamples, self.settings.seed)
        runs = [benchmark_samples(table, self._limit_on(model, name), drawn, None) for table in tables]
        return self._summarise(runs, len(drawn.names))

    def _singled_out(self, name: str) -> list[str]:
        """Choose the models for a figure that has room for only a few.

        These are all the set's models if they fit. Otherwise the main models come first, then fine-tuned ones and their
        starting points.
        """
        tested, starts = self.results.on(name), self.results.starts(name)
        main = [model for model in self._main_models if model in tested]
        rest = tested if len(tested) <= _MOST_SINGLED_OUT else [*starts, *starts.values()]
        return list(dict.fromkeys([*main, *rest]))[:_MOST_SINGLED_OUT] or tested[:1]

    def _ranked(self, sets: Sequence[str]) -> list[str]:
        """Sort the models by mean AUC, best first. A model that was not tested on a set gets that set's average."""
        results = self.results
        lead = {model: 0.0 for model in results.models if any(model in results.on(name) for name in sets)}
        for name in sets:
            areas = {model: self.scores(model, name)["auc"] for model in results.on(name)}
            if not np.isnan(mean := np.mean(list(areas.values()))):
                lead |= {model: lead[model] + area - mean for model, area in areas.items()}
        return sorted(lead, key=lambda model: -lead[model])

    def _scores(self, model: str, name: str) -> Scores:
        return self._summarise(self._runs(model, name), len(self._drawn(name).names))

    def difference(self, model: str, reference: str, name: str) -> Scores:
        """Return the model's scores minus the reference's, by a paired bootstrap over subjects."""
        ours, theirs = (seed_mean(self._runs(one, name)) for one in (model, reference))
        return paired(ours, theirs, len(self._drawn(name).names), self.settings.interval_method)

    def differences(self, references: Mapping[str, str], name: str) -> dict[str, Scores]:
        """Each model's `difference` from its reference, with Holm's correction among them for each score."""
        return corrected({model: self.difference(model, other, name) for model, other in references.items()})

    def against(self, reference: str, name: str) -> dict[str, Scores]:
        """Return the `differences` between every other model on the set and one reference model."""
        return self.differences({model: reference for model in self.results.on(name) if model != reference}, name)

    def by_subject(self, model: str, name: str) -> Scores:
        """Return the scores that judge each subject as a whole, by their estimated AF burden."""
        drawn, limit, burden = self._drawn(name), self._limit(model), self.settings.subject_af_burden
        runs = [
            subject_samples(table["rhythm"].to_numpy(), decisions(table, limit), drawn, burden)
            for table in self.results.tables(model, name)
        ]
        return self._summarise(runs, len(drawn.names))

    def epistemic(self, model: str, name: str) -> Scores:
        """Return the share of the predictive variance that is epistemic, with its confidence interval."""
        drawn = self._drawn(name)
        runs = [epistemic_samples(table, drawn) for table in self.results.tables(model, name)]
        return self._summarise(runs, len(drawn.names))

    def _by_rhythm(self, model: str, name: str) -> dict[str, Scores]:
        drawn, rhythms = self._drawn(name), self.rhythms(name)
        runs = [rhythm_samples(table, self._limit(model), drawn, rhythms) for table in self.results.tables(model, name)]
        found = {}
        for rhythm, windows in rhythms.items():
            sizes = {"subjects": drawn.having(windows), "windows": int(windows.sum())}
            found[rhythm] = self._summarise([run[rhythm] for run in runs], sizes["subjects"]) | sizes
        return found


def significant_sign(difference: Mapping[str, float], key: str) -> int:
    """Return 1 or -1 if the difference in the score `key` is significantly above or below 0, and otherwise 0.

    Holm's correction is applied if the difference has a corrected p-value.
    """
    if difference.get(f"{key}_p_holm", 0) >= LEVEL:
        return 0
    return int(difference[f"{key}_low"] > 0) - int(difference[f"{key}_high"] < 0)


# Earlier releases used this name.
side = significant_sign
