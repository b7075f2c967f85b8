"""The decoding, layout and numbers of tables in text."""
