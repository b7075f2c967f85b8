"""The settings of the first release's datasets. `find_dataset(name).settings` knows those of every dataset."""

from pulsetrace.datasets.mimic3 import MimicSettings
from pulsetrace.datasets.stanford import IngestSettings as IngestSettings
from pulsetrace.download.settings import RecordSettings as RecordSettings
from pulsetrace.download.settings import RemoteSettings, SynapseSettings

FETCH_SETTINGS = {"perform_af": RemoteSettings, "mimic3": MimicSettings, "stanford": SynapseSettings}
