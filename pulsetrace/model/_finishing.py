"""Finish a trained model: choose its decision threshold and episode rule on validation subjects, and save them."""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from pulsetrace.datasets.stanford.held_out import may_be_scored
from pulsetrace.detectors.saved import _fold_folders, describe_model, seed_folders
from pulsetrace.evaluation.episodes.fitting import fit_rule
from pulsetrace.evaluation.episodes.saved import OWN, EpisodeRule
from pulsetrace.evaluation.operating_point import at_threshold
from pulsetrace.files import atomic_folder
from pulsetrace.model._finished import FinishedModel, open_folder
from pulsetrace.model._rules import DecisionRule, DefaultRules, Rules, write_rules
from pulsetrace.model.predicting import PredictSettings, _PredictionCache
from pulsetrace.progress import log
from pulsetrace.settings import read_param
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.partition import SPLIT, Partition
from pulsetrace.store.plan import stage_fingerprint
from pulsetrace.store.sets import describe_set, label_table
from pulsetrace.store.windows import WindowSet

VALIDATION, LONG_VALIDATION = "validation", "validation_long"


@dataclass(frozen=True)
class Finishing:
    """The settings and validation windows with which a study finishes its models. It holds no test subjects."""

    fallback: DefaultRules
    #: The specificity that thresholds are chosen for. With None, a window is AF from a probability of 0.5.
    specificity: float | None
    #: The windows of VALIDATION and LONG_VALIDATION, as far as the study has them.
    sets: Mapping[str, WindowSet]
    #: Under cross-validation, the VALIDATION windows of each fold.
    folds: Sequence[WindowSet] = ()
    #: False if `sets` come from a fine-tuning cohort, whose validation subjects are listed in the model's own record.
    is_of_study_split: bool = True

    @classmethod
    def of_study(cls, split: Path = SPLIT) -> "Finishing":
        """Read the settings from params.yaml in the working folder, and the validation windows from `split`."""
        limit = next(iter(read_param("tables.test_thresholds")), None)
        fallback = DefaultRules(PrepareSettings.read("prepare"), PredictSettings.read("predict").inference, limit)
        sets, folds = {}, []
        if split != SPLIT or read_param("cohorts.train") is not None:
            partition = Partition(split)
            sets = {name: partition.windows(name, overlapping=False) for name in (VALIDATION, LONG_VALIDATION)}
            folds = [fold.windows(VALIDATION) for fold in partition._folds]
        sets = {name: windows for name, windows in sets.items() if len(windows)}
        return cls(fallback, read_param("tables.specificity"), sets, folds, split == SPLIT)


def finish_in_study(source: Path, target: Path, own: Rules | None = None) -> None:
    """Run `finish_model` in a study's stage, caching its validation predictions for the stage `predict` to reuse."""
    kept = _PredictionCache(target.name, stage_fingerprint(f"predict@{target.name}"))
    # A cross-validated model is finished as its folds are, on the cohort that it learned from.
    description = describe_model(source)
    split = Path(description["settings"]["needs"][0]) if "folds" in description else SPLIT
    finish_model(source, target, Finishing.of_study(split), kept, own)


def finish_model(source: Path, target: Path, how: Finishing, kept: _PredictionCache, own: Rules | None = None) -> None:
    """Copy the trained model in `source` to `target`, and add its decision thresholds and episode rule.

    `own` holds the rules of a model that was finished elsewhere. It keeps them, unless a specificity is asked for.
    """
    with atomic_folder(target) as partial:
        shutil.copytree(source, partial, dirs_exist_ok=True, copy_function=shutil.copyfile)
        for position, fold in enumerate(_fold_folders(source)):
            within = replace(how, sets={VALIDATION: how.folds[position]})
            _choose_rules(fold, partial / fold.name, f"{target.name}/{fold.name}", within, kept)
        _choose_rules(source, partial, target.name, how, kept, own)


def _choose_rules(
    source: Path, copy: Path, title: str, how: Finishing, kept: _PredictionCache, own: Rules | None = None
) -> None:
    """Write the rules of the model in `source` into its `copy`."""
    trained = open_folder(source)
    start = own or Rules.implied_by(trained.description, how.fallback)
    keeps_episodes = own is not None or (source / OWN).is_file()
    start = start.model_copy(update={"episodes": (own or trained.rules).episodes, "inference": how.fallback.inference})
    sets = {name: windows for name, windows in how.sets.items() if _may_choose_on(trained, name, windows)}

    def predicted(model: FinishedModel, name: str) -> pd.DataFrame:
        return kept.predict(replace(model, rules=start), sets[name], label_table(sets[name]), f"{title}: {name}")

    chosen_on, decisions = [], [start.decision] * len(trained.seeds)
    if how.specificity is not None and VALIDATION in sets:
        decisions = [start.decision.for_specificity(predicted(it, VALIDATION), how.specificity) for it in trained.seeds]
        chosen_on.append(VALIDATION)
    episodes = start.episodes
    if LONG_VALIDATION in sets and not keeps_episodes:
        recordings = sets[LONG_VALIDATION].store.description["title"]
        episodes = fit_episode_rule(predicted(trained, LONG_VALIDATION), decisions[0], recordings)
        chosen_on += [LONG_VALIDATION] if episodes.fitted_on else []

    for folder, seed, decision in zip(seed_folders(copy).values(), trained.seeds, decisions, strict=True):
        rules = start.model_copy(update={"decision": decision, "episodes": episodes})
        write_rules(folder, rules, seed.description, chosen_on if how.is_of_study_split else ())
    fitted = "the default episode rule" if episodes.fitted_on is None else f"the episode rule {episodes.settings}"
    log(f"{title}: AF from a probability of {decisions[0].af_from:.4g}, with {fitted}")


def fit_episode_rule(predictions: pd.DataFrame, decision: DecisionRule, title: str) -> EpisodeRule:
    """Fit the episode rule to the decisions that the model makes at its own threshold. `title` names the recordings."""
    return fit_rule(at_threshold(predictions, decision.af_from), decision.max_uncertainty, title)


def _may_choose_on(model: FinishedModel, name: str, windows: WindowSet) -> bool:
    """Tell whether the model's rules may be chosen on these windows.

    They may not if a published model was trained on these subjects, or if the model needs raw signal that they lack.
    """
    if model.description["trained_on"].get("published") and not may_be_scored(model.name, describe_set(name, windows)):
        return False
    return "raw_input" not in model.description or windows.has_raw
