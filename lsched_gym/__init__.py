"""A wireless downlink with hard deadlines and a power budget, as a Gymnasium environment."""

from .dual import Optimum, optimum
from .envs import register_environments
from .evaluation.protocol import evaluate
from .observation import unpack
from .result import Losses, Result
from .scenario.fields import Scenario

__all__ = ["Losses", "Optimum", "Result", "Scenario", "evaluate", "optimum", "unpack"]

register_environments()
