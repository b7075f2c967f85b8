"""Prefect flows, derived from dvc.yaml."""
