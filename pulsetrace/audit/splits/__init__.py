"""Keep track of which subject is in which set (train, validation or test) from one run to the next."""
