"""Describe each evaluated set for the flow diagram and the subgroup analysis. No model depends on this package."""
