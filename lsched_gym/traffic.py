"""Patterns of arrivals. Each is also a name, or a dict with `kind` and its arguments."""

from .paper.scenario.traffic import Bernoulli, Bursty, Periodic, Traffic

__all__ = ["Bernoulli", "Bursty", "Periodic", "Traffic"]
