"""Tables that a publication needs besides the benchmark: the flow of subjects, subgroups and a compact summary."""
