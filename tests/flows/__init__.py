"""A package, so that the Prefect server stops after these tests. An idle one still takes a twentieth of a core."""
