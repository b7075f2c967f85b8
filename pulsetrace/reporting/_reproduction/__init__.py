"""BayesBeat's Tables 3 to 5 with only the paper's rows, and a verdict on each value that the paper prints."""
