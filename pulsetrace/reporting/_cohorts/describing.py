"""Compute each evaluated set's flow diagram and subgroups, for a study and for `score`."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from pulsetrace.datasets.own import OwnCohort
from pulsetrace.errors import PulsetraceError
from pulsetrace.reporting._cohorts.counting import flow
from pulsetrace.reporting._cohorts.description import DESCRIBED, Description, write_descriptions
from pulsetrace.reporting._cohorts.groupings import check_columns, grouping
from pulsetrace.reporting._cohorts.listing import Listing, further_titles
from pulsetrace.settings import PARAMS
from pulsetrace.store.partition import SPLIT, Partition
from pulsetrace.store.plan import TUNING
from pulsetrace.store.sets import describe_sets, open_set
from pulsetrace.store.windows import WindowSet

KEY = f"{PARAMS}: tables.subgroups"


def describe(
    windows: WindowSet,
    listing: Listing | None,
    columns: Sequence[str],
    split: Mapping[str, Collection[str]] | None = None,
) -> Description:
    """Return the flow of subjects into an evaluated set, and its subgroups by each of `columns`.

    If `windows` are the test set of a split, `split` gives the subjects of each of the split's sets.
    """
    groupings = {column: grouping(column, windows, listing) for column in columns}
    return Description(flow(windows, listing, split or {}), groupings)


def check_subgroups(columns: Sequence[str], own: Mapping[str, OwnCohort]) -> None:
    """Refuse a misspelt subgroup column before any work is done. An unreadable manifest is reported later."""
    titles = None
    with suppress(PulsetraceError):
        titles = [title for cohort in own.values() for title in further_titles(cohort)] if columns else []
    if titles is not None:
        check_columns(columns, titles, KEY)


def describe_study(columns: Sequence[str], own: Mapping[str, OwnCohort]) -> None:
    """Write data/described for every test, held-out and external set."""
    listings = {name: Listing(cohort) for name, cohort in own.items()}
    check_columns(columns, [title for listing in listings.values() for title in listing.titles], KEY)
    descriptions = {}
    for name, facts in describe_sets().items():
        cohort = Path(facts["store"]).name
        splits = {"test": SPLIT, "held_out": TUNING / cohort, "external": None}
        if facts["role"] in splits:
            split = Partition(folder).description["subjects"] if (folder := splits[facts["role"]]) else None
            descriptions[name] = describe(open_set(name)[0], listings.get(cohort), columns, split)
    write_descriptions(DESCRIBED, descriptions)
