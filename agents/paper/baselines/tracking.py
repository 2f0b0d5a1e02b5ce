"""The rules by which the PriceTracker scheduler updates its prices in each slot.

A *price* is a Lagrange multiplier: y for a real-time (RT) user's packets, w for a non-real-time
(NRT) user's, and x for power. Each takes a small stochastic subgradient step per slot.

An RT user with a delivery target of 0.9 that was sent 87 of its 100 packets is *owed* 3. Its
*arrears* are the packets owed since the episode began, beyond a small tolerance. The steps are too
small to correct a bad start quickly, so early in an episode arrears add a *surcharge* to y.

The formulas are in docs/5-background/price-tracker.md, "In each slot". Arrays have a row for each
environment and a column for each user, unless stated otherwise. `slots` is each environment's state
at the start of the slot, and `tuned` holds the step sizes and the other tuning constants.
"""

from typing import NamedTuple

import numpy as np

from lsched_gym.numerics import Flags, Floats
from lsched_gym.numerics.fairness import fair_weights
from lsched_gym.paper.envs.explanations import channel_memory
from lsched_gym.paper.scenario.constants import constants_of
from lsched_gym.paper.scenario.fields import Scenario
from lsched_gym.paper.step.records import Outcomes, SlotState, by_kind

from . import tracker_constants as tuned


class Memory(NamedTuple):
    """The agent's state between slots. Entries that a scenario does not need have no columns."""

    rt_prices: Floats  # y
    nrt_prices: Floats  # w
    power_prices: Floats  # x, as one column
    arrears: Floats  # negative if the RT user is ahead of its target
    slots_played: Floats  # the slots since the episode began, as one column
    nrt_rates: Floats  # running mean rates, from which the fairness weights are computed
    at_stake: Floats  # the extra packets owed to an RT user if the last slot's transmission failed
    # This module passes the remaining entries on unchanged.
    reports: Floats  # earlier channel reports, flattened from (slots ago, users)
    offsets_db: Floats  # the estimated bias of each user's reports
    loss_chances: Floats  # the predicted loss probability of each user's last transmission


class Pressure(NamedTuple):
    """The quantities that modify the prices in the current slot."""

    early_arrears: Floats | float  # the positive arrears, faded out to 0 as the episode goes on
    fill: Floats  # each NRT buffer's backlog, as a fraction of its size
    weights: Floats | float  # each NRT user's weight in the objective, and the maximum of w


class Tracking:
    """Holds the initial prices, and updates the prices from slot to slot."""

    def __init__(self, scenario: Scenario, start: Memory, typical_power_price: float) -> None:
        """Choose the step sizes. `start` is the first memory, without the environments' axis."""
        self.start = start
        self.typical_power_price = typical_power_price
        self._constants = constants_of(scenario)
        self._loads = scenario.nrt_loads()
        self._targets = scenario.per_user("delivery_target")
        self._rt_users = np.arange(scenario.n_rt)
        self._last_ages = scenario.deadlines() - 1  # a packet's age in its last slot

        # Steps are fractions of a price's scale (its typical magnitude), so they suit any units.
        self._rt_scales = np.maximum(start.rt_prices, 1)
        power_scale = max(float(start.power_prices[0]), typical_power_price)

        # A user with a strict target seldom misses a packet, so each miss takes a larger step. The
        # factor is 1 for a user that may miss at least the usual share of its packets.
        usual_miss_rate = tuned.USUAL_MISSES
        lowest_miss_rate = tuned.FEWEST_MISSES  # keeps the factor finite at a target of 1
        allowed_miss_rates = (1 - self._targets).clip(lowest_miss_rate, usual_miss_rate)
        strictness_factors = np.sqrt(usual_miss_rate / allowed_miss_rates)

        # Prices should not react to individual fades, so steps are smaller on a slow channel.
        fade_slots = channel_memory(scenario).slots  # how long the channel stays correlated
        self._rt_steps = tuned.RT_STEP * self._rt_scales * strictness_factors / np.cbrt(fade_slots)
        self._power_step = tuned.POWER_STEP * power_scale / np.sqrt(fade_slots)
        self._nrt_step = tuned.NRT_STEP / np.sqrt(fade_slots)
        self._arrears_share = tuned.ARREARS_SHARE / fade_slots
        self._fair_window = tuned.FAIR_WINDOW * np.sqrt(fade_slots)

    def pressure_in(self, slots: SlotState, memory: Memory) -> Pressure:
        """Return how far the RT users are behind, and how full the NRT buffers are."""
        early_arrears: Floats | float = 0.0
        is_any_episode_young = memory.slots_played.min(initial=np.inf) < 2 * tuned.SURCHARGE_SLOTS
        if is_any_episode_young:
            # The strength is 1 until slot SURCHARGE_SLOTS, and reaches 0 at twice that slot.
            surcharge_strength = (2 - memory.slots_played / tuned.SURCHARGE_SLOTS).clip(0, 1)
            early_arrears = np.maximum(memory.arrears, 0) * surcharge_strength

        backlogs = by_kind(slots.queues, self._constants.n_rt).nrt
        fill = backlogs / self._constants.queue_threshold
        if not self._constants.fairness:
            return Pressure(early_arrears, np.minimum(fill, 1), weights=1.0)
        # With fairness, a buffer's size is queue_threshold × the environment's weight for its user.
        fill = fill / slots.nrt_weights
        # For pricing, the agent computes separate weights from the rates that it has delivered.
        weights = fair_weights(self._constants.fairness, self._loads, memory.nrt_rates)
        return Pressure(early_arrears, np.minimum(fill, 1), weights)

    def prices_in(self, slots: SlotState, memory: Memory, pressure: Pressure) -> Floats:
        """Return this slot's scheduling weights, (environments, users + 1).

        They are the RT prices per packet, the NRT prices per nat of data, and the power price.
        """
        early_arrears, fill, nrt_weights = pressure
        rt_prices = memory.rt_prices + tuned.SURCHARGE * early_arrears * self._rt_scales

        # An NRT packet's value rises from w at an empty buffer to the full weight at a full buffer,
        # where the next arrival would be lost.
        packet_worths = memory.nrt_prices + (nrt_weights - memory.nrt_prices) * fill
        # A small discount on that value also favours fuller buffers, even when w is at its maximum.
        discount = 1 - tuned.EMPTY_DISCOUNT * (1 - fill)
        nrt_arrivals = slots.arrivals[:, self._constants.n_rt :]
        has_data = (nrt_arrivals + fill) > 0  # a packet just arrived, or the buffer is not empty
        nat_prices = packet_worths * discount * has_data / self._constants.packet_size
        return np.concatenate([rt_prices, nat_prices, memory.power_prices], axis=1)

    def adjusted(
        self, memory: Memory, pressure: Pressure, slots: SlotState, waiting: Flags, plan: Outcomes
    ) -> Memory:
        """Return the memory for the next slot, after the allocation `plan` was chosen.

        `waiting` has the shape (environments, RT users, packet ages). `plan.received` holds the
        expected number of received packets.
        """
        n_rt = self._constants.n_rt
        # The number of each user's packets, 0 or 1, that are in the last slot before they expire.
        n_due = waiting[:, self._rt_users, self._last_ages]
        n_sent = plan.sent[:, :n_rt]
        # A packet leaves the queue by being sent or by expiring. The oldest is sent first, so a due
        # packet expires only if its user is sent nothing.
        n_leaving = np.maximum(n_sent, n_due)
        owed = n_leaving * self._targets - n_sent  # the packets required, less those sent

        next_at_stake = memory.at_stake
        has_lossy_link = memory.at_stake.size > 0
        if has_lossy_link:
            # `owed` assumes that this slot's transmission is received. If it is lost, its packets
            # stay in the queue, and only a due packet leaves, by expiring.
            owed_if_lost = n_due * self._targets
            next_at_stake = owed_if_lost - owed
            # A NACK arrives one slot late, so it corrects what was counted in the last slot.
            owed = owed + memory.at_stake * slots.nacks[:, :n_rt]

        nrt_rates = memory.nrt_rates
        if self._constants.fairness:
            nrt_rates = nrt_rates + (plan.received[:, n_rt:] - nrt_rates) / self._fair_window

        # The arrears tolerate slightly more misses than the target allows.
        tolerated_misses = tuned.ALLOWANCE * (1 - self._targets) * n_leaving
        return memory._replace(
            rt_prices=self._next_rt_prices(memory, pressure, owed),
            nrt_prices=self._next_nrt_prices(memory, pressure),
            power_prices=self._next_power_prices(memory, plan),
            arrears=memory.arrears + owed - tolerated_misses,
            slots_played=memory.slots_played + 1,
            nrt_rates=nrt_rates,
            at_stake=next_at_stake,
        )

    def _next_rt_prices(self, memory: Memory, pressure: Pressure, owed: Floats) -> Floats:
        """y rises with each packet that is owed, and falls with each one beyond the target."""
        # Lasting arrears mean that y is too low, so a share of them counts as newly owed.
        shortfall = owed + self._arrears_share * pressure.early_arrears
        prices: Floats = np.maximum(memory.rt_prices + self._rt_steps * shortfall, 0)
        return prices

    def _next_nrt_prices(self, memory: Memory, pressure: Pressure) -> Floats:
        """w rises while the buffer is above its target fill, up to the user's weight."""
        overfill = pressure.fill - tuned.AIMED_FILL
        moved = memory.nrt_prices * (1 + self._nrt_step * overfill)
        # Without a floor, w would decay in light traffic, and packets would be left waiting. The
        # floor is lower for a user whose weight is below 1, so that it stays below that weight.
        floor = tuned.LOWEST_NRT_PRICE * np.minimum(pressure.weights, 1)
        prices: Floats = np.minimum(np.maximum(moved, floor), pressure.weights)
        return prices

    def _next_power_prices(self, memory: Memory, plan: Outcomes) -> Floats:
        """x rises in a slot that spends more than the budget, and falls in one that spends less."""
        energy = np.vecdot(plan.power, plan.airtime)[:, None]
        budget = self._constants.slot_duration * self._constants.avg_power
        overspent = energy / budget - 1
        prices: Floats = np.maximum(memory.power_prices + self._power_step * overspent, 0)
        return prices
