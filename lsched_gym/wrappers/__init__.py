"""Other forms of actions, observations and costs. For single and vector environments."""

from .actions import BoxActions, DiscreteActions
from .costs import SingleCost
from .observations import DictObservation, UserTokens

__all__ = ["BoxActions", "DictObservation", "DiscreteActions", "SingleCost", "UserTokens"]
