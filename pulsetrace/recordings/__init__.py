"""One file in, one recording out. `reading.read_file` is the way in. Nothing here knows a dataset or the network.

One of `formats` finds the file's signals, with the help of `text` and `tables`. Then `channels` picks the PPG, and
`timing` finds its rate and puts it on an even clock.
"""
