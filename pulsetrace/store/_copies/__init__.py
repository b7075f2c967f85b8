"""Find a recording that was saved again: scaled, inverted, requantised, resampled, or cut at other times."""
