"""Metrics, intervals and coverage."""
