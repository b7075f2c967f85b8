"""Set runs of a study side by side. `pulsetrace compare` and `pulsetrace audit --diff` are built from these parts."""
