"""What lets a run be left alone: recovery after a kill, and the record and message of how it ended."""
