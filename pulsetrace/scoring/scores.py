"""What `pulsetrace.score` gives: the benchmark's own tables and figures, with what a paper must cite."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pulsetrace._words import counted
from pulsetrace.evaluation.decisions import decisions
from pulsetrace.evaluation.operating_point import own_p_af
from pulsetrace.model import baselines
from pulsetrace.progress import log
from pulsetrace.reporting._cohorts.description import Description
from pulsetrace.reporting._paper.subgroups import LEADING
from pulsetrace.reporting._paper.tables import paper_tables
from pulsetrace.reporting.benchmark import Benchmark
from pulsetrace.reporting.results import Results
from pulsetrace.reporting.summary import summary
from pulsetrace.reporting.tabulation.benchmark import benchmark_tables, comparisons_table
from pulsetrace.reporting.tabulation.formats import to_csv
from pulsetrace.reporting.tabulation.table import Table
from pulsetrace.scoring import output
from pulsetrace.scoring.cohorts import Cohort
from pulsetrace.scoring.models import ScoredModel
from pulsetrace.study.release import folder_version, release_folder
from pulsetrace.study.sections.tables import TableSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: An AUC below this is seldom bad luck. Its interval is no guide, since that of a few subjects always reaches a half.
SWAPPED_AUC = 0.35
_WINDOW_COLUMNS = ["subject", "recording", "start_s", "rhythm", "rhythm_detail"]
_OTHER_OUTPUTS = ("uncertainty", "epistemic", "p_pulse", "predicted_quality")


class Scores:
    """Your models and the baselines on each cohort. In a notebook it shows itself."""

    def __init__(
        self,
        results: Results,
        cohorts: Sequence[Cohort],
        yours: Sequence[ScoredModel],
        remarks: Sequence[str],
        described: Mapping[str, Description] | None = None,
    ) -> None:
        run = baselines.index()
        settings = TableSettings(**run["settings"]["tables"])
        default = settings.main_model if settings.main_model in results.models else next(iter(results.models))
        self._yours = [one.name for one in yours]
        settings = settings.model_copy(update={"main_model": [*self._yours, default][0]})
        self._benchmark = Benchmark(results, settings, described, self._yours)
        self._cohorts, self._pictures = cohorts, output._Figures(self._benchmark)
        #: The release of pulsetrace that scored.
        self.version: str = folder_version(release_folder())
        #: Each cohort's digest, which names its raw files, preparation and labels.
        self.digests: dict[str, str] = {cohort.name: cohort.digest for cohort in cohorts}
        #: The commit whose `open` run gave the baselines.
        self.baselines_commit: str = run["commit"]
        #: The hash of each of your models. It is None for a function or an object that exists only in memory.
        self.model_hashes: dict[str, str | None] = {one.name: one.model_hash for one in yours}
        hints = [hint for one in yours for hint in (*one.warnings, *self._swapped(one.name), *self._seen(one.name))]
        for hint in hints:
            log(f"warning: {hint}")
        self.unknowns = self._unknowns(yours)
        #: What a reader must know: hints, baselines that were left out, and what cannot be known.
        self.notes: list[str] = [*hints, *remarks, *self.unknowns]

    def _seen(self, model: str) -> list[str]:
        """A saved model knows the ids of its people, though others may have the same."""
        results = self._benchmark.results
        learned = {one for ids in results.models[model]["trained_on"].get("subjects", {}).values() for one in ids}
        return [
            f"{results.label(model)} learned from {counted(len(both), 'subject')} with an id of {facts['title']}. "
            "If those are the same people, its scores there are too good."
            for facts in results.sets.values()
            if (both := learned.intersection(facts["subjects"]))
        ]

    def _swapped(self, model: str) -> list[str]:
        results = self._benchmark.results
        scores = {results.sets[name]["title"]: self._benchmark.scores(model, name) for name in results.externals}
        low = [f"{one['auc']:.2f} on {title}" for title, one in scores.items() if one["auc"] < SWAPPED_AUC]
        hint = (
            f"{results.label(model)} has an AUC of {' and '.join(low)}, well below chance. Its classes may be swapped: "
            "it must give the probability of AF, or two columns of which the second is AF."
        )
        return [hint] if low else []

    def _unknowns(self, yours: Sequence[ScoredModel]) -> list[str]:
        own = [one for one in yours if not one.is_baseline]
        titles = " or ".join(self._benchmark.results.label(one.name) for one in own)
        unseen = (
            f"pulsetrace cannot know whether {titles} has seen these cohorts. "
            "A model that was trained, tuned or chosen on one scores too well there."
        )
        unfitted = (
            "Episodes are confirmed by the default settings for a model that has none of its own. "
            "The baselines' settings were fitted to each of them, on validation recordings."
        )
        return [unseen] * bool(own) + [unfitted] * any(one.rule.fitted_on is None for one in own)

    @cached_property
    def _tables(self) -> dict[str, Table]:
        tables = {table.name: table for table in benchmark_tables(self._benchmark)}
        for number, model in enumerate(self._yours[1:], 2):
            first, more = tables["comparisons"], comparisons_table(self._benchmark, model)
            # One CSV holds them all, with the `reference` of each row.
            tables["comparisons"] = replace(first, records=[*first.records, *more.records])
            tables[f"comparisons_{number}"] = replace(more, name=f"comparisons_{number}", records=[])
        return tables | {table.name: table for table in paper_tables(self._benchmark)}

    @property
    def table(self) -> pd.DataFrame:
        """A row for each model and cohort, with the columns and the digits of benchmark.csv."""
        return _frame([self._tables["benchmark"]])

    @property
    def comparisons(self) -> pd.DataFrame:
        """Each other `model` minus yours, which is the `reference`, on the same resamples of subjects."""
        return _frame([self._tables["comparisons"]])

    @property
    def rhythms(self) -> pd.DataFrame:
        """How often each rhythm is called AF, on the cohorts that label more than AF or not."""
        return _frame([table for name, table in self._tables.items() if name.startswith("rhythms_")])

    @property
    def subgroups(self) -> pd.DataFrame:
        """A row for each model, cohort and group of the columns that `by` named.

        Returns
        -------
        DataFrame
            The columns of subgroups.csv. Where a group is too small for a score, that is NaN and `remark` says why.

        Examples
        --------
        >>> table = pulsetrace.score("pulsenet_shipped", "perform_af", by=["pulse_rate"]).subgroups
        """
        return _frame([self._tables["subgroups"]]) if "subgroups" in self._tables else pd.DataFrame(columns=LEADING)

    @property
    def flow(self) -> pd.DataFrame:
        """The numbers of the flow diagram: each cohort's people and windows, from listed to decided.

        Returns
        -------
        DataFrame
            A row for each `step`, whose `kind` is `remaining` or `excluded`.

        Examples
        --------
        >>> steps = pulsetrace.score("pulsenet_shipped", "perform_af").flow
        """
        return _frame([self._tables["flow"]])

    @property
    def predictions(self) -> pd.DataFrame:
        """Every answer behind the tables: a row for each model and window, and for each seed of a model with several.

        Returns
        -------
        DataFrame
            `model`, `seed`, `cohort` and the window's `id`; its `subject`, `recording`, `start_s`, `rhythm` (1 is AF)
            and `rhythm_detail`; the model's own `p_af` and its `decision`; and other outputs, such as `uncertainty`.

        Examples
        --------
        >>> rows = pulsetrace.score("pulsenet_shipped", "perform_af").predictions
        >>> false_alarms = rows.query("model == 'pulsenet_shipped' and rhythm == 0 and decision == 'af'")
        """
        results, ids, parts = self._benchmark.results, {cohort.name: cohort.ids for cohort in self._cohorts}, []
        for model, name in ((model, name) for model in results.models for name in ids if model in results.on(name)):
            for seed, table in zip(results.seeds(model), results.tables(model, name), strict=True):
                names = pd.DataFrame({"model": model, "seed": seed, "cohort": name, "id": ids[name]}, table.index)
                answers = {"p_af": own_p_af(table), "decision": decisions(table, self._benchmark._limit(model))}
                others = {key: table[key] for key in _OTHER_OUTPUTS if key in table}
                parts.append(names.astype({"seed": "Int64"}).join(table[_WINDOW_COLUMNS]).assign(**answers, **others))
        return pd.concat(parts, ignore_index=True)

    @property
    def citation(self) -> str:
        """Exactly what was run, in a sentence for a paper."""
        sets = self._benchmark.results.sets
        cohorts = "; ".join(f"{sets[name]['title']}, digest {digest[:12]}" for name, digest in self.digests.items())
        release = f"pulsetrace {self.version} and its baselines of commit {self.baselines_commit[:7]}"
        return f"Scored with {release}, on {cohorts}."

    def plot(self) -> "Figure":
        """Every model on each cohort, with yours in bold, as a matplotlib figure."""
        return output.benchmark_figure(self._benchmark)

    def to_csv(self) -> str:
        """The text of benchmark.csv."""
        return to_csv(self._tables["benchmark"].records, self._tables["benchmark"].leading)

    def save(self, folder: Path | str) -> Path:
        """Write the tables, the figures, the predictions and a page. Returns the page's path.

        Each table is written as CSV, Markdown and LaTeX, and each figure as PNG, PDF and SVG.
        """
        record = {
            "pulsetrace": self.version,
            "baselines_commit": self.baselines_commit,
            "cohorts": self.digests,
            "model_hashes": self.model_hashes,
            "interval_method": self._benchmark.settings.interval_method,
        }
        return output.save(
            Path(folder),
            self._benchmark,
            self._tables,
            self._yours,
            self._words(),
            record,
            pictures=self._pictures,
            predictions=self.predictions,
        )

    def _words(self) -> dict[str, Any]:
        return {"summary": summary(self._benchmark), "notes": self.notes, "citation": self.citation}

    def __repr__(self) -> str:
        return output.as_text(self._benchmark, self._tables["benchmark"], self._words(), self._tables.get("subgroups"))

    def _repr_html_(self) -> str:
        more = [self._tables[name] for name in ("subgroups", "flow", "compact") if name in self._tables]
        return output.as_fragment(self._tables["benchmark"], self._yours, self._words(), more, self._pictures)


def _frame(tables: Sequence[Table]) -> pd.DataFrame:
    """Through the CSV, so that it has the same digits."""
    records = [record for table in tables for record in table.records]
    leading = tables[0].leading if tables else ["model", "cohort", "rhythm"]
    frame = pd.read_csv(io.StringIO(to_csv(records, leading)))
    names = [key for key in frame if any(isinstance(record.get(key), str) for record in records)]
    return frame.assign(**{key: [record.get(key) for record in records] for key in names})
