"""Adapt the penalty for a missed packet during training, so that delivery targets are just met.

A real-time (RT) user must receive a target share of its packets before their deadlines. The reward
subtracts a *price* for each packet that misses its deadline. If that price is too high, the learner
delivers more than the target, at the cost of throughput.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lsched_gym.core.scenario import BaseScenario
from lsched_gym.numerics import Floats

from .user_rewards import scenario_indices_of

_PRICE_STEP = 0.05  # the largest change of a log-price in one update


class MissPrices:
    """A factor on each RT user's price, which is found by dual ascent on its logarithm.

        log factor += 0.05 × clip((missed − aimed) / max(aimed, 1), −1, 1)

    `missed` counts the user's missed packets since the factors last changed, and `aimed` is the
    number that it should have missed.

    Args:
        scenarios: The scenarios of the training environments.
        allowance_fraction: The misses to aim for, as a fraction of those that the target allows.
            With a target of 99%, 0.7 aims to miss 0.7% of the packets.
        limits: The lowest and the highest factor: numbers, or arrays of (scenarios, RT users).
        steps_per_update: The vector environment's steps between two changes of the prices.
    """

    def __init__(
        self,
        scenarios: Sequence[BaseScenario],
        allowance_fraction: float,
        limits: tuple[Floats | float, Floats | float],
        steps_per_update: int,
    ) -> None:
        targets = np.array([scenario.problem().delivery_targets for scenario in scenarios])
        self._aimed_miss_shares = allowance_fraction * (1 - targets)
        self._limits = limits
        self._steps_per_update = steps_per_update
        self._n_steps = 0
        # These arrays are (scenarios, RT users).
        self.factors = np.ones(targets.shape)
        self._missed = np.zeros(targets.shape)
        self._packets = np.zeros(targets.shape)

    def update(self, info: Mapping[str, Any]) -> Floats:
        """Count one step's packets, and change the factors if an update is due.

        Returns the factors that applied during the step, as (environments, RT users).
        """
        scenario_indices = scenario_indices_of(info)  # one for each environment
        factors: Floats = self.factors[scenario_indices]
        np.add.at(self._missed, scenario_indices, info["rt_missed"])
        np.add.at(self._packets, scenario_indices, info["rt_missed"] + info["rt_served"])
        self._n_steps += 1
        if self._n_steps % self._steps_per_update == 0:
            self._move_factors()
        return factors

    def _move_factors(self) -> None:
        aimed = self._aimed_miss_shares * self._packets
        relative_excess = (self._missed - aimed) / np.maximum(aimed, 1)
        moved_factors = self.factors * np.exp(_PRICE_STEP * relative_excess.clip(-1, 1))
        self.factors = moved_factors.clip(*self._limits)
        self._missed[:] = 0
        self._packets[:] = 0
