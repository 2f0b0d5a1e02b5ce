"""Lambert-Strict's slot problem, with tracked prices in place of queue lengths.

This agent is this project's own. Unlike the paper's, it needs the channel's statistics.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lsched_gym import optimum
from lsched_gym.dual.stopping import urgency_at
from lsched_gym.envs import POWER_ENV_ID
from lsched_gym.envs.channel_memory import channel_memory
from lsched_gym.envs.controls import PowerControl
from lsched_gym.model.records import Floats, Observations, Outcomes, Slots
from lsched_gym.model.search.decision import decide
from lsched_gym.model.search.nrt_users import share_time_left
from lsched_gym.model.step.allocate import allocation_of, as_claims
from lsched_gym.model.step.encoding import with_lowest_gains
from lsched_gym.model.step.waiting import waiting_by_age
from lsched_gym.scenario.fields import deadlines_of, per_user

from .base import Baseline

# Steps are shares of a price's own size, so they hold in any units and for any number of users.
RT_STEP = 0.002  # for each packet owed, at a target of 0.9 or less
POWER_STEP = 0.01  # for each budget's worth of power overspent in a slot
NRT_STEP = 0.002  # for each full buffer's worth of backlog above AIMED_FILL in a slot
AIMED_FILL = 0.4
LOWEST_WEIGHT = 0.25  # lower would let packets wait in light traffic
EMPTY_DISCOUNT = 0.05  # how much less an empty buffer weighs than a full one
# Prices move too slowly to protect a young episode. So once an RT user has fallen behind by more
# than ALLOWANCE of the packets that it may miss, each further one raises its price by SURCHARGE.
ALLOWANCE = 0.03
SURCHARGE = 0.2
YOUTH = 1000  # slots; the surcharge fades over as many more
ARREARS_SHARE = 0.02  # lasting arrears mean too low a price, so they pass into it by degrees


class Memory(NamedTuple):
    """`predict`'s state: a row for each environment."""

    rt_prices: Floats  # y
    nrt_prices: Floats  # w
    power_prices: Floats  # x, as one column
    arrears: Floats  # each RT user's packets behind, beyond the allowance
    slots_played: Floats  # as one column


def _pressing_arrears(memory: Memory) -> Floats:
    return np.maximum(memory.arrears, 0) * np.minimum(
        np.maximum(2 - memory.slots_played / YOUTH, 0), 1
    )


class PriceTracker(Baseline):
    """Near-optimal throughput with short buffers, for `LambertSchedPower-v0`.

    It starts from `optimum`'s prices and adjusts them in every slot. They are `predict`'s state:
    pass it back, or the agent stays at its starting prices.
    """

    def __init__(self, env_or_scenario: Any = None) -> None:
        super().__init__(env_or_scenario)
        scenario = self.scenario
        if hasattr(env_or_scenario, "unwrapped") and not self._sets_power:
            warnings.warn(
                f"PriceTracker sets power itself, so it plays only on {POWER_ENV_ID}; this "
                "environment will refuse its actions.",
                RuntimeWarning,
                stacklevel=2,
            )
        self.action_space = PowerControl(scenario).space()
        self._targets = per_user(scenario, "delivery_target")
        best = optimum(scenario)
        if best.prices is None or best.throughput is None:
            raise ValueError(f"PriceTracker has no prices to start from. {best.reason}")
        load = best.throughput + float(self._targets @ per_user(scenario, "rt_arrival_rate"))
        typical = 0.3 * load / scenario.avg_power  # x·Pavg is about the load over the rate
        rt, nrt, power = np.array(best.prices.rt), np.array(best.prices.nrt), best.prices.power
        if not nrt.any():
            # In light traffic all prices are 0, which ranks nothing. Typical ones adapt quickly.
            rt, nrt, power = rt + 4, nrt + 1, typical
        self._start = Memory(rt, nrt, np.array([power]), np.zeros_like(rt), np.zeros(1))
        self._urgency = urgency_at(scenario, np.r_[rt, nrt, power])
        self._rt_sizes = np.maximum(rt, 1)
        # Rare misses must each count for more, and prices must not follow a slow channel's fades.
        rarity = np.sqrt(0.1 / (1 - self._targets).clip(1e-4, 0.1))
        memory = channel_memory(scenario).slots
        self._rt_steps = RT_STEP * self._rt_sizes * rarity / np.cbrt(memory)
        self._power_step = POWER_STEP * max(power, typical) / np.sqrt(memory)
        self._nrt_step = NRT_STEP / np.sqrt(memory)
        self._arrears_share = ARREARS_SHARE / memory
        self._last_ages = deadlines_of(scenario) - 1

    def _act(
        self, observations: Observations, state: Any, episode_start: ArrayLike | None
    ) -> tuple[NDArray[Any], Any]:
        slots = with_lowest_gains(self._cell, self._decode(observations))
        memory = self._recall(state, episode_start, len(observations))
        backlogs = slots.queues[:, self.scenario.n_rt : -1]
        fill = np.minimum(backlogs / self.scenario.queue_threshold, 1)
        plan = self._schedule(slots, memory, fill)
        return as_claims(self._cell, self._users, plan), self._adjust(memory, slots, fill, plan)

    def _recall(self, state: Any, episode_start: ArrayLike | None, n_rows: int) -> Memory:
        if state is None:
            return Memory._make(np.tile(part, (n_rows, 1)) for part in self._start)
        if [np.shape(part) for part in state] != [(n_rows, len(part)) for part in self._start]:
            raise ValueError(f"state must be what predict last returned for {n_rows} observations")
        if episode_start is None or not np.count_nonzero(episode_start):
            return Memory._make(state)
        is_new = np.reshape(episode_start, (-1, 1))
        return Memory._make(
            np.where(is_new, *pair) for pair in zip(self._start, state, strict=True)
        )

    def _schedule(self, slots: Slots, memory: Memory, fill: Floats) -> Outcomes:
        n_rt = self.scenario.n_rt
        has_data = slots.arrivals[:, n_rt:] + fill > 0
        rt = memory.rt_prices + SURCHARGE * self._rt_sizes * _pressing_arrears(memory)
        # A packet is worth 1 once its buffer is full, since the next to arrive would be lost.
        worth = memory.nrt_prices + (1 - memory.nrt_prices) * fill
        nrt = worth * (1 - EMPTY_DISCOUNT * (1 - fill)) * has_data
        prices = np.concatenate([rt, nrt / self.scenario.packet_size, memory.power_prices], axis=1)
        actions = decide(self._cell, slots, prices, self._urgency).actions
        plan = allocation_of(self._cell, slots, prices, actions)
        share_time_left(self._cell, self._users, slots.values, prices, plan.values)
        return plan

    def _adjust(self, memory: Memory, slots: Slots, fill: Floats, plan: Outcomes) -> Memory:
        scenario = self.scenario
        waiting = waiting_by_age(self._cell, slots)
        is_last_chance = waiting[:, np.arange(scenario.n_rt), self._last_ages]
        served = plan.sent[:, : scenario.n_rt]
        ended = np.maximum(served, is_last_chance)  # a packet that waits is not yet owed
        owed = ended * self._targets - served
        pressure = owed + self._arrears_share * _pressing_arrears(memory)
        slot_power = (plan.power * plan.airtime).sum(axis=1, keepdims=True) / scenario.slot_duration
        overspent = slot_power / scenario.avg_power - 1
        weights = (memory.nrt_prices * (1 + self._nrt_step * (fill - AIMED_FILL))).clip(
            LOWEST_WEIGHT, 1
        )
        return Memory(
            rt_prices=np.maximum(memory.rt_prices + self._rt_steps * pressure, 0),
            nrt_prices=weights,
            power_prices=np.maximum(memory.power_prices + self._power_step * overspent, 0),
            arrears=memory.arrears + owed - ALLOWANCE * (1 - self._targets) * ended,
            slots_played=memory.slots_played + 1,
        )
