"""A run as one ZIP without its signals: a small study with new names. docs/bundles.md explains it."""
