"""The MIMIC-III waveform records that have an AF label: hours of fingertip PPG from adults in intensive care."""

from pulsetrace.sources.dataset import Dataset
from pulsetrace.sources.remote_settings import MimicSettings

DATASET = Dataset(
    title="MIMIC-III",
    role="any",
    licence="ODbL 1.0; labels CC BY 4.0",
    credit=(
        "Moody et al. (2020), MIMIC-III Waveform Database Matched Subset, PhysioNet, doi:10.13026/c2294b; "
        "labels by Bashar et al., doi:10.6084/m9.figshare.12149091.v1"
    ),
    labels="Bashar et al. labelled one span of each record.",
    notes=("PERform AF was cut from these patients' records, so the two are not independent tests.",),
    settings=MimicSettings,
    fetch="pulsetrace.sources.mimic:fetch_mimic",
    prepare="pulsetrace.sources.wfdb_store:prepare_records",
)
