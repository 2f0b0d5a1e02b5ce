"""What needs Stable-Baselines3, which comes with the `train` extra."""

from .adapter import VecEnvAdapter
from .inputs import policy_kwargs
from .policy import SharedPolicy
from .saved import load

__all__ = ["SharedPolicy", "VecEnvAdapter", "load", "policy_kwargs"]
