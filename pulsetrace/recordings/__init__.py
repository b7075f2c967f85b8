"""Users' own files. `reading.read_file` is the way in, and `formats.FORMATS` lists what it takes.

A format finds named signals, most often as a `table.Table`. The rest is shared: `choice` picks the PPG, `timing` finds
its rate, `clock` and `arrival` put it on an even clock, `dropouts` blanks false samples, and `waveform` has the last
word on whether it can be screened.
"""
