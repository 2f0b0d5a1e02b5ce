"""Training episodes whose virtual queues start in a wider range."""

from typing import Any

import numpy as np

from lsched_gym.numerics import Observations
from lsched_gym.wrappers.base import TrainingWrapper

_LOWEST, _HIGHEST = 0.7, 2.2  # factors on the environment's own random start


class WiderStarts(TrainingWrapper):
    """Scales the virtual queues of RT users whose packets can wait, at the start of each episode.

    An episode is too short for a virtual queue to find its level, and the random start only guesses
    it. A policy that settles outside that range acts on inputs that it never saw in training.
    All episodes must end in the same step.
    """

    def _start(self) -> Observations:
        inner: Any = self.env.unwrapped
        simulator = inner.episodes.simulator
        model = inner.episodes.models[0]
        draws = np.array([rng.random() for rng in inner.call("np_random")])
        factors = _LOWEST * (_HIGHEST / _LOWEST) ** draws[:, None]
        model.queues(simulator.states).rt[:, model.scenario.deadlines() > 1] *= factors
        self._has_ended = False
        observations: Observations = simulator.observe()
        return observations

    def reset(self, **options: Any) -> tuple[Any, dict[str, Any]]:
        _, info = self.env.reset(**options)
        return self._start(), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if self._has_ended:  # this step began the next episodes
            observations = self._start()
        self._has_ended = bool(truncated.any())
        return observations, rewards, terminated, truncated, info
