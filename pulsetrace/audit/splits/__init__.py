"""Who is in which set, from one run to the next."""
