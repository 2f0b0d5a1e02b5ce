"""Numerical tools that know nothing of scheduling: functions, random numbers and threads."""
