"""The MIT-BIH Atrial Fibrillation Database: 25 Holter records of ten hours, with 93 hours of AF."""

from pulsetrace.datasets.common import physionet

RECORDS = """
    00735 03665 04015 04043 04048 04126 04746 04908 04936 05091 05121 05261 06426 06453 06995 07162
    07859 07879 07910 08215 08219 08378 08405 08434 08455
"""

DATASET = physionet.ingredient(
    title="MIT-BIH Atrial Fibrillation Database",
    credit="Moody and Mark (1983), MIT-BIH Atrial Fibrillation Database",
    labels="The database gives each rhythm's start in .atr, and automatically found beats with no type in .qrs.",
    files=physionet.annotation_files("afdb", RECORDS.split(), ("hea", "atr", "qrs")),
)
