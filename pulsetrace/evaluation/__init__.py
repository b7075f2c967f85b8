"""Evaluate predictions: decisions, metrics, confidence intervals, episodes and the papers' experiments."""
