"""Turn the columns or the named arrays of a file, in any format, into one PPG channel."""
