"""Count a cohort's subjects and windows at each step from listed to scored, with the reason for each exclusion."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from pulsetrace.reporting._cohorts.description import EXCLUDED, REMAINING, Step
from pulsetrace.reporting._cohorts.listing import Listing
from pulsetrace.signal.windows import FLAT, GAP
from pulsetrace.store.partition import LONG_SETS
from pulsetrace.store.prepare import MIXED
from pulsetrace.store.windows import WindowSet, WindowStore

#: The label shown for each reason that a window store gives for dropping a window. Other reasons are shown as stored.
DROPPED = {MIXED: "Mixed rhythms, or no label", GAP: "A gap in the signal", FLAT: "A flat line"}
#: This text in the cause of an exclusion means that the recording was readable but gave no window.
NO_WINDOW = "25 s of usable PPG"


def flow(windows: WindowSet, listing: Listing | None, split: Mapping[str, Collection[str]]) -> list[Step]:
    """Return the steps of the flow diagram for an evaluated set.

    If `windows` are the test set of a split, `split` gives the subjects of each of the split's sets.
    """
    store = windows.store
    usable = set(store.index["subject"].unique())
    unusable = [*_whole_recordings(store, listing, usable), *_dropped_windows(store)]
    listed = len(listing.people if listing else usable), len(store) + sum(store.description["dropped"].values())
    steps = [
        Step("listed", REMAINING, "Listed", *listed),
        *unusable,
        Step("usable", REMAINING, "Usable and labelled", len(usable), len(store)),
        *_not_tested(windows, split),
        Step("scored", REMAINING, "Scored", len(windows.subjects), len(windows)),
    ]
    return [step for step in steps if step.people or step.windows or step.recordings]


def _whole_recordings(store: WindowStore, listing: Listing | None, usable: set[str]) -> Iterator[Step]:
    """Yield the exclusions of whole recordings and subjects.

    A subject is counted under the first reason that applies. Subjects are counted only if there is a manifest, since
    nothing else says whose an excluded recording was.
    """
    # A hybrid cohort's exclusions belong to its source datasets, and not to its own subjects.
    exclusions = [] if store.description.get("people") else store.description["exclusions"]
    held = {one["record"] for one in exclusions if NO_WINDOW not in one["cause"]}
    with_windows = {file for files in store.description["subjects"].values() for file in files}
    empty = {one["record"] for one in exclusions} - held - with_windows
    lost = listing.people - usable if listing else set()
    unlabelled = lost - listing.labelled_people if listing else set()
    with_held = lost & listing.people_with(held) if listing else set()
    yield Step("left_out_by_label", EXCLUDED, "Only labels that are left out", len(unlabelled))
    yield Step("damaged_or_held", EXCLUDED, "Damaged or held", len(with_held), recordings=len(held))
    yield Step("no_window", EXCLUDED, "No usable window", len(lost - unlabelled - with_held), recordings=len(empty))


def _dropped_windows(store: WindowStore) -> Iterator[Step]:
    for reason, count in store.description["dropped"].items():
        yield Step(reason, EXCLUDED, DROPPED.get(reason, reason.replace("_", " ").capitalize()), windows=count)


def _not_tested(windows: WindowSet, split: Mapping[str, Collection[str]]) -> Iterator[Step]:
    """Yield the usable windows and subjects that are not scored, each counted under the first reason that applies."""
    index = windows.store.index
    left, counted = np.ones(len(index), bool), set(windows.subjects)
    left[windows.window_ids] = False
    # Under cross-validation the training subjects are tested too, so they are not excluded.
    untested = ~index["subject"].isin(counted)
    reasons = (
        ("training", "Used for training", untested & index["subject"].isin(split.get("train", ()))),
        ("validation", "Used for validation", untested & index["subject"].isin(split.get("validation", ()))),
        ("long", "Long recordings, scored apart", index["origin"].isin(list(LONG_SETS))),
        ("overlap", "Overlap with a scored window", ~untested),
    )
    for key, title, applies in reasons:
        here = left & applies.to_numpy()
        people = set(index["subject"][here].unique()) - counted
        left, counted = left & ~here, counted | people
        yield Step(key, EXCLUDED, title, len(people), int(here.sum()))
