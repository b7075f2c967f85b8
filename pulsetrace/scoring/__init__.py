"""Score any model beside the baselines, outside a study. The entry point is `api.score`."""
