"""Scenarios × agents × seeds: the plan, one cell's work, the workers, and the folder."""
