"""Training and loading agents with Stable-Baselines3, which the `train` extra installs."""

from .adapter import VecEnvAdapter
from .carrier_policy import CarrierPolicy
from .learners import policy_kwargs
from .policy import SharedPolicy
from .saved import load

__all__ = ["CarrierPolicy", "SharedPolicy", "VecEnvAdapter", "load", "policy_kwargs"]
