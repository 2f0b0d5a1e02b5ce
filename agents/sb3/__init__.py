"""What needs Stable-Baselines3, which comes with the `train` extra."""

from .adapter import VecEnvAdapter

__all__ = ["VecEnvAdapter"]
