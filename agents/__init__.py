"""Policies for lsched-gym. Importing them does not import torch."""

from .baselines import BestChannel, LongestQueue, MaxWeight, RandomAgent, RoundRobin
from .lambert_strict import LambertStrict

__all__ = [
    "BestChannel",
    "LambertStrict",
    "LongestQueue",
    "MaxWeight",
    "RandomAgent",
    "RoundRobin",
]
