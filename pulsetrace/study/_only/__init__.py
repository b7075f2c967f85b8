"""`pulsetrace profile --only`: cut params.yaml down to some models and what they need, and put the rest back later.

dvc.yaml loops over the lists and sections of params.yaml, so taking an entry out of them takes its stages out of the
graph. `needs` decides what can go, and `left_out` keeps it in params.yaml until it is wanted again.
"""
