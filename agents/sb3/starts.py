"""Training episodes whose virtual queues start in a wider range."""

from typing import Any

import numpy as np

from lsched_gym.numerics import Observations
from lsched_gym.wrappers.base import TrainingWrapper

# The range of the factor on the environment's own random start.
_LOWEST_FACTOR = 0.7
_HIGHEST_FACTOR = 2.2


class WiderStarts(TrainingWrapper):
    """Scales the virtual queues of RT users whose packets can wait, at the start of each episode.

    An episode is too short for a virtual queue to find its level, and the random start only guesses
    it. A policy that settles outside that range acts on inputs that it never saw in training.
    All episodes must end in the same step. See docs/training.md, "What matters".
    """

    def _scale_queues(self) -> Observations:
        """Scale each environment's queues by a log-uniform factor, and observe them anew."""
        batch: Any = self.env.unwrapped
        simulator = batch.episodes.simulator
        model = batch.episodes.models[0]
        uniforms = np.array([rng.random() for rng in batch.call("np_random")])
        factors = _LOWEST_FACTOR * (_HIGHEST_FACTOR / _LOWEST_FACTOR) ** uniforms[:, None]

        can_wait = model.scenario.deadlines() > 1
        rt_queues = model.queues(simulator.states).rt  # (environments, RT users), a view
        rt_queues[:, can_wait] *= factors
        observations: Observations = simulator.observe()
        return observations

    def reset(self, **options: Any) -> tuple[Any, dict[str, Any]]:
        _, info = self.env.reset(**options)
        self._has_ended = False
        return self._scale_queues(), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if self._has_ended:  # this step began the next episodes
            observations = self._scale_queues()
        self._has_ended = bool(truncated.any())
        return observations, rewards, terminated, truncated, info
