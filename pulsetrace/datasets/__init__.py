"""The datasets, one module or folder for each.

Each defines a `DATASET`, is found by its name, and imports nothing heavy.
"""
