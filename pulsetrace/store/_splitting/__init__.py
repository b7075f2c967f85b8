"""Assign subjects to train, validation and test, or to cross-validation folds."""
