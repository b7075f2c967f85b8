"""The sections of params.yaml that are checked without loading the code that they steer."""
