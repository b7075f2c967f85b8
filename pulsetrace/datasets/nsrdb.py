"""The MIT-BIH Normal Sinus Rhythm Database: 18 healthy adults, by day and night."""

from pulsetrace.datasets.common import physionet

RECORDS = """
    16265 16272 16273 16420 16483 16539 16773 16786 16795 17052 17453 18177 18184 19088 19090 19093
    19140 19830
"""

DATASET = physionet.ingredient(
    title="MIT-BIH Normal Sinus Rhythm Database",
    credit="MIT-BIH Normal Sinus Rhythm Database",
    labels="The database gives each beat's type, in adults with no significant arrhythmia.",
    files=physionet.annotation_files("nsrdb", RECORDS.split()),
)
