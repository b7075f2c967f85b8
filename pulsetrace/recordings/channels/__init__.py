"""Choose the PPG among a file's signals, and check that it is a pulse wave."""
