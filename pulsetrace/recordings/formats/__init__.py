"""One module for each format, and `registry`, which lists them."""
