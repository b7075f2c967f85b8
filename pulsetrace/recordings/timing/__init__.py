"""Rates, stamps, order and gaps."""
