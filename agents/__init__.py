"""Policies for lsched-gym. Importing them does not import torch."""

from .baselines import RandomAgent
from .lambert_strict import LambertStrict

__all__ = ["LambertStrict", "RandomAgent"]
