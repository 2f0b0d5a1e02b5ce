"""Each user's part of the reward, on the paper's cell and on a carrier."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from lsched_gym import OFDMAScenario, Scenario
from lsched_gym.core.model import model_of
from lsched_gym.numerics import Floats, Integers
from lsched_gym.paper.envs.layouts import State

from .carrier_inputs import Inputs, Reader
from .inputs import price_scale

# An RT user is paid this share of the usual cost of the data that leave its buffer. Otherwise a
# discount would make a cost that is paid now look larger than the same cost later.
_ADVANCE = 0.9
_USUAL_SLOTS = 500  # of the running sums
_FULL = 0.999  # of a slot
# The share of the others' advantages falls with their noise: with lost blocks, and above ten users.
_SHARE, _SHARE_ON_A_LINK, _FEW_USERS = 0.5, 0.25, 10
_MISS_PRICE = 2.0  # times a packet's worth
_CARRIER_UNIT = 0.1  # of a packet's worth


class _RunningRatio:
    """The usual cost of a unit, in each scenario."""

    def __init__(self, costs: Floats, amounts: Floats) -> None:
        """Both are first guesses, with a row for each scenario."""
        self._costs, self._amounts = 1e-3 * costs, 1e-3 * amounts

    def updated(self, scenarios: Integers, costs: Floats, amounts: Floats) -> Floats:
        """The ratio for each environment, once this slot is in the running sums."""
        for sums, new in ((self._costs, costs), (self._amounts, amounts)):
            sums *= 1 - 1 / _USUAL_SLOTS
            np.add.at(sums, scenarios, new)
        return np.asarray((self._costs / self._amounts.clip(min=1e-9))[scenarios])


def _scenario_rows(info: dict[str, Any]) -> Integers:
    return np.asarray(info.get("scenario", np.zeros(len(info["costs"]), np.int64)))


class CellRewards:
    """A part for each RT user, one for the choice of the NRT user, and one for the slot's time.

    An RT user pays for its energy, for its airtime at the price of time, and its virtual queue's
    price for a miss. The price of time is what the NRT user earns in a unit of it, less its energy.
    That is also the NRT user's reward, so the time that the RT users leave it adds no noise.
    """

    def __init__(self, scenarios: list[Scenario], reward: str) -> None:
        self._cell = cell = scenarios[0]
        self._is_priced = reward == "priced"
        self._scale = price_scale(cell, reward)
        self._oldest = np.arange(cell.n_rt), cell.deadlines() - 1
        self._usual_cost = _RunningRatio(*np.ones((2, len(scenarios), cell.n_rt)))
        self._usual_time_price = _RunningRatio(*np.ones((2, len(scenarios), 1)))
        share = _SHARE_ON_A_LINK if cell.link_tables() else _SHARE
        self._share = share * _FEW_USERS / max(cell.n_rt, _FEW_USERS)

    def of(self, observations: Any, info: dict[str, Any]) -> Floats:
        cell, n_rt, rows = self._cell, self._cell.n_rt, _scenario_rows(info)
        seen: State = model_of(cell).unpack(observations, (len(observations),))
        airtime, received = info["airtime"], info["rt_served"]
        power_price = seen.power_debt[:, None] / (self._scale * cell.slot_duration)
        energy_costs = power_price * info["power"] * airtime

        weights = 1.0 if seen.nrt_weights is None else seen.nrt_weights
        if not self._is_priced:
            weights = seen.nrt_backlog / cell.queue_threshold
        earned = (weights * info["nrt_delivered"] - energy_costs[:, n_rt:]).sum(1, keepdims=True)
        earned_a_unit = earned / airtime[:, n_rt:].sum(1, keepdims=True).clip(min=1e-9)
        # No NRT user is sent to in a full slot, so its time costs what time usually does.
        is_full = airtime[:, :n_rt].sum(1, keepdims=True) > _FULL * cell.slot_duration
        usual = self._usual_time_price.updated(rows, earned_a_unit, 1.0 * ~is_full)
        time_price = np.where(is_full, usual, earned_a_unit)

        costs = energy_costs[:, :n_rt] + time_price * airtime[:, :n_rt]
        advances = _ADVANCE * self._usual_cost.updated(rows, costs, received)
        missed = seen.rt_waiting[:, *self._oldest] & (received == 0)
        of_rt = advances * (received + missed) - costs - missed * seen.rt_debt / self._scale
        # The last two are for the time of one packet at a rate of 1, to be as large as the others.
        return np.hstack([of_rt, cell.packet_size * earned_a_unit, cell.packet_size * time_price])

    def for_choices(self, advantages: Tensor) -> Tensor:
        """An RT user also gets a share of the others' advantages.

        The price of time misses what it does to them in a crowded slot: they need more power, or
        their packets no longer fit. Counting all of that would bring back all of their noise.
        """
        rt, nrt, time = advantages.split([self._cell.n_rt, 1, 1], dim=-1)
        whole = rt.sum(-1, keepdim=True) + time * self._cell.slot_duration / self._cell.packet_size
        return torch.cat([rt + self._share * (whole - rt), nrt], -1)


class CarrierRewards:
    """A part for each user: an advance for what it delivers, less the NRT bids that it displaces.

    An RT user also pays for a miss. An NRT user has a part only while it must repeat a block.
    It can send nothing new until then, so it pays the surplus that it would have had.
    """

    def __init__(self, reader: Reader, scenarios: list[OFDMAScenario]) -> None:
        self._reader, is_rt = reader, reader.is_rt
        self._worths = np.array([each.packet_worths()[is_rt] for each in scenarios])
        self._bits = np.array([each.packet_bits()[is_rt] for each in scenarios])
        self._usual_cost = _RunningRatio(self._worths, self._bits.clip(min=1))
        self._usual_repeat = _RunningRatio(*np.ones((2, len(scenarios), (~is_rt).sum())))

    def of(self, inputs: Inputs, info: dict[str, Any]) -> Floats:
        reader, is_rt = self._reader, self._reader.is_rt
        displaced = reader.displaced(inputs, info["assignment"].astype(np.int64))
        costs = reader.in_mbps(inputs, displaced + inputs.surpluses)
        rewards = np.empty(costs.shape)
        rewards[:, is_rt] = self._of_rt_users(inputs, info, costs[:, is_rt])
        is_received = (inputs.has_choice & (info["delivered_bits"] > 0))[:, ~is_rt]
        usual = self._usual_repeat.updated(
            _scenario_rows(info), costs[:, ~is_rt], 1.0 * is_received
        )
        rewards[:, ~is_rt] = _ADVANCE * is_received - costs[:, ~is_rt] / usual.clip(min=1e-9)
        return rewards

    def _of_rt_users(self, inputs: Inputs, info: dict[str, Any], costs: Floats) -> Floats:
        seen, is_rt, missed = inputs.seen, self._reader.is_rt, info["rt_missed"]
        rows, bits = _scenario_rows(info), info["delivered_bits"][:, is_rt]
        is_due = seen.rt_slots_left[..., 0] == 1
        unreceived = seen.rt_unsent[..., 0] * is_due + seen.repeat_bits[:, is_rt] - bits
        wasted = (missed * self._bits[rows] - unreceived.clip(min=0)).clip(min=0) * (missed > 0)
        usual = self._usual_cost.updated(rows, costs, bits)
        # A cell-edge user's packets can cost twice their worth, and it must not give them all up.
        worths = np.maximum(self._worths[rows], usual * self._bits[rows])
        misses = missed * worths * _MISS_PRICE
        rewards = _ADVANCE * usual * (bits - wasted) - costs - misses
        return np.asarray(rewards / (_CARRIER_UNIT * worths))

    def for_choices(self, advantages: Tensor) -> Tensor:
        return advantages
