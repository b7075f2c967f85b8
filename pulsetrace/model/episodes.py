"""List the episode rules of a study's models, or fit that of a model from elsewhere."""

from pathlib import Path

from pulsetrace.detectors.saved import model_folder
from pulsetrace.errors import PulsetraceError
from pulsetrace.evaluation.episodes.fitting import FEWEST_EPISODES, FEWEST_HOURS
from pulsetrace.evaluation.episodes.saved import EPISODES, OWN, EpisodeRule, read_rule, write_rule
from pulsetrace.files import atomic_folder
from pulsetrace.model._finished import open_folder
from pulsetrace.model._finishing import LONG_VALIDATION as LONG_VALIDATION
from pulsetrace.model._finishing import fit_episode_rule
from pulsetrace.model._rules import Rules
from pulsetrace.model._running import predict_set
from pulsetrace.store.plan import SHIPPED_NAME, model_names
from pulsetrace.store.predictions import PREDICTIONS, Predictions
from pulsetrace.store.sets import describe_sets, open_set


def fit_study() -> None:
    """Write each model's episode rule to data/episodes, for programs that read it there."""
    with atomic_folder(EPISODES) as partial:
        for name in model_names():
            stored = Predictions(PREDICTIONS / name)
            write_rule(partial / f"{name}.json", _rule_of(name, stored), stored.model)


def _rule_of(name: str, stored: Predictions) -> EpisodeRule:
    """Return the finished model's episode rule. For predictions from an earlier release, fit one here instead."""
    if stored.finished:
        return Rules.from_record(stored.finished[0]["rules"], stored.folder).episodes
    if name == SHIPPED_NAME:
        return read_rule(model_folder(name) / OWN, stored.model)
    if LONG_VALIDATION not in stored.sets:
        return EpisodeRule()
    decision = Rules.implied_by(stored.model).decision
    return fit_episode_rule(stored.table(LONG_VALIDATION), decision, stored.sets[LONG_VALIDATION]["title"])


def fit_folder(folder: Path) -> EpisodeRule:
    """Fit the episode rule of the model in `folder` on this study's long validation recordings, and save it there."""
    model, sets = open_folder(folder), describe_sets()
    if LONG_VALIDATION not in sets:
        raise PulsetraceError("this study has no long recordings. Run this in one that trains on the hybrid cohort.")
    windows, labels = open_set(LONG_VALIDATION)
    table = labels.assign(**predict_set(model, windows, model.name).columns())
    rule = fit_episode_rule(table, model.rules.decision, sets[LONG_VALIDATION]["title"])
    if rule.fitted_on is None:
        raise PulsetraceError(
            f"{LONG_VALIDATION} is too small: fitting takes {FEWEST_EPISODES} episodes that the model mostly decides, "
            f"and {FEWEST_HOURS} h without AF. Give the cohort more long recordings."
        )
    write_rule(folder / OWN, rule, model.description)
    return rule
