"""Downloading and reading: Synapse, PhysioNet, Zenodo, published weights and users' files."""
