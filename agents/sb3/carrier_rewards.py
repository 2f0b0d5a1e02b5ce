"""Splits the reward of the OFDMA model (a "carrier") into one reward per user, for `PerUserPPO`.

Real-time (RT) users have packets with deadlines, and non-real-time (NRT) users want throughput. A
sub-band goes to the highest bid, which is a user's weight times its spectral efficiency. The policy
sets the weights of the RT users, and of NRT users that must retransmit a lost block. The cost of
such a user's sub-bands is the NRT bids that would otherwise have won them.

With costs alone, discounting would reward putting off every transmission. So a user also earns a
bonus, called an "advance", when it delivers data. The advance is `ADVANCE_SHARE` (a little below 1)
times the usual cost of that much data. See docs/5-background/learner.md.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from torch import Tensor

from lsched_gym import OFDMAScenario
from lsched_gym.numerics import Floats
from lsched_gym.ofdma import State

from ..recipe import STRICT_TARGET
from .carrier_inputs import Inputs, Reader
from .miss_prices import MissPrices
from .user_rewards import ADVANCE_SHARE, LEAST_DIVISOR, UsualCost, scenario_indices_of

# The penalty for a missed packet, in multiples of the packet's worth. A packet's "worth" is about
# the NRT throughput that sending it takes away.
_MISS_PENALTY = 2.0
# That penalty suits a delivery target of `STRICT_TARGET`. For a user with a lower target, it is
# scaled by a factor between `_LOWEST_FACTOR` and 1, which `MissPrices` adapts during training.
_LOWEST_FACTOR = 0.05
_AIMED_MISSES = 0.9  # the factor is adapted until a user has this share of its allowed misses
_STEPS_PER_UPDATE = 16  # the steps of the vector environment between two changes of the factors
# An RT user's reward is divided by this fraction of its packet's worth, so that all users' rewards
# have a similar scale.
_REWARD_UNIT = 0.1


class CarrierRewards:
    """Computes each user's reward: its advance for delivered data, minus the cost of its sub-bands.

    An RT user also pays a penalty for each missed packet. An NRT user has a reward only while it
    must retransmit a block. Until that succeeds, it cannot win sub-bands for new data as it usually
    would. So in each such slot it also pays for that lost throughput, its "surplus": its usual bid
    minus the best rival bid, summed over the sub-bands that it would have won.

    Args:
        reader: The policy's input reader, which computes the bids.
        scenarios: The scenarios of the training environments.
    """

    def __init__(self, reader: Reader, scenarios: list[OFDMAScenario]) -> None:
        self._reader = reader
        is_rt = reader.is_rt
        # The worth and the mean size of a packet. Both arrays are (scenarios, RT users).
        self._packet_worths = np.array([scenario.packet_worths()[is_rt] for scenario in scenarios])
        self._packet_bits = np.array([scenario.packet_bits()[is_rt] for scenario in scenarios])
        # The running mean cost of a delivered bit, which starts at a packet's worth / its size.
        self._usual_bit_cost = UsualCost(
            costs=self._packet_worths, amounts=self._packet_bits.clip(min=1)
        )

        targets = np.array([scenario.problem().delivery_targets for scenario in scenarios])
        lowest_factors = np.where(targets < STRICT_TARGET, _LOWEST_FACTOR, 1)
        factor_range = (lowest_factors, 1.0)
        self._miss_prices = MissPrices(scenarios, _AIMED_MISSES, factor_range, _STEPS_PER_UPDATE)

        n_nrt_users = np.count_nonzero(~is_rt)
        ones = np.ones((len(scenarios), n_nrt_users))
        # The running mean cost of a successful retransmission, which starts at 1.
        self._usual_retransmission_cost = UsualCost(costs=ones, amounts=ones)

    def of(self, inputs: Inputs, info: Mapping[str, Any]) -> Floats:
        """Return each user's reward for one slot, with shape (environments, users).

        `inputs` are from before the slot, and `info` is from the step that played it.
        """
        is_rt = self._reader.is_rt
        assignments = info["assignment"].astype(np.int64)
        # Sum, for each user, the NRT bids that would otherwise have won its sub-bands.
        displaced_bids = self._reader.displaced(inputs, assignments, info["power"])
        # An NRT user that must retransmit also forgoes its surplus. For all others that is 0.
        lost_bids = displaced_bids + inputs.surpluses
        costs = self._reader.in_mbps(inputs, lost_bids)  # the lost bids as throughput
        rewards = np.empty(costs.shape)
        rewards[:, is_rt] = self._rt_rewards(inputs.state, info, costs[:, is_rt])
        rewards[:, ~is_rt] = self._nrt_rewards(inputs, info, costs[:, ~is_rt])
        return rewards

    def _rt_rewards(self, state: State, info: Mapping[str, Any], costs: Floats) -> Floats:
        """Return the RT users' advances minus their sub-band costs and miss penalties.

        `costs` and the result have shape (environments, RT users).
        """
        is_rt = self._reader.is_rt
        scenario_indices = scenario_indices_of(info)
        packet_bits = self._packet_bits[scenario_indices]
        delivered_bits = info["delivered_bits"][:, is_rt]
        n_missed = info["rt_missed"]
        wasted_bits = self._wasted_bits(state, packet_bits, delivered_bits, n_missed)

        # `update` adds this slot to the running mean, and returns the new mean.
        usual_bit_costs = self._usual_bit_cost.update(scenario_indices, costs, delivered_bits)
        # The advance for wasted bits is taken back.
        advances = ADVANCE_SHARE * usual_bit_costs * (delivered_bits - wasted_bits)

        # A miss must cost more than sending, or missing every packet would be the best policy. So
        # raise the worth to the packet's usual cost, which can be twice as high at the cell edge.
        worths = np.maximum(self._packet_worths[scenario_indices], usual_bit_costs * packet_bits)

        # A miss hurts twice: the user pays a penalty, and forgoes the packet's advance.
        forgone_advances = ADVANCE_SHARE * usual_bit_costs * packet_bits
        full_losses = _MISS_PENALTY * worths + forgone_advances
        # A user with a low delivery target should bear only a fraction of that loss.
        factors = self._miss_prices.update(info)
        intended_losses = factors * full_losses
        # The advance is forgone in any case, so charge only the rest, which may be negative.
        charges_per_miss = intended_losses - forgone_advances
        rewards = advances - costs - n_missed * charges_per_miss
        return np.asarray(rewards / (_REWARD_UNIT * worths))

    def _wasted_bits(
        self, state: State, packet_bits: Floats, delivered_bits: Floats, n_missed: Floats
    ) -> Floats:
        """Return the already delivered bits of the packets that miss their deadline in this slot.

        For example, a 1000-bit packet that expires with 300 bits to go has wasted 700 bits. `state`
        is from before the slot. The other arguments and the result are (environments, RT users).
        """
        # The last axis of these two fields lists a user's unsent packets, oldest first.
        oldest_expires = state.rt_slots_left[..., 0] == 1
        expiring_unsent_bits = state.rt_unsent[..., 0] * oldest_expires  # 0 if it has time left

        # As an approximation, all of a lost block is taken to belong to the missed packets.
        lost_block_bits = state.repeat_bits[:, self._reader.is_rt]
        to_go_before_slot = expiring_unsent_bits + lost_block_bits
        to_go_after_slot = (to_go_before_slot - delivered_bits).clip(min=0)

        missed_packet_bits = n_missed * packet_bits
        has_missed = n_missed > 0
        wasted_bits: Floats = (missed_packet_bits - to_go_after_slot).clip(min=0) * has_missed
        return wasted_bits

    def _nrt_rewards(self, inputs: Inputs, info: Mapping[str, Any], costs: Floats) -> Floats:
        """Return the advance for a successful retransmission minus the costs, for each NRT user.

        The unit is the usual cost of a successful retransmission.

        `costs` and the result are (environments, NRT users).
        """
        # An NRT user has a choice (the policy sets its weight) only while it must retransmit.
        is_received = inputs.has_choice & (info["delivered_bits"] > 0)
        n_received = is_received[:, ~self._reader.is_rt].astype(np.float64)
        usual_costs = self._usual_retransmission_cost.update(
            scenario_indices_of(info), costs, n_received
        )
        relative_costs = costs / usual_costs.clip(min=LEAST_DIVISOR)
        return np.asarray(ADVANCE_SHARE * n_received - relative_costs)

    def for_choices(self, advantages: Tensor) -> Tensor:
        """Return the advantages unchanged: here each user's action is judged by its own reward.

        `PerUserPPO` calls this hook because other policies combine several users' advantages.
        """
        return advantages
