"""Prefect flows, derived from dvc.yaml."""

import pulsetrace  # noqa: F401 - it resolves the old addresses of this package too
