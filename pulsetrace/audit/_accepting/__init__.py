"""`pulsetrace accept`, and the regression check that compares each scheduled run with the accepted run."""
