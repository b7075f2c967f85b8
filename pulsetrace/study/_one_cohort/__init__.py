"""`pulsetrace init --cohort`: a study of one of the user's own cohorts."""
