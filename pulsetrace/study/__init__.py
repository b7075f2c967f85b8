"""A study's own files: params.yaml, its profiles, and the code behind each stage."""
