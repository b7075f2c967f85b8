"""`Scores`, the result of `pulsetrace.score`: the benchmark's tables and figures, and what a paper must cite."""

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

#: An AUC below this suggests swapped classes. The confidence interval is not used for that check, because with few
#: subjects it always reaches 0.5.
SWAPPED_AUC = 0.35
_WINDOW_COLUMNS = ["subject", "recording", "start_s", "rhythm", "rhythm_detail"]
_OTHER_OUTPUTS = ("uncertainty", "epistemic", "p_pulse", "predicted_quality")


class Scores:
    """The result of `score`: how your models and the baselines did on each cohort.

    Print it for a summary. In a notebook, it shows its tables and figures. docs/outputs.md explains the columns of
    the tables.

    Attributes
    ----------
    version : str
        The release of pulsetrace that computed the scores.
    digests : dict
        For each cohort, the checksum of its raw files, preparation settings and labels.
    baselines_commit : str
        The git commit of pulsetrace at which the baselines were trained, with the `open` profile.
    model_hashes : dict
        For each of your models, the checksum of its weights, settings and rules. It is None for a function or an
        object that exists only in memory.
    notes : list of str
        What a reader of the scores should know: warnings about your models, baselines that had to be left out, and
        the `unknowns`.
    unknowns : list of str
        The notes on what may make the comparison unfair. For example, pulsetrace cannot know whether your model was
        trained on these cohorts.

    Examples
    --------
    >>> import pulsetrace
    >>> result = pulsetrace.score("bayesbeat", on="liu2022", baselines=["rmssd"], by="pulse_rate")
    >>> result.table[["model", "cohort"]]
           model   cohort
    0  bayesbeat  liu2022
    1      rmssd  liu2022

    A negative difference means that the other model has a lower AUC than yours:

    >>> row = result.comparisons.iloc[0]
    >>> print(row["model"], row["reference"], row["auc_difference"] < 0)
    rmssd bayesbeat True

    The other tables give the results by rhythm, by subgroup and by window, and say which windows were scored:

    >>> result.rhythms["rhythm"].unique().tolist()
    ['sinus', 'svt', 'pac', 'vt', 'pvc', 'af']
    >>> result.subgroups["column"].unique().tolist()
    ['pulse_rate']
    >>> result.predictions.groupby("model").size().to_dict()
    {'bayesbeat': 626, 'rmssd': 626}
    >>> result.flow.query("kind == 'remaining'")["step"].unique().tolist()
    ['listed', 'usable', 'scored', 'decided']

    What to record in a paper:

    >>> result.citation
    'Scored with pulsetrace ... and its baselines of commit ..., on Liu 2022, digest ...'
    >>> result.version in result.citation, result.baselines_commit[:7] in result.citation
    (True, True)
    >>> list(result.digests), list(result.model_hashes)
    (['liu2022'], ['bayesbeat'])
    >>> result.notes, result.unknowns
    ([], [])
    """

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
        self.version: str = folder_version(release_folder())
        self.digests: dict[str, str] = {cohort.name: cohort.digest for cohort in cohorts}
        self.baselines_commit: str = run["commit"]
        self.model_hashes: dict[str, str | None] = {one.name: one.model_hash for one in yours}
        hints = [hint for one in yours for hint in (*one.warnings, *self._swapped(one.name), *self._seen(one.name))]
        for hint in hints:
            log(f"warning: {hint}")
        self.unknowns = self._unknowns(yours)
        self.notes: list[str] = [*hints, *remarks, *self.unknowns]

    def _seen(self, model: str) -> list[str]:
        """Warn of possible data leakage, where a cohort has subject ids that the model was also trained on."""
        results = self._benchmark.results
        learned = {one for ids in results.models[model]["trained_on"].get("subjects", {}).values() for one in ids}
        return [
            f"{results.label(model)} learned from {counted(len(both), 'subject')} with an id of {facts['title']}. "
            "If those are the same people, its scores there are too good."
            for facts in results.sets.values()
            if (both := learned.intersection(facts["subjects"]))
        ]

    def _swapped(self, model: str) -> list[str]:
        """Warn if the model's AUC is so far below chance that its classes may be swapped."""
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
        """A DataFrame with a row for each model and cohort, and the columns of benchmark.csv.

        They include `auc`, `f1`, `sensitivity` and `specificity`. Columns such as `auc_low` and `auc_high` are the ends
        of a score's 95% confidence interval.
        """
        return _frame([self._tables["benchmark"]])

    @property
    def comparisons(self) -> pd.DataFrame:
        """A DataFrame of paired differences between models, with their confidence intervals.

        In each row, a column such as `auc_difference` is the score of `model` minus that of `reference`, which is your
        model. Both are scored on the same resamples of the subjects.
        """
        return _frame([self._tables["comparisons"]])

    @property
    def rhythms(self) -> pd.DataFrame:
        """A DataFrame of how often each model calls each rhythm AF, in percent.

        It covers the cohorts whose labels tell other rhythms apart, such as premature beats and sinus rhythm.
        """
        return _frame([table for name, table in self._tables.items() if name.startswith("rhythms_")])

    @property
    def subgroups(self) -> pd.DataFrame:
        """A DataFrame with a row for each model, cohort and subgroup, and the columns of subgroups.csv.

        It is empty unless `score` was given `by`. Where a subgroup is too small for a score, the score is NaN and the
        column `remark` says why.
        """
        return _frame([self._tables["subgroups"]]) if "subgroups" in self._tables else pd.DataFrame(columns=LEADING)

    @property
    def flow(self) -> pd.DataFrame:
        """A DataFrame with the numbers of the flow diagram: how many subjects and windows were excluded, and why.

        It has a row for each `step` from the listed recordings to the decided windows. The row's `kind` is `remaining`
        or `excluded`.
        """
        return _frame([self._tables["flow"]])

    @property
    def predictions(self) -> pd.DataFrame:
        """A DataFrame of the predictions behind the scores, with a row for each model, seed and window.

        The columns `model`, `seed`, `cohort` and `id` identify the row. The window is described by `subject`,
        `recording`, `start_s`, `rhythm` (1 for AF) and `rhythm_detail`. The model's answer is in `p_af` and
        `decision`, followed by its other outputs, such as `uncertainty`.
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
        """A sentence for a paper that names the release, the baselines' commit and each cohort's checksum."""
        sets = self._benchmark.results.sets
        cohorts = "; ".join(f"{sets[name]['title']}, digest {digest[:12]}" for name, digest in self.digests.items())
        release = f"pulsetrace {self.version} and its baselines of commit {self.baselines_commit[:7]}"
        return f"Scored with {release}, on {cohorts}."

    def plot(self) -> "Figure":
        """Draw the scores of every model on each cohort, with your models in bold.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which you can change or save.

        Examples
        --------
        >>> from pathlib import Path
        >>> import pulsetrace
        >>> figure = pulsetrace.score("rmssd", on="perform_af", baselines=[]).plot()
        >>> figure.savefig("benchmark.png")
        >>> Path("benchmark.png").is_file()
        True
        """
        return output.benchmark_figure(self._benchmark)

    def to_csv(self) -> str:
        """Give `table` as CSV text.

        Returns
        -------
        str
            The text that `save` writes to benchmark.csv.

        Examples
        --------
        >>> import pulsetrace
        >>> print(pulsetrace.score("rmssd", on="perform_af", baselines=[]).to_csv())
        model,cohort,auc,f1,...
        rmssd,perform_af,0.8...
        """
        return to_csv(self._tables["benchmark"].records, self._tables["benchmark"].leading)

    def save(self, folder: Path | str) -> Path:
        """Write the tables, the figures, the predictions and an HTML report to a folder.

        Each table is written as CSV, Markdown and LaTeX, and each figure as PNG, PDF and SVG. The file
        predictions.parquet names your subjects and recordings, so leave it out when you share the folder.

        Parameters
        ----------
        folder : str or Path
            The folder, which is created if needed. Files from an earlier `save` are replaced, and others are kept.

        Returns
        -------
        Path
            The path of the HTML report.

        Raises
        ------
        PulsetraceError
            If that would overwrite a file that no earlier `save` wrote.

        Examples
        --------
        >>> import pulsetrace
        >>> page = pulsetrace.score("rmssd", on="perform_af", baselines=[]).save("scores")
        >>> page.as_posix()
        'scores/index.html'
        >>> sorted(path.name for path in page.parent.glob("benchmark.*"))
        ['benchmark.csv', 'benchmark.md', 'benchmark.pdf', 'benchmark.png', 'benchmark.svg', 'benchmark.tex']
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
    """Build a DataFrame by way of the CSV text, so that its numbers match the saved file's digit for digit."""
    records = [record for table in tables for record in table.records]
    leading = tables[0].leading if tables else ["model", "cohort", "rhythm"]
    frame = pd.read_csv(io.StringIO(to_csv(records, leading)))
    names = [key for key in frame if any(isinstance(record.get(key), str) for record in records)]
    return frame.assign(**{key: [record.get(key) for record in records] for key in names})
