"""The price of time at which the mean demand of RT packets fits a slot.

A packet with d slots left is sent if p·(y − V[d−1]) > cost(ν) in some option, where V[d−1] is the
worth of keeping it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ....numerics import Floats, Integers, Records
from ....numerics.compiler import kernel, routine, small_routine
from ....numerics.threads import over_rows
from ..link import LinkTables, peak_of, tables_of
from ..power import lambert_power, packet_cost, power_price_of, price_ratio_of
from ..records import Cell
from .options import PACKET, Reception, best_option

_TOLERANCE = 1e-4  # any ν gives a bound, and ours raises it by at most this share of ν·T
_MAX_STEPS = 40
_CHANNEL = np.dtype([("gain", float), ("peak_power", float), ("peak_rate", float)])
_USE = np.dtype([("sent", float), ("received", float), ("airtime", float), ("energy", float)])


class Waiting(NamedTuple):
    """The tables have a column for each number of slots left, from 1 to the longest deadline."""

    rows: Integers  # by slot and RT user, a row of the two tables
    shares: Floats  # V[d−1]/y; 1 beyond a user's own deadline
    chances: Floats  # that such a packet waits


class Demand(NamedTuple):
    time_prices: Floats  # each slot's ν
    packets: Records  # by slot, RT user and option, at that price
    use: Records  # by slot and RT user, the means over what may wait


class _Problem(NamedTuple):
    prices: Floats  # a row for each slot
    reception: Reception
    waiting: Waiting
    channels: Records  # working space: one slot's, by RT user and option


@small_routine
def _assume_channels(
    cell: Cell, link: LinkTables, reports: Floats, problem: _Problem, row: int
) -> float:
    """Write a slot's channels. Returns a price of time at which no packet is worth sending."""
    highest = 0.0
    for user in range(cell.n_rt):
        factors = problem.reception.factors[problem.reception.rows[row, user]]
        for option in range(len(factors)):
            channel = problem.channels[user, option]
            channel["gain"] = reports[user] * factors[option]
            channel["peak_power"], channel["peak_rate"] = peak_of(cell, link, channel["gain"])
            highest = max(highest, problem.prices[row, user] * channel["peak_rate"])
    return 1.001 * highest / cell.packet_size


@small_routine
def _price_packet(
    cell: Cell, channel: Any, time_price: float, power_price: float, packet: Any
) -> None:
    packet["cost"], packet["airtime"], packet["power"] = math.inf, 0.0, 0.0
    if cell.packet_size <= cell.slot_duration * channel["peak_rate"]:
        ratio = price_ratio_of(time_price, power_price)
        power, rate = lambert_power(
            ratio, channel["gain"], channel["peak_rate"], channel["peak_power"]
        )
        packet["airtime"], packet["power"] = cell.packet_size / rate, power
        packet["cost"] = packet_cost(time_price, power_price, power, packet["airtime"])


@routine
def _mean_airtime(
    cell: Cell, problem: _Problem, row: int, time_price: float, share: float, out: Demand
) -> float:
    """Σ p[d]·μ at ν. Writes the slot's packets, and adds `share` of the demand to its use."""
    reception, waiting, prices = problem.reception, problem.waiting, problem.prices[row]
    power_price, total = power_price_of(prices, cell), 0.0
    for user in range(cell.n_rt):
        packets, use, state = out.packets[row, user], out.use[row, user], waiting.rows[row, user]
        chances = reception.chances[reception.rows[row, user]]
        for option in range(len(packets)):
            _price_packet(
                cell, problem.channels[user, option], time_price, power_price, packets[option]
            )
        for left in range(waiting.shares.shape[1]):
            surplus, option = best_option(
                chances, packets, prices[user] * (1 - waiting.shares[state, left])
            )
            if surplus <= 0:
                break  # a packet with more slots left is worth keeping all the more
            count, packet = waiting.chances[state, left], packets[option]
            total += count * packet["airtime"]
            use["sent"] += share * count
            use["received"] += share * count * chances[option]
            use["airtime"] += share * count * packet["airtime"]
            use["energy"] += share * count * packet["airtime"] * packet["power"]
    return total


@kernel
def _price_time(cell: Cell, link: Floats, reports: Floats, problem: _Problem, out: Demand) -> None:
    for row in range(len(reports)):
        low, high = (
            out.time_prices[row],
            _assume_channels(cell, tables_of(cell, link), reports[row], problem, row),
        )
        too_much, fitting = _mean_airtime(cell, problem, row, low, 1.0, out), 0.0
        if too_much <= cell.slot_duration:
            continue
        for use in out.use[row]:
            use["sent"] = use["received"] = use["airtime"] = use["energy"] = 0.0
        for _ in range(_MAX_STEPS):
            middle = high / 8
            if low > high / 64:  # demand falls about evenly with ln ν
                part = (too_much - cell.slot_duration) / (too_much - fitting)
                middle = low * (high / low) ** min(max(part, 0.2), 0.8)
            time = _mean_airtime(cell, problem, row, middle, 0.0, out)
            if time > cell.slot_duration:
                low, too_much = middle, time
            else:
                high, fitting = middle, time
            if (high - low) * (1 - fitting / cell.slot_duration) <= _TOLERANCE * high:
                break
        # Demand jumps where a packet stops being worth it; that one is sent in part.
        share = (cell.slot_duration - fitting) / (too_much - fitting)
        _mean_airtime(cell, problem, row, low, share, out)
        _mean_airtime(cell, problem, row, high, 1 - share, out)
        out.time_prices[row] = high


def mean_demand(
    cell: Cell,
    link: Floats,
    reports: Floats,
    reception: Reception,
    floors: Floats,
    prices: Floats,
    waiting: Waiting,
) -> Demand:
    """For each slot, the least ν from its floor Ψ upwards at which Σ p[d]·μ ≤ T."""
    shape = len(reports), cell.n_rt, reception.factors.shape[1]
    demand = Demand(floors.copy(), np.empty(shape, PACKET), np.zeros(shape[:2], _USE))

    def price_rows(rows: slice) -> None:
        own = prices[rows], reception.part(rows), waiting._replace(rows=waiting.rows[rows])
        problem = _Problem(*own, np.empty(shape[1:], _CHANNEL))
        _price_time(cell, link, reports[rows], problem, Demand._make(each[rows] for each in demand))

    over_rows(price_rows, *reports.shape)
    return demand


@kernel
def _choose_for_blocks(
    reception: Reception, packets: Records, prices: Floats, waiting: Waiting, options: Integers
) -> None:
    for row in range(len(options)):
        for user in range(options.shape[1]):
            chances, state = reception.chances[reception.rows[row, user]], waiting.rows[row, user]
            best = -math.inf
            for option in range(len(chances)):
                total_surplus, least_loss = 0.0, -math.inf
                for left in range(waiting.shares.shape[1]):
                    if waiting.chances[state, left] > 0:
                        worth = (
                            chances[option] * prices[row, user] * (1 - waiting.shares[state, left])
                        )
                        surplus = worth - packets[row, user, option]["cost"]
                        total_surplus, least_loss = (
                            total_surplus + max(surplus, 0.0),
                            max(least_loss, surplus),
                        )
                # If no packet is worth its cost, the least bad option serves for time left over.
                if (total := total_surplus if total_surplus > 0 else least_loss) > best:
                    best, options[row, user] = total, option


def block_options(
    reception: Reception, packets: Records, prices: Floats, waiting: Waiting
) -> Integers:
    """By slot and RT user, the one option that is best for all of its waiting packets together."""
    options = np.zeros(waiting.rows.shape, np.int64)
    _choose_for_blocks(reception, packets, prices, waiting, options)
    return options
