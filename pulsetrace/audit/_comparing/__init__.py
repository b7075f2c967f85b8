"""Set runs of a study side by side. `compare`, `audit --diff` and the guard are all built from these parts."""
