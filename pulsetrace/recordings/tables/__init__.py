"""From columns or named arrays, in whichever format, to one channel."""
