"""DeepBeat's whole test set: `ingest.test_copies` with `split.test_overlap`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pulsetrace.datasets.stanford import IngestSettings
from pulsetrace.datasets.stanford.ingest import ingest_stanford
from pulsetrace.store.listing import write_sources
from pulsetrace.store.partition import Partition
from pulsetrace.store.sets import describe_sets, write_sets
from pulsetrace.store.split import SplitSettings, write_split
from pulsetrace.store.windows import WindowStore
from tests.datasets.stanford_files import NOON, Row, write_npz


@pytest.mark.parametrize(("choice", "train", "test"), [("drop", 4, 1 + 1), ("keep", 3, 8)])
def test_every_row_of_the_test_file_can_be_kept_without_a_leak(study, choice, train, test):
    signals = iter(np.random.default_rng(0).random((13, 800)))
    files = {
        name: [Row(next(signals), first + n % 2, NOON + pd.Timedelta(seconds=n), af=n % 2) for n in range(count)]
        for name, first, count in (("train", 1, 4), ("validate", 138, 4), ("test", 160, 5))
    }
    files["test"] += [files["test"][0], replace(files["test"][4], af=1), replace(files["train"][0], id=160)]
    write_sources(Path("raw"), [])
    for name, rows in files.items():
        write_npz(Path("raw") / f"{name}.npz", rows)
    ingest_stanford(Path("raw"), Path("store"), IngestSettings(test_copies=choice))
    store = WindowStore(Path("store"))
    write_split(store, SplitSettings(method="original", test_overlap=choice), Path("split"))
    partition = Partition(Path("split"))
    write_sets(partition, [], store, Path("sets"))
    sets = describe_sets(Path("sets"))
    assert (len(partition.windows("train")), sets["validation"]["windows"], sets["test"]["windows"]) == (train, 2, test)
