"""Check a user's new recordings before anything learns from them. docs/intake.md explains it."""
