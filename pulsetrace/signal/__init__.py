"""Filters, windows, beats, features and wavelets: pure functions on arrays."""
