"""Policies for lsched-gym. Importing them does not import torch."""

from .baselines import BestChannel, LongestQueue, MaxWeight, RandomAgent, RoundRobin
from .lambert_strict import LambertStrict
from .price_tracker import PriceTracker

__all__ = [
    "BestChannel",
    "LambertStrict",
    "LongestQueue",
    "MaxWeight",
    "PriceTracker",
    "RandomAgent",
    "RoundRobin",
]
