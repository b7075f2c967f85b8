"""DeepBeat's wrist PPG from Stanford: windows that are already filtered, on Synapse under a data use agreement."""

from typing import Literal

from pulsetrace.datasets.common.description import Dataset
from pulsetrace.download.settings import SynapseSettings
from pulsetrace.settings import Section

#: The smallest file comes first, so that an unreadable file is noticed in a minute and not after hours.
SYNAPSE_IDS = {"test.npz": "syn22006407", "validate.npz": "syn22006006", "train.npz": "syn22006404"}


class IngestSettings(Section):
    """The `ingest` section of params.yaml."""

    colliding_ids: Literal["different", "same"] = "different"
    test_copies: Literal["drop", "keep"] = "drop"


DATASET = Dataset(
    title="Stanford DeepBeat",
    role="any",
    licence="non-commercial data use agreement of Synapse project syn21985690; do not redistribute",
    credit="Torres-Soto and Ashley (2020)",
    labels="Each window comes with its authors' labels of rhythm and signal quality.",
    settings=SynapseSettings,
    fetch="pulsetrace.datasets.stanford.fetch:fetch_stanford",
    has_new_version="pulsetrace.datasets.stanford.fetch:has_new_stanford_version",
    prepare="pulsetrace.datasets.stanford.ingest:ingest_stanford",
    prepare_settings=("ingest", IngestSettings),
    split_methods=("authors", "original"),
)
