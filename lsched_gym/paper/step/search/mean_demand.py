"""Find the price of time ν at which the expected airtime of real-time (RT) packets fits a slot.

The prices are Lagrange multipliers: y for a user's received packet, ν for a unit of airtime, and c
for a unit of energy. Sending a packet at the power P for the airtime μ costs (ν + c·P)·μ.

A packet with d slots left is waiting with the probability p[d]. Keeping it for a later slot has the
value V[d−1], so its *worth*, the gain if it is received now, is y − V[d−1]. It can be sent with one
of several back-offs, called options, each with its own probability of reception s. It is sent if
its *surplus*, s·worth − cost, is positive in some option.

A higher ν raises the cost and so lowers the expected airtime Σ p[d]·μ of the packets that are sent.
That sum must not exceed the slot duration T. The caller gives a floor for ν, and at every ν from
there up the dual function is an upper bound on any scheduler's objective. For given V and p, the
lowest such ν at which the sum fits minimises it. See docs/5-background/bounds.md, "Deadlines".

`reports` are the channel gains that the scheduler is told. `Reception` holds two look-up tables
with a column for each option: `factors`, by which the back-off multiplies a report, and `chances`,
which are s. `Reception.rows[slot, user]` says which row of those tables applies.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ....numerics import Floats, Integers, Records
from ....numerics.compiler import numba_helper, numba_kernel, numba_small_helper
from ....numerics.threads import split_over_threads
from ..link import LinkTables, peak_of, tables_of
from ..power import lambert_power, packet_cost, power_price_of, price_ratio_of
from ..records import Constants
from .options import PACKET, Reception, best_option

# The search for ν stops once the dual function is within `_TOLERANCE`·ν·T of its minimum.
_TOLERANCE = 1e-4
_MAX_STEPS = 40
# This factor puts the top of the search interval above the price at which any packet is worth
# sending.
_PRICE_MARGIN = 1.001
# While the ends of the search interval are at least this factor apart, the search does not
# interpolate, but divides the upper end by `_COARSE_DIVISOR`.
_WIDE_RATIO = 64
_COARSE_DIVISOR = 8
# `_mean_airtime` adds up the packets, airtime and energy in `Demand.use`, multiplied by a weight.
# These two weights switch that recording on and off.
_RECORD_ALL = 1.0
_RECORD_NOTHING = 0.0
_CHANNEL = np.dtype([("gain", float), ("peak_power", float), ("peak_rate", float)])
_USE = np.dtype([("sent", float), ("received", float), ("airtime", float), ("energy", float)])


class Waiting(NamedTuple):
    """Which packets wait, and what keeping them is worth.

    The two tables have a row for each state of an RT user, such as a class of its channel
    conditions, and a column for each number of slots left, from 1 to the longest deadline.
    """

    rows: Integers  # (slots, RT users) each user's state, as a row index of the two tables
    # V[d−1]/y, the share of its price y that a packet is still worth if it is kept. Where d exceeds
    # the user's deadline, the share is set to 1, so that nothing is gained by sending.
    shares: Floats
    chances: Floats  # p[d], the probability that such a packet is waiting


class Demand(NamedTuple):
    """What the RT users take in each slot, at that slot's price of time."""

    time_prices: Floats  # each slot's ν
    packet_costs: Records  # (slots, RT users, options) one packet's cost, airtime and power at ν
    use: Records  # (slots, RT users) the expected packets sent and received, airtime and energy


class _Problem(NamedTuple):
    """What the search for the price of time reads."""

    prices: Floats  # (slots, users + 1) each user's y, then c·T
    reception: Reception
    waiting: Waiting
    channels: Records  # (RT users, options) scratch array for the current slot's channels


@numba_small_helper
def _prepare_search(
    constants: Constants, link: LinkTables, reports: Floats, problem: _Problem, slot: int
) -> float:
    """Fill `problem.channels` for a slot, and return the top of the search interval for ν.

    A channel is a backed-off gain with its peak power and peak rate. At the returned price, no
    packet is worth sending.
    """
    highest_priced_rate = 0.0
    for user in range(constants.n_rt):
        table_row = problem.reception.rows[slot, user]
        factors = problem.reception.factors[table_row]
        for option in range(len(factors)):
            gain = reports[user] * factors[option]
            peak_power, peak_rate = peak_of(constants, link, gain)
            channel = problem.channels[user, option]
            channel["gain"] = gain
            channel["peak_power"] = peak_power
            channel["peak_rate"] = peak_rate
            highest_priced_rate = max(highest_priced_rate, problem.prices[slot, user] * peak_rate)
    # At best, a packet earns y in an airtime of packet_size / peak_rate.
    return _PRICE_MARGIN * highest_priced_rate / constants.packet_size


@numba_small_helper
def _price_packet(
    constants: Constants, channel: Any, time_price: float, power_price: float, packet: Any
) -> None:
    """Write a packet's best power, its airtime and its cost, which is ∞ if it cannot fit alone."""
    if constants.packet_size <= constants.slot_duration * channel["peak_rate"]:
        # The power that minimises the cost depends on ν/c, through the Lambert W function.
        price_ratio = price_ratio_of(time_price, power_price)
        power, rate = lambert_power(
            price_ratio, channel["gain"], channel["peak_rate"], channel["peak_power"]
        )
        airtime = constants.packet_size / rate
        packet["power"] = power
        packet["airtime"] = airtime
        packet["cost"] = packet_cost(time_price, power_price, power, airtime)
    else:
        packet["power"] = 0.0
        packet["airtime"] = 0.0
        packet["cost"] = math.inf


@numba_helper
def _mean_airtime(
    constants: Constants,
    problem: _Problem,
    slot: int,
    time_price: float,
    use_weight: float,
    demand: Demand,
) -> float:
    """The mean airtime Σ p[d]·μ of the packets that are worth sending in a slot, at the price ν.

    It also writes the slot's `demand.packet_costs`, and adds the packets' expected use, multiplied
    by `use_weight`, to `demand.use`.
    """
    reception = problem.reception
    waiting = problem.waiting
    prices = problem.prices[slot]
    power_price = power_price_of(prices, constants)
    total_airtime = 0.0
    for user in range(constants.n_rt):
        packet_by_option = demand.packet_costs[slot, user]
        use = demand.use[slot, user]
        state = waiting.rows[slot, user]
        reception_chances = reception.chances[reception.rows[slot, user]]
        for option in range(len(packet_by_option)):
            channel = problem.channels[user, option]
            _price_packet(constants, channel, time_price, power_price, packet_by_option[option])

        for column in range(waiting.shares.shape[1]):  # for packets with d = column + 1 slots left
            worth = prices[user] * (1 - waiting.shares[state, column])  # y − V[d−1]
            surplus, option = best_option(reception_chances, packet_by_option, worth)
            if surplus <= 0:
                break  # Packets with more slots left have an even smaller surplus.
            waiting_chance = waiting.chances[state, column]
            packet = packet_by_option[option]
            total_airtime += waiting_chance * packet["airtime"]
            sent = use_weight * waiting_chance
            use["sent"] += sent
            use["received"] += sent * reception_chances[option]
            use["airtime"] += sent * packet["airtime"]
            use["energy"] += sent * packet["airtime"] * packet["power"]
    return total_airtime


@numba_small_helper
def _clear_use(uses: Records) -> None:
    for use in uses:
        use["sent"] = 0.0
        use["received"] = 0.0
        use["airtime"] = 0.0
        use["energy"] = 0.0


@numba_small_helper
def _next_price(low: float, high: float, root_position: float) -> float:
    """The next price to try. The root is estimated at `root_position`: 0 is `low`, 1 is `high`."""
    if low > high / _WIDE_RATIO:
        # Demand is roughly linear in ln ν, so interpolate geometrically. Staying within the middle
        # 60% of the interval guarantees that it shrinks.
        exponent = min(max(root_position, 0.2), 0.8)
        return float(low * (high / low) ** exponent)
    return high / _COARSE_DIVISOR  # The interval is too wide to interpolate, and `low` may be 0.


@numba_kernel
def _price_time(
    constants: Constants, link_array: Floats, reports: Floats, problem: _Problem, demand: Demand
) -> None:
    """Raise each slot's price of time until the mean demand fits, and write both into `demand`."""
    duration = constants.slot_duration
    for slot in range(len(reports)):
        low = demand.time_prices[slot]  # the lowest ν allowed, which the caller has filled in
        high = _prepare_search(
            constants, tables_of(constants, link_array), reports[slot], problem, slot
        )
        # Record the use at the lowest price in `demand`. If it fits, the slot needs no search.
        airtime_at_low = _mean_airtime(constants, problem, slot, low, _RECORD_ALL, demand)
        airtime_at_high = 0.0
        if airtime_at_low <= duration:
            continue

        # Narrow the bracket. The demand overruns the slot at `low`, and fits at `high`.
        _clear_use(demand.use[slot])
        for _ in range(_MAX_STEPS):
            root_position = (airtime_at_low - duration) / (airtime_at_low - airtime_at_high)
            price = _next_price(low, high, root_position)
            airtime = _mean_airtime(constants, problem, slot, price, _RECORD_NOTHING, demand)
            if airtime > duration:
                low = price
                airtime_at_low = airtime
            else:
                high = price
                airtime_at_high = airtime
            idle_share = 1 - airtime_at_high / duration
            # The dual function is convex in ν, with the slope T·idle_share at `high`. Its minimum
            # is in the bracket, so it is at most slope × width lower. Here that is divided by T.
            dual_error = (high - low) * idle_share
            if dual_error <= _TOLERANCE * high:
                break

        # Demand jumps at the price where a packet stops being worth sending. Mix the demands at the
        # two ends of the bracket, so that their mean airtime exactly fills the slot.
        weight_of_low = (duration - airtime_at_high) / (airtime_at_low - airtime_at_high)
        _mean_airtime(constants, problem, slot, low, weight_of_low, demand)
        _mean_airtime(constants, problem, slot, high, 1 - weight_of_low, demand)
        demand.time_prices[slot] = high


def mean_demand(
    constants: Constants,
    link: Floats,
    reports: Floats,
    reception: Reception,
    floors: Floats,
    prices: Floats,
    waiting: Waiting,
) -> Demand:
    """For each slot, the lowest ν ≥ its floor at which Σ p[d]·μ ≤ T, and the demand at that ν.

    A slot's floor is the value per unit of time of serving its best non-real-time user.
    `reports` has the shape (slots, users), `floors` the shape (slots,), and `prices` the shape
    (slots, users + 1): each user's y, then c·T. `link` packs the link's back-offs, rates and SNRs
    into one array, which `tables_of` unpacks.
    """
    n_slots, n_users = reports.shape
    n_options = reception.factors.shape[1]
    demand = Demand(
        time_prices=floors.copy(),
        packet_costs=np.empty((n_slots, constants.n_rt, n_options), PACKET),
        use=np.zeros((n_slots, constants.n_rt), _USE),
    )

    def price_slots(slots: slice) -> None:
        problem = _Problem(
            prices=prices[slots],
            reception=reception.part(slots),
            waiting=waiting._replace(rows=waiting.rows[slots]),
            channels=np.empty((constants.n_rt, n_options), _CHANNEL),
        )
        demand_in_slots = Demand._make(array[slots] for array in demand)
        _price_time(constants, link, reports[slots], problem, demand_in_slots)

    split_over_threads(price_slots, n_slots, n_users)
    return demand


@numba_kernel
def _choose_for_blocks(
    reception: Reception, packets: Records, prices: Floats, waiting: Waiting, options: Integers
) -> None:
    """Write the option in which each user's waiting packets have the largest total surplus."""
    for slot in range(len(options)):
        for user in range(options.shape[1]):
            reception_chances = reception.chances[reception.rows[slot, user]]
            state = waiting.rows[slot, user]
            best_merit = -math.inf
            for option in range(len(reception_chances)):
                cost = packets[slot, user, option]["cost"]
                expected_price = reception_chances[option] * prices[slot, user]  # s·y
                total_surplus = 0.0
                largest_surplus = -math.inf
                for column in range(waiting.shares.shape[1]):
                    is_waiting = waiting.chances[state, column] > 0
                    if is_waiting:
                        expected_worth = expected_price * (1 - waiting.shares[state, column])
                        surplus = expected_worth - cost
                        total_surplus += max(surplus, 0.0)
                        largest_surplus = max(largest_surplus, surplus)

                # If no packet has a positive surplus, choose the option with the smallest loss, in
                # case the packet is sent in leftover time.
                merit = total_surplus if total_surplus > 0 else largest_surplus
                if merit > best_merit:
                    best_merit = merit
                    options[slot, user] = option


def block_options(
    reception: Reception, packets: Records, prices: Floats, waiting: Waiting
) -> Integers:
    """Return each RT user's best option, (slots, RT users), if its packets are sent as one block.

    All the packets of a block share one option. Here the waiting packets are known, so each p[d] is
    0 or 1. `packets` is `Demand.packet_costs`, and `prices` is as in `mean_demand`.
    """
    options = np.zeros(waiting.rows.shape, np.int64)
    _choose_for_blocks(reception, packets, prices, waiting, options)
    return options
