"""Read one file into one recording, starting from `reading.read_file`. Nothing here knows a dataset or the network.

A module in `formats` finds the file's signals, with the help of `text` and `tables`. Then `channels` picks the PPG, and
`timing` finds its sampling rate and spaces its samples evenly.
"""
