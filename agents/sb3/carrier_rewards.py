"""Each user's part of the reward on a carrier. See docs/training.md, "What matters"."""

from typing import Any

import numpy as np
from torch import Tensor

from lsched_gym import OFDMAScenario
from lsched_gym.numerics import Floats
from lsched_gym.ofdma import State

from .carrier_inputs import Inputs, Reader
from .user_rewards import ADVANCE_SHARE, LEAST_DIVISOR, UsualCost, scenario_indices_of

# Both are multiples of a packet's worth.
_MISS_PRICE = 2.0
_REWARD_UNIT = 0.1


class CarrierRewards:
    """A part for each user: an advance for what it delivers, less the NRT bids that it displaces.

    An RT user also pays for a miss. An NRT user has a part only while it must repeat a block.
    It can send nothing new until then, so it pays the surplus that it would have had.

    Args:
        reader: The policy's, which knows the bids.
        scenarios: Those that the training environments play.
    """

    def __init__(self, reader: Reader, scenarios: list[OFDMAScenario]) -> None:
        self._reader = reader
        is_rt = reader.is_rt
        # Both are (scenarios, RT users).
        self._packet_worths = np.array([scenario.packet_worths()[is_rt] for scenario in scenarios])
        self._packet_bits = np.array([scenario.packet_bits()[is_rt] for scenario in scenarios])
        self._usual_bit_cost = UsualCost(self._packet_worths, self._packet_bits.clip(min=1))

        n_nrt_users = np.count_nonzero(~is_rt)
        ones = np.ones((len(scenarios), n_nrt_users))
        self._usual_repeat_cost = UsualCost(ones, ones)

    def of(self, inputs: Inputs, info: dict[str, Any]) -> Floats:
        """(environments, users) the parts of the reward for a slot.

        `inputs` are from before the slot, and `info` is from the step that played it.
        """
        is_rt = self._reader.is_rt
        displaced_bids = self._reader.displaced(inputs, info["assignment"].astype(np.int64))
        costs = self._reader.in_mbps(inputs, displaced_bids + inputs.surpluses)
        rewards = np.empty(costs.shape)
        rewards[:, is_rt] = self._rt_rewards(inputs.state, info, costs[:, is_rt])
        rewards[:, ~is_rt] = self._nrt_rewards(inputs, info, costs[:, ~is_rt])
        return rewards

    def _rt_rewards(self, state: State, info: dict[str, Any], costs: Floats) -> Floats:
        """The advance, less the costs and the misses. All arrays are (environments, RT users)."""
        is_rt = self._reader.is_rt
        scenario_indices = scenario_indices_of(info)
        packet_bits = self._packet_bits[scenario_indices]
        delivered_bits = info["delivered_bits"][:, is_rt]
        n_missed = info["rt_missed"]

        # The bits that a missed packet did deliver are wasted, so their advance is taken back.
        is_due = state.rt_slots_left[..., 0] == 1
        due_bits = state.rt_unsent[..., 0] * is_due + state.repeat_bits[:, is_rt]
        undelivered_bits = (due_bits - delivered_bits).clip(min=0)
        wasted_bits = (n_missed * packet_bits - undelivered_bits).clip(min=0) * (n_missed > 0)
        bit_costs = self._usual_bit_cost.update(scenario_indices, costs, delivered_bits)
        advances = ADVANCE_SHARE * bit_costs * (delivered_bits - wasted_bits)

        # A cell-edge user's packets can cost twice their worth, and it must not give them all up.
        worths = np.maximum(self._packet_worths[scenario_indices], bit_costs * packet_bits)
        miss_costs = n_missed * worths * _MISS_PRICE
        rewards = advances - costs - miss_costs
        return np.asarray(rewards / (_REWARD_UNIT * worths))

    def _nrt_rewards(self, inputs: Inputs, info: dict[str, Any], costs: Floats) -> Floats:
        """The advance for a repeat that is received, less the costs, in usual costs of a repeat.

        `costs` and the result are (environments, NRT users).
        """
        is_received = inputs.has_choice & (info["delivered_bits"] > 0)
        n_received = is_received[:, ~self._reader.is_rt].astype(np.float64)
        usual_costs = self._usual_repeat_cost.update(scenario_indices_of(info), costs, n_received)
        relative_costs = costs / usual_costs.clip(min=LEAST_DIVISOR)
        return np.asarray(ADVANCE_SHARE * n_received - relative_costs)

    def for_choices(self, advantages: Tensor) -> Tensor:
        """Each user's choice is judged by its own part alone."""
        return advantages
