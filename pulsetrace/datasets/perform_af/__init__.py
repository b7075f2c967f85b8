"""MIMIC PERform AF: 20 minutes of fingertip PPG from each of 19 AF and 16 non-AF adults in intensive care."""

from pathlib import Path

from pulsetrace.datasets.common.description import Dataset
from pulsetrace.datasets.mimic3.labels import mimic_labels

PINS = Path(__file__).with_name("perform_af.csv")
VERSION = "Zenodo record 6807403"
_RECORDS = sorted(label.perform_record for label in mimic_labels() if label.perform_record)

DATASET = Dataset(
    title="MIMIC PERform AF",
    role="test",
    licence="ODbL 1.0; labels CC BY 4.0",
    credit="Charlton et al., doi:10.5281/zenodo.6807402; labels by Bashar et al., doi:10.6084/m9.figshare.12149091.v1",
    labels="Bashar et al. labelled each record as a whole.",
    notes=("All 35 subjects were scored while pulsetrace was designed, so they are not an unseen test.",),
    subsets={
        "even": {
            "title": "the even-numbered records",
            "note": "The even-numbered records only. They are not unseen: trials made during the design scored all 35.",
            "subjects": [record for record in _RECORDS if int(record[-1]) % 2 == 0],
        }
    },
    fetch="pulsetrace.datasets.perform_af.fetch:fetch_perform_af",
    prepare="pulsetrace.datasets.common.wfdb_store:prepare_records",
)
