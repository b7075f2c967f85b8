"""DeepBeat's wrist PPG from Stanford: finished windows, on Synapse under a data use agreement."""

from pulsetrace.sources.dataset import Dataset
from pulsetrace.sources.remote_settings import IngestSettings, SynapseSettings

#: Smallest first, so that a file we cannot read shows itself in a minute and not after hours.
SYNAPSE_IDS = {"test.npz": "syn22006407", "validate.npz": "syn22006006", "train.npz": "syn22006404"}

DATASET = Dataset(
    title="Stanford DeepBeat",
    role="any",
    licence="non-commercial data use agreement of Synapse project syn21985690; do not redistribute",
    credit="Torres-Soto and Ashley (2020)",
    labels="Each window comes with its authors' labels of rhythm and signal quality.",
    settings=SynapseSettings,
    fetch="pulsetrace.sources.stanford_fetch:fetch_stanford",
    has_new_version="pulsetrace.sources.stanford_fetch:has_new_stanford_version",
    prepare="pulsetrace.sources.stanford_ingest:ingest_stanford",
    prepare_settings=("ingest", IngestSettings),
    split_methods=("authors", "original"),
)
