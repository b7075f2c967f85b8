"""One module or folder for each dataset, found by its name. Each holds a `DATASET`, and imports nothing heavy."""
