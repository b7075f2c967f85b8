"""Compare runs of a study. `compare`, `audit --diff` and the regression check are all built from these parts."""
