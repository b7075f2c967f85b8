"""One module for each dataset, found by its name. Each holds a `DATASET`, and imports nothing heavy."""
