"""Splits the reward of the paper's single-cell model into parts, for `PerUserPPO`.

In each slot the policy chooses which real-time (RT) users send packets, and one non-real-time (NRT)
user that gets the remaining time. Each choice gets its own part of the reward. Constraints are
priced by virtual queues, or "debts": `rt_debt` counts how far an RT user is behind its delivery
target, and `power_debt` the power spent over the budget.

Discounting shrinks later costs, so the policy would learn to put off sending. To offset this, an RT
user earns a bonus, called an *advance*, whenever a packet leaves its buffer. The bonus is nearly
the mean cost of a packet. Waiting delays both the cost and the bonus, so it gains almost nothing.
A packet that expires earns the bonus too, so the bonus favours neither sending nor dropping. See
docs/5-background/learner.md.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lsched_gym import Scenario
from lsched_gym.core.model import model_of
from lsched_gym.numerics import Floats, Integers, Observations
from lsched_gym.paper.envs.layouts import State

from .inputs import price_scale
from .user_rewards import ADVANCE_SHARE, LEAST_DIVISOR, UsualCost, scenario_indices_of

_FULL_SLOT_FRACTION = 0.999  # a slot is full once the RT users take more than this much of it
# The fraction of the other users' advantages that is added to an RT user's own advantage.
_OTHERS_SHARE = 0.5
# The fraction is smaller with a link model that loses blocks, as the advantages are noisier.
_OTHERS_SHARE_WITH_LOSSES = 0.25
# With more RT users than this, the fraction falls in inverse proportion to their number.
_FEW_USERS = 10


class CellRewards:
    """Splits each slot's reward into RT users + 2 parts.

    The *price of time* is what the NRT user earns per unit of airtime, net of its energy cost. The
    parts are, in this order:

    - For each RT user: an advance for each packet that was received or missed, less the costs of
      energy, of airtime and of a miss.
    - For the choice of the NRT user: that user's earnings per unit of airtime. Unlike its total
      earnings, they do not depend on how much time the RT users leave.
    - The price of time. This part belongs to no choice; `for_choices` passes some of its advantage
      to the RT users.

    Args:
        scenarios: The scenarios of the training environments.
        reward: The name of the environments' reward.
    """

    def __init__(self, scenarios: list[Scenario], reward: str) -> None:
        scenario = scenarios[0]
        self._scenario = scenario
        self._is_priced = reward == "priced"
        self._price_scale = price_scale(scenario, reward)  # a debt divided by this is a price
        self._rt_users = np.arange(scenario.n_rt)
        self._last_ages = scenario.deadlines() - 1  # the age of a packet in its last slot
        # A nominal airtime for one packet: its size in nats, sent at 1 nat per unit of time.
        self._packet_airtime = scenario.packet_size

        # Running means, for each scenario, of each RT user's cost per packet and of the price of
        # time. The first guess for both is a cost of 1 for an amount of 1.
        per_user = (len(scenarios), scenario.n_rt)
        per_cell = (len(scenarios), 1)
        self._usual_packet_cost = UsualCost(costs=np.ones(per_user), amounts=np.ones(per_user))
        self._usual_time_price = UsualCost(costs=np.ones(per_cell), amounts=np.ones(per_cell))

        has_lossy_link = scenario.link_tables() is not None
        share = _OTHERS_SHARE_WITH_LOSSES if has_lossy_link else _OTHERS_SHARE
        crowd_size = max(scenario.n_rt, _FEW_USERS)
        self._others_share = share * _FEW_USERS / crowd_size

    def of(self, observations: Observations, info: Mapping[str, Any]) -> Floats:
        """Return the parts of one slot's reward, with shape (environments, RT users + 2).

        `observations` are from before the slot, and `info` is from the step that played it.
        """
        scenario = self._scenario
        n_rt = scenario.n_rt
        scenario_indices = scenario_indices_of(info)
        batch_shape = (len(observations),)
        state: State = model_of(scenario).unpack(observations, batch_shape)
        rt_airtime = info["airtime"][:, :n_rt]
        received = info["rt_served"]  # (environments, RT users) numbers of packets

        # The debt prices a slot's mean power, which is its energy divided by its duration.
        energy_price_scale = self._price_scale * scenario.slot_duration
        energy_price = state.power_debt[:, None] / energy_price_scale
        energy_costs = energy_price * info["power"] * info["airtime"]
        nrt_earning_rate = self._nrt_earning_rate(state, info, energy_costs[:, n_rt:])
        time_price = self._time_price(scenario_indices, nrt_earning_rate, rt_airtime)

        rt_costs = energy_costs[:, :n_rt] + time_price * rt_airtime
        # `update` adds this slot to the running mean, and returns the new mean.
        usual_costs = self._usual_packet_cost.update(scenario_indices, rt_costs, received)
        # `rt_waiting` is (environments, RT users, ages): whether a packet of that age waits.
        is_last_chance = state.rt_waiting[:, self._rt_users, self._last_ages]
        missed = is_last_chance & (received == 0)
        # The advance is paid for every packet that leaves the buffer, whether received or missed.
        advances = ADVANCE_SHARE * usual_costs * (received + missed)
        miss_costs = missed * state.rt_debt / self._price_scale
        rt_parts = advances - rt_costs - miss_costs

        # The NRT earnings and the price of time are per unit of airtime. Taking them over one
        # packet's airtime gives them the scale of the RT parts.
        nrt_part = self._packet_airtime * nrt_earning_rate
        time_part = self._packet_airtime * time_price
        return np.hstack([rt_parts, nrt_part, time_part])

    def _nrt_earning_rate(
        self, state: State, info: Mapping[str, Any], energy_costs: Floats
    ) -> Floats:
        """Return the (environments, 1) NRT earnings per unit of airtime, net of energy costs.

        `energy_costs` is (environments, NRT users).
        """
        packet_worths: Floats | float
        # The Lyapunov reward values an NRT packet by its user's backlog. The priced reward values
        # it by its user's fairness weight, or at 1 without fairness.
        if not self._is_priced:
            packet_worths = state.nrt_backlog / self._scenario.queue_threshold
        elif state.nrt_weights is not None:  # the scenario has fairness
            packet_worths = state.nrt_weights
        else:
            packet_worths = 1.0
        earnings = packet_worths * info["nrt_delivered"] - energy_costs
        airtime = info["airtime"][:, self._scenario.n_rt :]
        total_earnings = earnings.sum(axis=1, keepdims=True)
        total_airtime = airtime.sum(axis=1, keepdims=True)
        return np.asarray(total_earnings / total_airtime.clip(min=LEAST_DIVISOR))

    def _time_price(
        self, scenario_indices: Integers, nrt_earning_rate: Floats, rt_airtime: Floats
    ) -> Floats:
        """Return the (environments, 1) cost of a unit of airtime: the NRT user's earning rate.

        If the RT users fill the slot, there is no NRT airtime on which to measure that rate, so its
        running mean is used.
        """
        total_rt_airtime = rt_airtime.sum(axis=1, keepdims=True)
        is_full = total_rt_airtime > _FULL_SLOT_FRACTION * self._scenario.slot_duration
        # The running mean is the sum of the rates divided by the number of slots that are not full.
        # A slot without NRT airtime has a rate of 0, so it adds nothing to the sum either.
        slot_counts = np.where(is_full, 0.0, 1.0)
        usual_price = self._usual_time_price.update(
            scenario_indices, costs=nrt_earning_rate, amounts=slot_counts
        )
        return np.where(is_full, usual_price, nrt_earning_rate)

    def for_choices(self, advantages: Tensor) -> Tensor:
        """Turn the parts' advantages (..., RT users + 2) into the choices' (..., RT users + 1).

        Each RT user also gets a fraction of the other users' advantages. The price of time does not
        capture one user's effect on the others in a crowded slot, where they need more power or
        their packets no longer fit. Adding the advantages in full would bring back all their noise.
        """
        scenario = self._scenario
        rt_advantages, nrt_advantage, time_advantage = advantages.split([scenario.n_rt, 1, 1], -1)
        # Rescale the time part from the duration of one packet to that of the whole slot.
        slot_advantage = time_advantage * scenario.slot_duration / self._packet_airtime
        total_advantage = rt_advantages.sum(dim=-1, keepdim=True) + slot_advantage
        others_advantages = total_advantage - rt_advantages
        mixed_rt_advantages = rt_advantages + self._others_share * others_advantages
        return torch.cat([mixed_rt_advantages, nrt_advantage], dim=-1)
