"""What needs Stable-Baselines3, which comes with the `train` extra."""

from .adapter import VecEnvAdapter
from .policy import SharedPolicy

__all__ = ["SharedPolicy", "VecEnvAdapter"]
