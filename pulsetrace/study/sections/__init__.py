"""Sections of params.yaml that can be validated without importing the code that uses them."""
