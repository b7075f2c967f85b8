"""`pulsetrace.score`, which runs a user's models and the baselines on cohorts and collects their predictions."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import pandas as pd

from pulsetrace._records import FinishedRecord
from pulsetrace.errors import PulsetraceError
from pulsetrace.model import baselines as shipped
from pulsetrace.progress import log
from pulsetrace.reporting._cohorts.describing import describe
from pulsetrace.reporting._cohorts.groupings import check_columns
from pulsetrace.reporting._scope import Scope
from pulsetrace.reporting.results import InMemoryResults
from pulsetrace.scoring.cohorts import Cohort, Unavailable, load_cohort
from pulsetrace.scoring.models import Model, NoWeights, ScoredModel, scored_baseline, scored_model
from pulsetrace.scoring.scores import Scores
from pulsetrace.store.predictions import InMemoryPredictions
from pulsetrace.store.sets import label_table

CohortName = str | os.PathLike[str] | Cohort


def score(
    model: Any = None,
    on: CohortName | Iterable[CohortName] | None = None,
    name: str | None = None,
    *,
    logits: bool = False,
    seconds: float | None = None,
    fs_hz: float | None = None,
    max_uncertainty: float | None = None,
    trained_on: str | None = None,
    baselines: Iterable[str] | None = None,
    inverted: bool = False,
    af_output: str | None = None,
    af_class: str | int | None = None,
    by: str | Iterable[str] | None = None,
) -> Scores:
    """Score your AF detector beside the baselines, on open cohorts or on your own recordings.

    This needs no study and no training, and the scores come from the same code as the pipeline's benchmark table.
    docs/scoring.md is the guide.

    Your model is called with a float32 array of shape (n_windows, 800). Each row is 25 s of filtered PPG at 32 Hz,
    scaled to [0, 1]. It returns the probability of AF for each row, or two columns of which the second is AF. A model
    that can abstain returns a dictionary with the arrays `p_af` and `uncertainty` instead.

    Parameters
    ----------
    model : callable, str, Path, DataFrame, model, list or dict, optional
        A function, a torch module, a scikit-learn classifier, an ONNX file, `"module:function"`, a saved model or its
        folder, or a baseline's name. It may also be predictions made elsewhere, as a CSV file or DataFrame with the
        columns `id` and `p_af`. By default, only the baselines are scored.

        For several models, give a list, or a dictionary whose keys are their names. Wrap a model in `Model` to give it
        its own options. A list inside the list or dictionary, as in `{"mine": [first, second]}`, holds one model
        trained with several random seeds, and makes one row with their mean and spread.
    on : str, Path, Cohort or list of those, optional
        The cohorts to score on: a cohort's name, a manifest's path, or a result of `load_cohort`. By default, every
        open real cohort.
    name : str, optional
        The model's name in the tables. By default, the name of its file, function or class.
    logits : bool, optional
        True if the model gives logits instead of probabilities.
    seconds : float, optional
        With `fs_hz`, give the model this many seconds of unfiltered signal around each window, in place of the
        prepared window.
    fs_hz : float, optional
        With `seconds`, the sampling rate of that signal in Hz.
    max_uncertainty : float, optional
        A model that gives an uncertainty abstains on the windows above this value, which may be from 0 to 0.25.
        By default, 0.05.
    trained_on : str, optional
        What the model was trained on, for the notes of the tables.
    baselines : list of str, optional
        The names of the baselines to compare with. By default, all of them.
    inverted : bool, optional
        True if the model was trained on signals in which a pulse points down. Its input is then turned upside down.
    af_output : str, optional
        The output of an ONNX file that holds the probability of AF. It is needed only if the file has several outputs
        and their names do not tell.
    af_class : str or int, optional
        The class that means AF, or the number of its column counted from 0. It is needed only if the model's classes
        do not tell.
    by : str or list of str, optional
        Also score subgroups: by these columns of a manifest, or by `pulse_rate` or `motion`.

    Returns
    -------
    Scores
        The scores with their confidence intervals, the paired comparisons and the figures.

    Raises
    ------
    PulsetraceError
        If a model or cohort cannot be loaded, or a model fails or gives outputs that cannot be read as described above.

    Examples
    --------
    This model suspects AF where no single frequency dominates the spectrum:

    >>> import numpy as np
    >>> import pulsetrace
    >>> def my_model(windows):
    ...     power = np.abs(np.fft.rfft(windows)[:, 12:100]) ** 2
    ...     return 1 - power.max(axis=1) / power.sum(axis=1)
    >>> result = pulsetrace.score(my_model, on="perform_af", name="mine", baselines=["rmssd"])
    >>> print(result.table[["model", "cohort", "auc"]].round(2))
       model      cohort   auc
    0   mine  perform_af  0.94
    1  rmssd  perform_af  0.85
    """
    names = shipped.index()["models"]
    others = [scored_baseline(one) for one in dict.fromkeys(names if baselines is None else _listed(baselines))]
    # Loaded on first use, so that a misspelt model is reported before any download.
    loaded = cache(partial(load_cohorts, on))
    options = Model(model, name, logits, seconds, fs_hz, max_uncertainty, trained_on, inverted, af_output, af_class)
    yours: dict[str, ScoredModel] = {}
    for given in _models(options):
        one = scored_model(given, loaded, taken=[*names, *yours])
        yours[one.name] = one

    cohorts = loaded()
    columns = list(dict.fromkeys([] if by is None else _listed(by)))
    check_columns(columns, [title for one in cohorts if one._listing for title in one._listing.titles], "by")
    described = {cohort.name: describe(cohort.stored, cohort._listing, columns) for cohort in cohorts}
    labels = {cohort.name: label_table(cohort.stored) for cohort in cohorts}
    scored = yours | {one.name: one for one in others if one.name not in yours}
    predictions = {}
    remarks = [
        f"{cohort.facts['title']} has no column {column}, so it is not divided by it."
        for cohort in cohorts
        for column, grouping in described[cohort.name].groupings.items()
        if grouping is None
    ]
    baseline_settings = shipped.index()["settings"]["predict"]
    for one in scored.values():
        tables = _predict(one, cohorts, labels, remarks, needed=one.name in yours)
        if tables:
            sets = {cohort.name: cohort.facts for cohort in cohorts if cohort.name in tables}
            finished = [FinishedRecord(rules=rules.record()) for rules in one.seed_rules]
            used = baseline_settings if one.is_baseline else None
            predictions[one.name] = InMemoryPredictions(one.description, sets, tables, finished=finished, settings=used)
    if not predictions:
        raise PulsetraceError(" ".join(["there is no model to score. Give one, or a baseline.", *remarks]))
    scope = _baselines_scope([one.name for one in scored.values() if one.is_baseline])
    results = InMemoryResults(predictions, {one.name: one.rule for one in scored.values()}, scope)
    return Scores(results, cohorts, list(yours.values()), remarks, described)


def _baselines_scope(names: Sequence[str]) -> Scope:
    """Return the papers' settings for these baselines, so that tables say where they differ, as a study's tables do."""
    paper = shipped.index().get("paper_settings", {})
    models = {name: settings for name, settings in paper.get("models", {}).items() if name in names}
    return Scope(paper_settings=paper | {"models": models})


def _listed(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | os.PathLike | Cohort) else list(given)


def load_cohorts(on: CohortName | Iterable[CohortName] | None) -> list[Cohort]:
    """Load the test cohorts that `on` names, by default every open one. All failed downloads are reported together."""
    wanted = list(shipped.index()["cohorts"]) if on is None else list(dict.fromkeys(_listed(on)))
    cohorts, loaded, failures = [], [], []
    for given in wanted:
        try:
            cohorts.append(given if isinstance(given, Cohort) else load_cohort(os.fspath(given)))
            loaded.append(given.name if isinstance(given, Cohort) else os.fspath(given))
        except Unavailable as error:
            failures.append(str(error))
    if failures and loaded:
        failures.append(f"To score on the rest, pass on={loaded}, or {' '.join(f'--on {name}' for name in loaded)}.")
    if failures or not cohorts:
        raise PulsetraceError("\n".join(failures) or "`on` is empty. Name a cohort, or leave it out for all.")
    names = [cohort.name for cohort in cohorts]
    for cohort in cohorts:
        if cohort.part:
            raise PulsetraceError(
                f"{cohort.name} is the baselines' training data, and `score` takes only test cohorts. "
                "To choose between designs, compute a score of your own from this part's `windows` and `labels`."
            )
        if names.count(cohort.name) > 1:
            raise PulsetraceError(f"two cohorts are both called {cohort.name}. Rename one's manifest, or its folder.")
    return cohorts


def _models(given: Model) -> list[Model]:
    """Expand the call's `model` into a list. Each gets the call's options, unless it is a `Model` with its own."""
    several = given.model
    if not isinstance(several, Mapping | list | tuple):
        named = [] if several is None else [(given.name, several)]
    elif given.name is not None and (len(several) > 1 or isinstance(several, Mapping)):
        raise PulsetraceError(
            "one name cannot serve several models. In Python, give a dictionary of them by name. If they are seeds of "
            "one model, give {name: [first, second]}, or --seeds."
        )
    else:
        named = list(several.items()) if isinstance(several, Mapping) else [(given.name, one) for one in several]
    return [
        replace(one, name=name or one.name) if isinstance(one, Model) else replace(given, model=one, name=name)
        for name, one in named
    ]


def _predict(
    one: ScoredModel, cohorts: Sequence[Cohort], labels: Mapping[str, pd.DataFrame], remarks: list[str], *, needed: bool
) -> dict[str, list[pd.DataFrame]]:
    """Return the model's tables of predictions on each cohort, with one table for each seed.

    If a baseline cannot be run on a cohort, that is noted in `remarks` and skipped, unless the baseline is `needed`.
    """
    tables = {}
    for cohort in cohorts:
        try:
            tables[cohort.name] = [labels[cohort.name].assign(**seed.columns()) for seed in one.predict(cohort)]
        except NoWeights as error:
            if needed:
                raise
            remarks.append(f"{one.description['title']} is not scored on {cohort.facts['title']}: {error}")
            log(f"note: {remarks[-1]}")
    return tables
