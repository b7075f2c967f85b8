"""`pulsetrace estimate`: the time and disk that the next `dvc repro` will take on this machine.

`pending` finds the stages that would run, and `sizes` how many windows they would see. `trials` times a small piece of
each kind of work here, and `costs` multiplies the two. No time is written down in advance.
"""
