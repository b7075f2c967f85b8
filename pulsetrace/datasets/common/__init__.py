"""Code that all datasets share: how a dataset is described, fetched and prepared."""
