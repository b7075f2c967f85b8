"""Who goes into which set or fold."""
