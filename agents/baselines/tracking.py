"""PriceTracker's prices: where they start, and how each slot moves them."""

from typing import NamedTuple

import numpy as np

from lsched_gym.envs.channel_memory import channel_memory
from lsched_gym.model.records import Flags, Floats, Outcomes, Slots
from lsched_gym.model.step.fairness import admission_weights
from lsched_gym.scenario.derived import cell_of, deadlines_of, per_user, users_of
from lsched_gym.scenario.fields import Scenario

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
FAIR_WINDOW = 1000  # slots, of the running means of NRT rates, on a channel without memory


class Memory(NamedTuple):
    """`predict`'s state: a row for each environment. What a scenario does not need is empty."""

    rt_prices: Floats  # y
    nrt_prices: Floats  # w
    power_prices: Floats  # x, as one column
    arrears: Floats  # each RT user's packets behind, beyond the allowance
    slots_played: Floats  # as one column
    nrt_rates: Floats  # running means, which give the fair weights
    at_stake: Floats  # what each RT user is owed more if its last block was lost
    reports: Floats  # the earlier ones, by slots ago and then user


class Pressure(NamedTuple):
    """What presses on the prices in one slot."""

    arrears: Floats | float  # those that count in a young episode
    fill: Floats  # the share of each buffer that is full
    weights: Floats | float  # v, the most that an NRT packet is worth


class Tracking:
    def __init__(self, scenario: Scenario, start: Memory, typical_power_price: float) -> None:
        """`start` has one environment's entries, without the axis of rows."""
        self.start, self.typical_power_price = start, typical_power_price
        self._cell, self._users = cell_of(scenario), users_of(scenario)
        self._targets = per_user(scenario, "delivery_target")
        self._last_chances = np.arange(scenario.n_rt), deadlines_of(scenario) - 1
        self._rt_sizes = np.maximum(start.rt_prices, 1)
        # Rare misses must each count for more, and prices must not follow a slow channel's fades.
        rarity = np.sqrt(0.1 / (1 - self._targets).clip(1e-4, 0.1))
        slowness = channel_memory(scenario).slots
        self._rt_steps = RT_STEP * self._rt_sizes * rarity / np.cbrt(slowness)
        power_size = max(float(start.power_prices[0]), typical_power_price)
        self._power_step = POWER_STEP * power_size / np.sqrt(slowness)
        self._nrt_step = NRT_STEP / np.sqrt(slowness)
        self._arrears_share = ARREARS_SHARE / slowness
        self._fair_window = FAIR_WINDOW * np.sqrt(slowness)

    def pressure_in(self, slots: Slots, memory: Memory) -> Pressure:
        arrears: Floats | float = 0.0
        if memory.slots_played.min(initial=np.inf) < 2 * YOUTH:
            youth = (2 - memory.slots_played / YOUTH).clip(0, 1)
            arrears = np.maximum(memory.arrears, 0) * youth
        fill = slots.queues[:, self._cell.n_rt : -1] / self._cell.queue_threshold
        if not self._cell.fairness:
            return Pressure(arrears, np.minimum(fill, 1), 1.0)
        weights = admission_weights(self._cell, self._users, memory.nrt_rates)
        return Pressure(arrears, np.minimum(fill / slots.nrt_weights, 1), weights)

    def prices_in(self, slots: Slots, memory: Memory, pressure: Pressure) -> Floats:
        """What stands in for the queues Y, Q and X in this slot."""
        arrears, fill, weights = pressure
        has_data = slots.arrivals[:, self._cell.n_rt :] + fill > 0
        rt = memory.rt_prices + SURCHARGE * arrears * self._rt_sizes
        # A packet has its whole worth once its buffer is full, since the next would be lost.
        worth = memory.nrt_prices + (weights - memory.nrt_prices) * fill
        nrt = worth * (1 - EMPTY_DISCOUNT * (1 - fill)) * has_data
        return np.concatenate([rt, nrt / self._cell.packet_size, memory.power_prices], axis=1)

    def adjusted(
        self, memory: Memory, pressure: Pressure, slots: Slots, waiting: Flags, plan: Outcomes
    ) -> Memory:
        """The memory after a slot. `plan.received` holds the packets that should arrive."""
        cell, at_stake, rates = self._cell, memory.at_stake, memory.nrt_rates
        is_last_chance, served = waiting[:, *self._last_chances], plan.sent[:, : cell.n_rt]
        ended = np.maximum(served, is_last_chance)  # a packet that waits is not yet owed
        owed = ended * self._targets - served
        if cell.n_backoffs:  # a block counts as received until its NACK comes
            at_stake = is_last_chance * self._targets - owed
            owed = owed + memory.at_stake * slots.nacks[:, : cell.n_rt]
        if cell.fairness:
            rates = rates + (plan.received[:, cell.n_rt :] - rates) / self._fair_window
        rt = memory.rt_prices + self._rt_steps * (owed + self._arrears_share * pressure.arrears)
        nrt = memory.nrt_prices * (1 + self._nrt_step * (pressure.fill - AIMED_FILL))
        lowest = LOWEST_WEIGHT * np.minimum(pressure.weights, 1)
        energy = np.vecdot(plan.power, plan.airtime)[:, None]
        overspent = energy / (cell.slot_duration * cell.avg_power) - 1
        return Memory(
            rt_prices=np.maximum(rt, 0),
            nrt_prices=np.minimum(np.maximum(nrt, lowest), pressure.weights),
            power_prices=np.maximum(memory.power_prices + self._power_step * overspent, 0),
            arrears=memory.arrears + owed - ALLOWANCE * (1 - self._targets) * ended,
            slots_played=memory.slots_played + 1,
            nrt_rates=rates,
            at_stake=at_stake,
            reports=memory.reports,
        )
