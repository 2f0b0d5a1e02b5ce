"""PriceTracker's prices: where they start, and how each slot moves them."""

from typing import NamedTuple

import numpy as np

from lsched_gym.numerics import Flags, Floats
from lsched_gym.numerics.fairness import fair_weights
from lsched_gym.paper.envs.explanations import channel_memory
from lsched_gym.paper.scenario.constants import cell_of
from lsched_gym.paper.scenario.fields import Scenario
from lsched_gym.paper.step.records import Outcomes, Slots, by_kind

from . import tracker_constants as constants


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
    offsets_db: Floats  # by how much each user's reports seem too high
    expected_losses: Floats  # the chance that each user's last block would be lost


class Pressure(NamedTuple):
    """What presses on the prices in one slot."""

    arrears: Floats | float  # those that count early in an episode
    fill: Floats  # the share of each buffer that is full
    weights: Floats | float  # v, the most that an NRT packet is worth


class Tracking:
    def __init__(self, scenario: Scenario, start: Memory, typical_power_price: float) -> None:
        """`start` has one environment's entries, without the axis of rows."""
        self.start, self.typical_power_price = start, typical_power_price
        self._cell, self._loads = cell_of(scenario), scenario.nrt_loads()
        self._targets = scenario.per_user("delivery_target")
        self._last_chances = np.arange(scenario.n_rt), scenario.deadlines() - 1
        self._rt_sizes = np.maximum(start.rt_prices, 1)
        # Rare misses must each count for more, and prices must not follow a slow channel's fades.
        usual = constants.USUAL_MISSES
        rarity = np.sqrt(usual / (1 - self._targets).clip(constants.FEWEST_MISSES, usual))
        slowness = channel_memory(scenario).slots
        self._rt_steps = constants.RT_STEP * self._rt_sizes * rarity / np.cbrt(slowness)
        power_size = max(float(start.power_prices[0]), typical_power_price)
        self._power_step = constants.POWER_STEP * power_size / np.sqrt(slowness)
        self._nrt_step = constants.NRT_STEP / np.sqrt(slowness)
        self._arrears_share = constants.ARREARS_SHARE / slowness
        self._fair_window = constants.FAIR_WINDOW * np.sqrt(slowness)

    def pressure_in(self, slots: Slots, memory: Memory) -> Pressure:
        arrears: Floats | float = 0.0
        if memory.slots_played.min(initial=np.inf) < 2 * constants.SURCHARGE_SLOTS:
            strength = (2 - memory.slots_played / constants.SURCHARGE_SLOTS).clip(0, 1)
            arrears = np.maximum(memory.arrears, 0) * strength
        fill = by_kind(slots.queues, self._cell.n_rt).nrt / self._cell.queue_threshold
        if not self._cell.fairness:
            return Pressure(arrears, np.minimum(fill, 1), 1.0)
        weights = fair_weights(self._cell.fairness, self._loads, memory.nrt_rates)
        return Pressure(arrears, np.minimum(fill / slots.nrt_weights, 1), weights)

    def prices_in(self, slots: Slots, memory: Memory, pressure: Pressure) -> Floats:
        """What stands in for the queues Y, Q and X in this slot."""
        arrears, fill, weights = pressure
        has_data = slots.arrivals[:, self._cell.n_rt :] + fill > 0
        rt = memory.rt_prices + constants.SURCHARGE * arrears * self._rt_sizes
        # A packet has its whole worth once its buffer is full, since the next would be lost.
        worth = memory.nrt_prices + (weights - memory.nrt_prices) * fill
        nrt = worth * (1 - constants.EMPTY_DISCOUNT * (1 - fill)) * has_data
        return np.concatenate([rt, nrt / self._cell.packet_size, memory.power_prices], axis=1)

    def adjusted(
        self, memory: Memory, pressure: Pressure, slots: Slots, waiting: Flags, plan: Outcomes
    ) -> Memory:
        """The memory after a slot. `plan.received` holds the packets that should arrive."""
        cell, at_stake, rates = self._cell, memory.at_stake, memory.nrt_rates
        is_last_chance, served = waiting[:, *self._last_chances], plan.sent[:, : cell.n_rt]
        ended = np.maximum(served, is_last_chance)  # a packet that waits is not yet owed
        owed = ended * self._targets - served
        if at_stake.size:  # a block counts as received until its NACK comes
            at_stake = is_last_chance * self._targets - owed
            owed = owed + memory.at_stake * slots.nacks[:, : cell.n_rt]
        if cell.fairness:
            rates = rates + (plan.received[:, cell.n_rt :] - rates) / self._fair_window
        rt = memory.rt_prices + self._rt_steps * (owed + self._arrears_share * pressure.arrears)
        nrt = memory.nrt_prices * (1 + self._nrt_step * (pressure.fill - constants.AIMED_FILL))
        lowest = constants.LOWEST_NRT_PRICE * np.minimum(pressure.weights, 1)
        energy = np.vecdot(plan.power, plan.airtime)[:, None]
        overspent = energy / (cell.slot_duration * cell.avg_power) - 1
        return memory._replace(
            rt_prices=np.maximum(rt, 0),
            nrt_prices=np.minimum(np.maximum(nrt, lowest), pressure.weights),
            power_prices=np.maximum(memory.power_prices + self._power_step * overspent, 0),
            arrears=memory.arrears + owed - constants.ALLOWANCE * (1 - self._targets) * ended,
            slots_played=memory.slots_played + 1,
            nrt_rates=rates,
            at_stake=at_stake,
        )
