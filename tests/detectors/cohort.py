"""A tiny cohort that any working detector can learn: steady sinus rhythm against AF, with little noise."""

import numpy as np

from pulsetrace.detectors.base import Job
from pulsetrace.detectors.registry import detector_class
from pulsetrace.simulate.pretraining import add_noise, clean_signals
from pulsetrace.store.partition import Partition
from pulsetrace.store.split import SplitSettings, write_split
from pulsetrace.store.windows import WindowStore
from pulsetrace.store.writer import write_store

#: What makes each detector small enough for a test. One that is not listed runs with SMALL_NETWORK or its defaults.
SMALL_NETWORK = {"epochs": 1, "batch_size": 16, "max_windows": 32}
SMALL = {
    "random_forest": {"trees": 10},
    "resnext": {"stem_channels": 4, "cardinality": 2, "group_width": 2},
    "wavelet_cnn": {"spectrum_size": 53},
}


def small_entry(name, **more):
    known = detector_class(name).Settings.model_fields
    network = SMALL_NETWORK if "epochs" in known else {}
    return {"detector": name, **network, **SMALL.get(name, {}), **more}


def make_partition(folder, *, subjects=20, windows=6, labelled=True):
    """Without `labelled` there is neither an accelerometer nor a quality label, as in a user's own cohort."""
    rng = np.random.default_rng(0)
    with write_store(folder / "windows", "tiny cohort", simulated=True) as writer:
        for subject in range(subjects):
            quality = np.arange(windows) % 3
            clean = clean_signals(np.full(windows, subject % 2), rng.uniform(60, 90, windows), rng)
            signals = add_noise(clean, np.array([0.1, 0.03, 0.001])[quality], rng)
            labels = {"subject": f"s{subject:02}", "recording": f"r{subject:02}", "start_s": 25.0 * np.arange(windows)}
            acceleration = None
            if labelled:
                acceleration = 1 + 0.1 * rng.random((windows, 50))
                labels |= {"quality": quality, "motion": acceleration.std(axis=1)}
            writer.add(signals, acceleration, rhythm=subject % 2, **labels)
    write_split(WindowStore(folder / "windows"), SplitSettings(method="seeded"), folder / "split")
    return Partition(folder / "split")


def job_for(partition, **more):
    return Job({name: partition.windows(name) for name in ("train", "validation")}, **more)
