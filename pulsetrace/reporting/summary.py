"""The benchmark in plain sentences, one paragraph for each cross-validated or external cohort."""

from collections.abc import Sequence

from pulsetrace._words import counted
from pulsetrace.reporting.benchmark import Benchmark, Scores, rhythm_name, significant_sign
from pulsetrace.reporting.tabulation.table import PERCENT, SCORE, interval, number, undefined


def summary(benchmark: Benchmark) -> list[str]:
    sets = dict.fromkeys([*benchmark.results._cross_validated, *benchmark.results._main_sets])
    return [" ".join(_Cohort(benchmark, name).sentences()) for name in sets]


def _with_interval(scores: Scores, key: str, style: str, unit: str = "") -> str:
    low, high = interval(scores, key, style)
    return number(scores[key], style) + unit + (f" (95% interval {low} to {high})" if low else "")


class _Cohort:
    """Writes one cohort's paragraph: first on the main model (or the first one tested), and then on all models."""

    def __init__(self, benchmark: Benchmark, name: str) -> None:
        self.benchmark, self.name, self.results = benchmark, name, benchmark.results
        self.scores = {model: benchmark.scores(model, name) for model in self.results.on(name)}
        main = benchmark.settings.main_model
        self.main = main if main in self.scores else next(iter(self.scores))
        self.label, self.own = self.results.label(self.main), self.scores[self.main]

    def sentences(self) -> Sequence[str]:
        results, own = self.results, self.own
        start = f"On {results.set_name(self.name)}, with {counted(len(results.sets[self.name]['subjects']), 'subject')}"
        decides = "" if own["decided"] == 100 else f", and decides {number(own['decided'], '.0f')}% of them"
        caveats = results.caveats([self.name])
        if undefined(own["true_af"]):
            called = _with_interval(own, "false_af", PERCENT, "%")
            first = f"{start} and no AF, {self.label} calls {called} of the windows AF{decides}."
            return [first, *caveats, *self._episodes(), *self._rhythm(), *self._found_elsewhere()]
        if undefined(own["false_af"]):
            called = _with_interval(own, "true_af", PERCENT, "%")
            first = f"{start} and only AF, {self.label} calls {called} of the windows AF{decides}."
            return [first, *caveats, *self._range("true_af", "share", PERCENT, "%")]
        right, wrong = number(own["true_af"], ".0f"), number(own["false_af"], PERCENT)
        abstains = "" if own["decided"] == 100 else f", and abstains on {100 - own['decided']:.0f}% of all windows"
        return [
            f"{start}, {self.label} has an AUC of {_with_interval(own, 'auc', SCORE)}.",
            f"It calls AF in {right}% of the AF windows and in {wrong}% of the others{abstains}.",
            f"At the point of its ROC curve with 2% false AF, it finds {number(own['true_af_at_2'], '.0f')}%.",
            *caveats,
            *self._rhythm(),
            *self._range("auc", "AUC", SCORE),
            *self._ranking(),
        ]

    def _range(self, key: str, noun: str, style: str, unit: str = "") -> list[str]:
        values = {model: scores[key] for model, scores in self.scores.items()}
        if len(values) == 1:
            return []
        lowest, highest = min(values.values()), max(values.values())
        if lowest == highest:
            return [f"The {noun} is the same for all {len(values)} models."]
        ends = []
        for end in (lowest, highest):
            first, *tied = (model for model, value in values.items() if value == end)
            who = counted(1 + len(tied), "model") if tied else self.results.label(first)
            ends.append(f"{number(end, style)}{unit} for {who}")
        return [f"Across the {len(values)} models, the {noun} runs from {ends[0]} to {ends[1]}."]

    def _ranking(self) -> list[str]:
        others = self.benchmark.against(self.main, self.name).values()
        if not others or any(undefined(difference["auc_low"]) for difference in others):
            return []
        sides = [significant_sign(difference, "auc") for difference in others]
        holm = ", after Holm's correction" if sides[1:] else ""
        if not any(sides):
            return [f"No other model's AUC is clearly higher or lower than that of {self.label}{holm}."]
        higher, lower = ({0: "none is", 1: "1 is"}.get(n, f"{n} are") for n in (sides.count(1), sides.count(-1)))
        rest = f", and {sides.count(0)} cannot be told from it" if 0 in sides else ""
        return [f"Of the others, {higher} clearly higher than {self.label}, {lower} clearly lower{rest}{holm}."]

    def _episodes(self) -> list[str]:
        key = "false_episodes_per_day"
        if undefined(self.own[key]):
            return []
        return [f"Screening with {self.label} gives {_with_interval(self.own, key, '.1f', ' false episodes a day')}."]

    def _found_elsewhere(self) -> list[str]:
        """For a cohort without AF, say how much AF the model finds in another cohort.

        False alarms mean little alone, since a model that never calls AF has none.
        """
        results = self.results
        for name in (name for name in results.externals if self.main in results.on(name)):
            scores = self.benchmark.scores(self.main, name)
            if not undefined(scores["true_af"]):
                found = number(scores["episodes_found"], ".0f")
                return [
                    f"For comparison, on {results.set_name(name)} it finds {number(scores['true_af'], '.0f')}% of the "
                    f"AF windows{f' and {found}% of the episodes' if found else ''}.",
                    *results.caveats([name]),
                ]
        return ["No cohort here shows how much AF it finds, and a model that finds none has no false alarm."]

    def _rhythm(self) -> list[str]:
        af = self.results.labels(self.name)["rhythm"].to_numpy() == 1
        others = [rhythm for rhythm, windows in self.benchmark.rhythms(self.name).items() if not af[windows].any()]
        shares = {rhythm: self.benchmark.by_rhythm(self.main, self.name)[rhythm]["called_af"] for rhythm in others}
        if len(shares) < 2 or not any(shares.values()):
            return []
        worst = max(shares, key=shares.__getitem__)
        return [
            f"The rhythm that {self.label} most often takes for AF is {rhythm_name(worst)}, in "
            f"{number(shares[worst], PERCENT)}% of such windows."
        ]
