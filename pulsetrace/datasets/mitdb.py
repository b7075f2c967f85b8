"""The MIT-BIH Arrhythmia Database: 48 half-hour records. Records 201 and 202 are one person."""

from pulsetrace.datasets.common import physionet

RECORDS = """
    100 101 102 103 104 105 106 107 108 109 111 112 113 114 115 116 117 118 119 121 122 123 124 200 201
    202 203 205 207 208 209 210 212 213 214 215 217 219 220 221 222 223 228 230 231 232 233 234
"""

DATASET = physionet.ingredient(
    title="MIT-BIH Arrhythmia Database",
    credit="Moody and Mark (2001), MIT-BIH Arrhythmia Database",
    labels="The database gives each beat's type and each rhythm's start.",
    files=physionet.annotation_files("mitdb", RECORDS.split()),
)
