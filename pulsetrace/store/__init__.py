"""The window store, the subject split and the predictions table."""
