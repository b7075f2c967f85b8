"""The Long Term AF Database: 84 day-long Holter records, with 1,006 hours of AF and many premature beats."""

from pulsetrace.datasets.common import physionet

RECORDS = """
    00 01 03 05 06 07 08 10 11 12 13 15 16 17 18 19 20 21 22 23 24 25 26 28 30 32 33 34 35 37 38 39 42
    43 44 45 47 48 49 51 53 54 55 56 58 60 62 64 65 68 69 70 71 72 74 75 100 101 102 103 104 105 110 111
    112 113 114 115 116 117 118 119 120 121 122 200 201 202 203 204 205 206 207 208
"""

DATASET = physionet.ingredient(
    title="Long Term AF Database",
    credit="Petrutiu, Sahakian and Swiryn (2007), Long Term AF Database",
    labels="The database gives each beat's type and each rhythm's start.",
    files=physionet.annotation_files("ltafdb", RECORDS.split()),
)
