"""Scenarios × agents × seeds: the jobs, their folder and their rows."""
