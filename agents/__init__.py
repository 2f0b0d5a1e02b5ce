"""Policies for lsched-gym. Importing them does not import torch."""

from .baselines.lambert_strict import LambertStrict
from .baselines.price_tracker import PriceTracker
from .baselines.rules import BestChannel, LongestQueue, MaxWeight, RandomAgent, RoundRobin

__all__ = [
    "BestChannel",
    "LambertStrict",
    "LongestQueue",
    "MaxWeight",
    "PriceTracker",
    "RandomAgent",
    "RoundRobin",
]
