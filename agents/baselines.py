"""Simple schedulers to compare with."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsched_gym.model.cell import Observations

from .base import Baseline


class RandomAgent(Baseline):
    """A uniformly random action, from a generator of its own, whatever `deterministic` says."""

    def __init__(self, env_or_scenario: Any = None, *, seed: int | None = 0) -> None:
        super().__init__(env_or_scenario)
        # A stream of its own: the same seed in an environment must not give the same draws.
        self._rng = np.random.default_rng(seed).spawn(1)[0]

    def _act(self, observations: Observations) -> NDArray[Any]:
        choices = self.action_space.nvec
        return (self._rng.random((len(observations), len(choices))) * choices).astype(np.int64)
