"""The work of the `check` stage, other than validating params.yaml and fingerprinting the code."""
