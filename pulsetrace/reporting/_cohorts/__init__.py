"""What the flow diagram and the subgroups need to know of each evaluated set. No model depends on any of it."""
