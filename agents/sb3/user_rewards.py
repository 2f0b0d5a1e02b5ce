"""Common code for splitting the reward into per-user parts, which `PerUserPPO` learns from.

The split for the paper's single-cell model is in `cell_rewards.py`, and the split for the OFDMA
model in `carrier_rewards.py`. See docs/5-background/learner.md.
"""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from torch import Tensor

from lsched_gym.numerics import Floats, Integers

# Discounting shrinks later costs, so a policy would learn to put off sending. To offset this, a
# real-time user gets a refund (an "advance") when data leave its buffer:
#
#     advance = ADVANCE_SHARE × usual cost per unit × units that left
#
# Waiting then shrinks the refund along with the cost, so little is gained by it.
ADVANCE_SHARE = 0.9
LEAST_DIVISOR = 1e-9  # denominators are clipped to at least this, to avoid dividing by 0
_MEMORY_SLOTS = 500  # the time constant of the exponentially decaying sums in `UsualCost`
_GUESS_WEIGHT = 1e-3  # the weight of the initial guess, small so that real data soon outweigh it


class UserRewards(Protocol):
    """Splits the reward into parts, so that each choice can be judged by its own effects.

    A "choice" is one component of the action, such as how many packets to send to one user. Most
    parts belong to one user, but the numbers of parts and of choices can differ.
    """

    def of(self, inputs: Any, info: Mapping[str, Any]) -> Floats:
        """Return the (environments, parts) rewards of one slot.

        `inputs` describes the state before the slot, as the policy's `read` method extracts it
        from the observations. `info` comes from the `step` that simulated the slot.
        """

    def for_choices(self, advantages: Tensor) -> Tensor:
        """Turn the parts' advantages (..., parts) into the choices' advantages (..., choices)."""


class UsualCost:
    """A running mean of the cost per unit (such as a bit or a packet), by scenario and user.

    It is the ratio of two exponentially decaying sums: of the costs, and of the units delivered.

    Args:
        costs: (scenarios, users) a first guess of the costs.
        amounts: (scenarios, users) the numbers of units that those costs pay for.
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


def scenario_indices_of(info: Mapping[str, Any]) -> Integers:
    """(environments,) which of the batch's scenarios each environment plays."""
    if "scenario" in info:
        return np.asarray(info["scenario"])
    # A batch with one scenario has no such entry, and every environment plays scenario 0.
    n_envs = len(info["costs"])  # this entry has a row for each environment
    return np.zeros(n_envs, np.int64)
