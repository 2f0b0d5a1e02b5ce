"""Measuring an agent: the protocol, its runs and its score."""
