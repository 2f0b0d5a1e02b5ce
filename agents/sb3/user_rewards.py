"""What the two models share in splitting the reward among the users, for `PerUserPPO`.

The splits themselves are in `cell_rewards.py` and `carrier_rewards.py`. See docs/training.md,
"What matters".
"""

from typing import Any, Protocol

import numpy as np
from torch import Tensor

from lsched_gym.numerics import Floats, Integers

# An RT user is paid an advance: this share of the usual cost of the data that leave its buffer.
# Otherwise a discount would make a cost that is paid now look larger than the same cost later.
ADVANCE_SHARE = 0.9
LEAST_DIVISOR = 1e-9  # keeps a ratio finite
_MEMORY_SLOTS = 500  # the time constant of the running sums
_GUESS_WEIGHT = 1e-3  # so small that the first real slots outweigh the first guess


class UserRewards(Protocol):
    """Splits the reward into parts, each of which follows mainly from one user's choice."""

    def of(self, inputs: Any, info: dict[str, Any]) -> Floats:
        """(environments, parts) the rewards of a slot, from what the policy read and the info."""

    def for_choices(self, advantages: Tensor) -> Tensor:
        """(..., choices) the advantage of each user's choice, from (..., parts) the parts'."""


class UsualCost:
    """The usual cost of a unit in each training scenario: running costs over running amounts.

    Args:
        costs: (scenarios, users) a first guess of the costs.
        amounts: (scenarios, users) the amounts that go with them.
    """

    def __init__(self, costs: Floats, amounts: Floats) -> None:
        self._costs = _GUESS_WEIGHT * costs
        self._amounts = _GUESS_WEIGHT * amounts

    def update(self, scenario_indices: Integers, costs: Floats, amounts: Floats) -> Floats:
        """Add a slot to the running sums, and return the usual costs in each environment.

        `scenario_indices` is (environments,). The others and the result are (environments, users).
        """
        decay = 1 - 1 / _MEMORY_SLOTS
        self._costs *= decay
        self._amounts *= decay
        np.add.at(self._costs, scenario_indices, costs)
        np.add.at(self._amounts, scenario_indices, amounts)
        unit_costs = self._costs / self._amounts.clip(min=LEAST_DIVISOR)
        return np.asarray(unit_costs[scenario_indices])


def scenario_indices_of(info: dict[str, Any]) -> Integers:
    """(environments,) which of the batch's scenarios each environment plays."""
    if "scenario" in info:
        return np.asarray(info["scenario"])
    n_envs = len(info["costs"])
    return np.zeros(n_envs, np.int64)
