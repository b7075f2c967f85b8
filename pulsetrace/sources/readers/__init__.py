"""Users' own files: `reading.read_recording` takes WFDB, EDF, text, NumPy and Parquet."""
