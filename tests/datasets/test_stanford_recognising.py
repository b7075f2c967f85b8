"""Labels are made up here to the counts of Table 1 in Das et al. 2022, and then changed."""

import numpy as np
import pandas as pd
import pytest

from pulsetrace.datasets.stanford._recognising import compare_with_published


def labels(ids, af_ids, af, non_af, qualities, uncounted=0):
    subject = np.r_[np.resize(af_ids, af), np.resize([it for it in ids if it not in af_ids], non_af + uncounted)]
    quality = np.repeat([0, 1, 2, 0], [*qualities, uncounted])
    return pd.DataFrame({"id": subject, "rhythm": np.isin(subject, af_ids).astype(int), "quality": quality})


@pytest.fixture
def test_file():
    return labels(range(146, 168), range(162, 168), 4230, 13387, (12339, 2032, 3246))


def test_the_published_counts_pass_with_the_rows_that_the_paper_does_not_count(test_file):
    files = {
        "train.npz": labels(range(1, 138), range(1, 60), 1269660, 1530124, (1968058, 281024, 550702), 4150),
        "validate.npz": labels(range(138, 154), range(149, 154), 47607, 471175, (329140, 64647, 124995)),
        "test.npz": test_file,
    }
    assert compare_with_published(files).caveat == ""


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        (lambda rows: rows[:5425], "5,425 rows where the published file has 17,617"),
        (lambda rows: rows.assign(id=rows["id"].clip(147)), "21 subjects where the published file has 22"),
        (lambda rows: rows.assign(rhythm=1 - rows["rhythm"]), "13,387 AF windows where the published file has 4,230"),
        (
            lambda rows: rows.assign(quality=2 - rows["quality"]),
            "3,246 poor windows where the published file has 12,339",
        ),
    ],
)
def test_another_count_is_named(test_file, change, difference):
    assert compare_with_published({"test.npz": change(test_file)}).differences == [f"test.npz has {difference}"]


def test_labels_that_only_third_parties_report_are_a_doubt(test_file):
    found = compare_with_published({"test.npz": test_file.assign(id=test_file["id"].replace({146: 167, 167: 146}))})
    assert found.differences == [] and "test.npz gives the other rhythm to ID 146, 167" in found.caveat
