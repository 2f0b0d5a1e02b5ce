"""Potential-based shaping for waiting packets."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from lsched_gym.core.model import model_of, one_model
from lsched_gym.numerics import Floats, Observations
from lsched_gym.wrappers.base import TrainingWrapper

from .inputs import price_scale, reward_of

# About what a waiting packet is worth. At 1 a discount would favour waiting, as it delays the cost.
_SHARE_OF_PRICE = 0.75


class WaitingPotential(TrainingWrapper):
    """Adds a potential to the reward: most of a packet's price, for as long as it waits.

    Otherwise a discount makes sending later look worse than it is. The change is a difference of
    potentials, so the mean reward stays.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(envs)
        scenario = one_model(envs).scenario
        self._layout = model_of(scenario).observation()
        self._targets = scenario.per_user("delivery_target")
        self._unit = scenario.queue_threshold * scenario.packet_size
        self._scale = price_scale(scenario, reward_of(envs))

    def _potential(self, observations: Observations) -> Floats:
        """A share of what the waiting packets add to ΣY²/2W."""
        seen = self._layout.split(observations)
        debts, flags = seen["rt_debt"] * np.float64(self._unit), seen["rt_waiting"]
        pending = flags.reshape(*debts.shape, -1).sum(axis=2) * self._targets
        potential: Floats = (pending * (debts - pending / 2)).sum(axis=1) / self._scale
        return _SHARE_OF_PRICE * potential

    def reset(self, **options: Any) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(**options)
        self._before = self._potential(observations)
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        before, self._before = self._before, self._potential(observations)
        return observations, rewards + self._before - before, terminated, truncated, info


def shaped(envs: VectorEnv[Any, Any, Any]) -> VectorEnv[Any, Any, Any]:
    can_wait = envs.get_attr("scenario")[0].longest_deadline() > 1  # type: ignore[attr-defined]
    return WaitingPotential(envs) if can_wait else envs
