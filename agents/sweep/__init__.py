"""Scenarios × agents × seeds: the plan, one job's work, the workers, and the folder."""
