"""Patterns of arrivals. Each is also a name, or a dict with `kind` and its arguments."""

from .patterns import Bernoulli, Bursty, Periodic
from .protocol import Traffic

__all__ = ["Bernoulli", "Bursty", "Periodic", "Traffic"]
