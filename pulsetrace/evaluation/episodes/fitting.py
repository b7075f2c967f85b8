"""Fit a model's episode settings by a grid search on the long validation recordings.

Training code does not import this module, so a change here retrains no model.
"""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pulsetrace.evaluation.episodes import EpisodeSettings, count_within, covered, episodes_under_each
from pulsetrace.evaluation.episodes.saved import EpisodeRule
from pulsetrace.evaluation.episodes.scores import DAY_S, LabelledTimeline
from pulsetrace.signal.shape import WINDOW_S

#: Under every candidate, an episode takes at least three `af` windows.
GRID = {
    "confirm": (2.25, 2.5, 2.75, 3.0, 3.5, 4.0, 5.0, 6.0, 8.0),
    "clear_log_odds": (1.5, 2.25, 3.0, 3.5, 4.0, 5.5),
    "against": (1.0, 1.5, 2.5),
    "fade": (0.125, 0.25, 0.5),
}
#: New subjects and devices give longer runs of false AF windows, so false episodes are also counted with `confirm`
#: lowered by this factor. That separates settings which give equally few on the validation subjects.
MARGIN = 0.7
#: The false episodes a day that new subjects and devices are assumed to add under the default settings. They fall with
#: the square of the log odds that an episode needs, so a model that is confident on true AF gets stricter settings.
UNSEEN_COST = 1
#: The cost, in false episodes a day, of missing all episodes of a length in which most windows were decided.
MISSED_COST = {"2min": 20, "4min": 10, "5min": 40}
#: The cost of episodes that cover all of the non-AF time, which would otherwise count as few false ones.
FALSE_TIME_COST = 30
#: The cost of leaving all of the AF time out of episodes. It keeps a long episode from being cut into pieces.
MISSED_TIME_COST = 10
#: The cost of doubling or halving a setting, so that it keeps its default unless the recordings favour a change.
CHANGE_COST = 0.2
#: With fewer labelled episodes or fewer hours without AF than these, a model keeps the defaults.
FEWEST_EPISODES, FEWEST_HOURS = 5, 2


def fit_rule(table: pd.DataFrame, threshold: float | None, title: str) -> EpisodeRule:
    """Return the settings with the lowest cost on a predictions table, or the defaults if it has too little data.

    `threshold` is the model's uncertainty limit, and `title` names the data in the rule's record.
    """
    labelled = LabelledTimeline(table, threshold)
    episodes = int((labelled.mostly_decided & np.isin(labelled.length, list(MISSED_COST))).sum())
    non_af_hours = float(labelled.not_af.sum() * WINDOW_S / 3600)
    if episodes < FEWEST_EPISODES or non_af_hours < FEWEST_HOURS:
        return EpisodeRule()
    _, settings = min(_costs(labelled), key=lambda pair: pair[0])
    facts = {"title": title, "subjects": len(labelled.subjects), "episodes": episodes}
    return EpisodeRule(settings, facts | {"non_af_hours": round(non_af_hours, 1), "threshold": threshold})


def _costs(labelled: LabelledTimeline) -> Iterator[tuple[float, EpisodeSettings]]:
    every = (EpisodeSettings(**dict(zip(GRID, values, strict=True))) for values in itertools.product(*GRID.values()))
    while some := list(itertools.islice(every, 50)):  # a few at a time, to bound the memory
        lenient = [one.model_copy(update={"confirm": MARGIN * one.confirm}) for one in some]
        found = episodes_under_each(labelled.timeline, some + lenient)
        for one, confirmed, nearly in zip(some, found, found[len(some) :], strict=False):
            yield _cost(labelled, confirmed, nearly) + _prior_cost(one), one


def _cost(labelled: LabelledTimeline, confirmed: np.ndarray, nearly: np.ndarray) -> float:
    inside = covered(confirmed, len(labelled.in_af))
    missed = ~labelled.found(inside)
    false_episodes = np.mean([np.sum(count_within(spans, labelled.in_af) == 0) for spans in (confirmed, nearly)])
    cost = false_episodes * DAY_S / (labelled.not_af.sum() * WINDOW_S)
    cost += FALSE_TIME_COST * inside[labelled.not_af].mean() + MISSED_TIME_COST * (~inside[labelled.in_af]).mean()
    for length, price in MISSED_COST.items():
        if (chosen := labelled.mostly_decided & (labelled.length == length)).any():
            cost += price * missed[chosen].mean()
    return float(cost)


def _prior_cost(settings: EpisodeSettings) -> float:
    """Return the part of the cost that needs no data: expected new false episodes, and changed defaults."""
    ratios = {key: value / EpisodeSettings.model_fields[key].default for key, value in settings}
    unseen = UNSEEN_COST / (ratios["confirm"] * ratios["clear_log_odds"]) ** 2
    return unseen + CHANGE_COST * float(np.abs(np.log2(list(ratios.values()))).sum())
