"""A finished model: a detector's weights together with its input, its thresholds, its episode rule and its hash."""
