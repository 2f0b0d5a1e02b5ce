"""Each user's part of the reward in the paper's cell. See docs/training.md, "What matters"."""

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

_FULL_SHARE = 0.999  # a slot is full once the RT users take more than this share of it
# An RT user gets a share of the others' advantages. That share falls as their noise rises: on a
# link, which loses blocks, and with more than a few users.
_OTHERS_SHARE = 0.5
_OTHERS_SHARE_ON_A_LINK = 0.25
_FEW_USERS = 10


class CellRewards:
    """A part for each RT user, one for the choice of the NRT user, and one for the slot's time.

    An RT user pays for its energy, for its airtime at the price of time, and its virtual queue's
    price for a miss. The price of time is what the NRT user earns in a unit of it, less its energy.
    That is also the NRT user's reward, so the time that the RT users leave it adds no noise.

    Args:
        scenarios: Those that the training environments play.
        reward: The name of the environments' reward.
    """

    def __init__(self, scenarios: list[Scenario], reward: str) -> None:
        scenario = scenarios[0]
        self._scenario = scenario
        self._is_priced = reward == "priced"
        self._price_scale = price_scale(scenario, reward)
        self._rt_users = np.arange(scenario.n_rt)
        self._last_ages = scenario.deadlines() - 1  # at which a packet has its last chance

        ones_by_user = np.ones((len(scenarios), scenario.n_rt))
        ones_by_scenario = np.ones((len(scenarios), 1))
        self._usual_packet_cost = UsualCost(ones_by_user, ones_by_user)
        self._usual_time_price = UsualCost(ones_by_scenario, ones_by_scenario)

        share = _OTHERS_SHARE_ON_A_LINK if scenario.link_tables() else _OTHERS_SHARE
        self._others_share = share * _FEW_USERS / max(scenario.n_rt, _FEW_USERS)

    def of(self, observations: Observations, info: dict[str, Any]) -> Floats:
        """(environments, RT users + 2) the parts of the reward for a slot.

        `observations` are from before the slot, and `info` is from the step that played it.
        """
        scenario = self._scenario
        n_rt = scenario.n_rt
        scenario_indices = scenario_indices_of(info)
        state: State = model_of(scenario).unpack(observations, (len(observations),))
        rt_airtime = info["airtime"][:, :n_rt]
        received = info["rt_served"]

        energy_price = state.power_debt[:, None] / (self._price_scale * scenario.slot_duration)
        energy_costs = energy_price * info["power"] * info["airtime"]
        nrt_earning_rate = self._nrt_earning_rate(state, info, energy_costs[:, n_rt:])
        time_price = self._time_price(scenario_indices, nrt_earning_rate, rt_airtime)

        rt_costs = energy_costs[:, :n_rt] + time_price * rt_airtime
        usual_costs = self._usual_packet_cost.update(scenario_indices, rt_costs, received)
        is_due = state.rt_waiting[:, self._rt_users, self._last_ages]
        missed = is_due & (received == 0)
        advances = ADVANCE_SHARE * usual_costs * (received + missed)
        miss_costs = missed * state.rt_debt / self._price_scale
        rt_parts = advances - rt_costs - miss_costs

        # These two are for the time of one packet at a rate of 1, to be as large as the others.
        nrt_part = scenario.packet_size * nrt_earning_rate
        time_part = scenario.packet_size * time_price
        return np.hstack([rt_parts, nrt_part, time_part])

    def _nrt_earning_rate(self, state: State, info: dict[str, Any], energy_costs: Floats) -> Floats:
        """(environments, 1) what the NRT user earns in a unit of airtime, less its energy.

        `energy_costs` is (environments, NRT users).
        """
        packet_worths: Floats | float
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
        """(environments, 1) what a unit of airtime costs an RT user: the NRT user's earning rate.

        No NRT user is sent to in a full slot, so there it costs what time usually does.
        """
        total_rt_airtime = rt_airtime.sum(axis=1, keepdims=True)
        is_full = total_rt_airtime > _FULL_SHARE * self._scenario.slot_duration
        open_slots = np.where(is_full, 0.0, 1.0)
        usual_price = self._usual_time_price.update(scenario_indices, nrt_earning_rate, open_slots)
        return np.where(is_full, usual_price, nrt_earning_rate)

    def for_choices(self, advantages: Tensor) -> Tensor:
        """(..., RT users + 1) the choices' advantages, from (..., RT users + 2) the parts'.

        An RT user also gets a share of the others' advantages. The price of time misses what it
        does to them in a crowded slot: they need more power, or their packets no longer fit.
        Counting all of that would bring back all of their noise.
        """
        scenario = self._scenario
        rt_advantages, nrt_advantage, time_advantage = advantages.split([scenario.n_rt, 1, 1], -1)
        slot_advantage = time_advantage * scenario.slot_duration / scenario.packet_size
        total_advantage = rt_advantages.sum(dim=-1, keepdim=True) + slot_advantage
        others_advantages = total_advantage - rt_advantages
        rt_choices = rt_advantages + self._others_share * others_advantages
        return torch.cat([rt_choices, nrt_advantage], dim=-1)
