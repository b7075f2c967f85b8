"""The MIMIC-III waveform records that have an AF label: hours of fingertip PPG from adults in intensive care."""

from typing import Any, Literal

from pydantic import Field, field_validator

from pulsetrace.datasets.common.description import Dataset
from pulsetrace.datasets.mimic3.labels import mimic_labels
from pulsetrace.download.settings import RemoteSettings
from pulsetrace.errors import did_you_mean


class MimicSettings(RemoteSettings):
    """The settings under `fetch.mimic3` in params.yaml."""

    records: Literal["paper", "all"] | list[str] = "paper"
    connections: int = Field(default=4, ge=1, le=16)
    on_damage: Literal["stop", "exclude"] = "exclude"

    @field_validator("records", mode="before")
    @classmethod
    def _are_labelled(cls, records: Any) -> Any:
        if not isinstance(records, list) or not records:
            if records not in ("paper", "all"):
                raise ValueError(f"it must be paper, all or a list of subject ids, but it is {records!r}.")
            return records
        known = [label.subject for label in mimic_labels()]
        for subject in records:
            if subject not in known:
                raise ValueError(f"{subject!r} has no AF label. {did_you_mean(str(subject), known)}")
        return records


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
    fetch="pulsetrace.datasets.mimic3.fetch:fetch_mimic",
    prepare="pulsetrace.datasets.common.wfdb_store:prepare_records",
)
