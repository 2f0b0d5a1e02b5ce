"""Patterns of arrivals. Each is also a name, or a dict with `kind` and its arguments."""

from .patterns import Bernoulli, Bursty, Periodic, Traffic

__all__ = ["Bernoulli", "Bursty", "Periodic", "Traffic"]
