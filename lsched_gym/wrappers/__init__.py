"""Gymnasium wrappers that change the format of actions, observations and constraint costs.

Each wrapper accepts either a single environment or a vector environment.
"""

from .actions import BoxActions, DiscreteActions
from .costs import SingleCost
from .observations import DictObservation, UserTokens

__all__ = ["BoxActions", "DictObservation", "DiscreteActions", "SingleCost", "UserTokens"]
