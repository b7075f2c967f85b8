"""`pulsetrace.score`: any model beside the baselines, outside a study. `api.score` is the way in."""
