"""What the stage `check` does beside validating params.yaml and fingerprinting the code."""
