"""Evaluation of agents: running them, checking the constraints and computing the score.

Start with `protocol.py`, which defines `evaluate`, and `result.py`, which defines what it returns.
"""
