"""Read tables in text files: their encoding, their layout and their numbers."""
