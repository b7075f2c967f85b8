"""Refuse a params.yaml that uses a dataset against its role, for example by training on test data."""

from collections.abc import Iterable, Mapping
from typing import Any

from pulsetrace.datasets.common.description import dataset_names, find_dataset
from pulsetrace.errors import PulsetraceError
from pulsetrace.settings import PARAMS


def check_fetch(entries: Mapping[str, Any]) -> None:
    """Validate each entry of the `fetch` section of params.yaml."""
    for name, entry in entries.items():
        find_dataset(name).parse(entry)


def check_roles(fetched: Iterable[str], ingredients: Iterable[str]) -> None:
    """Check that `cohorts.fetched` lists only cohorts, and `cohorts.ingredients` only hybrid cohort ingredients."""
    for name in fetched:
        if find_dataset(name, "cohorts.fetched").role == "ingredient":
            raise PulsetraceError(
                f"{PARAMS}: cohorts.fetched: {name} is no cohort by itself. List it under cohorts.ingredients."
            )
    for name in ingredients:
        refuse_test_data(name, "cohorts.ingredients")
        if find_dataset(name, "cohorts.ingredients").role != "ingredient":
            raise PulsetraceError(f"{PARAMS}: cohorts.ingredients: {name} is a cohort. List it under cohorts.fetched.")


def is_test_data(cohort: str) -> bool:
    return cohort in dataset_names() and find_dataset(cohort).role == "test"


def refuse_test_data(cohort: str, key: str) -> None:
    """Raise an error if `cohort` is a dataset that is reserved for testing.

    `key` is the key of params.yaml that would train a model on it. `cohort` may also name a simulated or own cohort.
    """
    if is_test_data(cohort):
        raise PulsetraceError(f"{PARAMS}: {key}: {cohort} is test data, and nothing may be trained on it.")


def check_split_method(method: str, cohort: str) -> None:
    """Raise an error if `cohort` cannot be split by `method`.

    Every cohort supports `seeded`. The other methods follow lists of subjects that come with a dataset.
    """
    if method == "seeded":
        return
    able = [name for name in dataset_names() if method in find_dataset(name).split_methods]
    if cohort not in able:
        raise PulsetraceError(f"{PARAMS}: split.method: '{method}' needs the {' or '.join(able)} cohort. Use 'seeded'.")
