"""Formats that belong to one maker's devices."""
