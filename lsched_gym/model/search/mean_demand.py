"""The price of time at which the mean demand of RT packets fits a slot, for the bound.

A packet with d slots left is sent if y − cost(ν) > V[d−1]. For each RT user, `values` holds
V[0], V[1], …, and `totals[k]` is the mean number of its packets that have at most k slots left.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler import formula, kernel, routine
from ..numerics.threads import over_rows
from ..records import Cell, Floats
from ..step.power import lambert_power, packet_cost, power_price_of, price_ratio_of

_TOLERANCE = 5e-4  # of ν; any ν gives a bound, and this one raises it by under 1e-4
_MAX_STEPS = 40


class Waiting(NamedTuple):
    values: Floats  # RT users × D; infinite beyond a user's own deadline
    totals: Floats  # RT users × (D + 1)


class Demand(NamedTuple):
    """Each slot's ν; then, for each slot and RT user, a packet's terms at that price."""

    time_prices: Floats
    surplus: Floats  # y − cost, or −∞ if the packet cannot fit the slot alone
    airtime: Floats
    power: Floats
    sent: Floats  # the mean number of packets


@formula
def _count_below(values: Floats, surplus: float) -> int:
    low, high = 0, len(values)
    while low < high:
        middle = (low + high) // 2
        if values[middle] < surplus:
            low = middle + 1
        else:
            high = middle
    return low


@routine
def _mean_airtime(
    cell: Cell,
    channels: tuple[Floats, Floats],
    prices: Floats,
    waiting: Waiting,
    time_price: float,
    share: float,
    terms: tuple[Floats, Floats, Floats, Floats],
) -> float:
    """Σ p[d]·μ at ν. Writes a slot's terms, and adds `share` of the packets to those sent."""
    gains, peak_rates = channels
    surplus, airtime, power, sent = terms
    power_price = power_price_of(prices, cell)
    price_ratio = price_ratio_of(time_price, power_price)
    total = 0.0
    for user in range(cell.n_rt):
        surplus[user], airtime[user], power[user] = -math.inf, 0.0, 0.0
        if cell.packet_size / peak_rates[user] <= cell.slot_duration:
            level, rate = lambert_power(price_ratio, gains[user], peak_rates[user], cell.max_power)
            time = cell.packet_size / rate
            surplus[user] = prices[user] - packet_cost(time_price, power_price, level, time)
            airtime[user], power[user] = time, level
            packets = waiting.totals[user, _count_below(waiting.values[user], surplus[user])]
            sent[user] += share * packets
            total += packets * time
    return total


@kernel
def _price_time(
    cell: Cell,
    gains: Floats,
    peak_rates: Floats,
    prices: Floats,
    waiting: Waiting,
    out: Demand,
) -> None:
    for row in range(len(gains)):
        channels = gains[row], peak_rates[row]
        terms = out.surplus[row], out.airtime[row], out.power[row], out.sent[row]
        low = out.time_prices[row]
        too_much = _mean_airtime(cell, channels, prices, waiting, low, 1.0, terms)
        if too_much <= cell.slot_duration:
            continue
        high = fitting = 0.0  # no packet is worth the price `high`
        for user in range(cell.n_rt):
            high = max(high, 1.001 * prices[user] * peak_rates[row, user] / cell.packet_size)
            out.sent[row, user] = 0
        for _ in range(_MAX_STEPS):
            middle = math.sqrt(low * high) if low > high / 64 else high / 8
            time = _mean_airtime(cell, channels, prices, waiting, middle, 0.0, terms)
            if time > cell.slot_duration:
                low, too_much = middle, time
            else:
                high, fitting = middle, time
            if high - low <= _TOLERANCE * high:
                break
        # Demand jumps where a packet stops being worth it; that one is sent in part.
        share = (cell.slot_duration - fitting) / (too_much - fitting)
        _mean_airtime(cell, channels, prices, waiting, low, share, terms)
        _mean_airtime(cell, channels, prices, waiting, high, 1 - share, terms)
        out.time_prices[row] = high


def mean_demand(
    cell: Cell,
    gains: Floats,
    peak_rates: Floats,
    floors: Floats,
    prices: Floats,
    waiting: Waiting,
) -> Demand:
    """For each slot, the least ν from its floor Ψ upwards at which Σ p[d]·μ ≤ T."""
    demand = Demand(floors.copy(), *np.zeros((4, len(gains), cell.n_rt)))

    def price_rows(rows: slice) -> None:
        part = Demand._make(each[rows] for each in demand)
        _price_time(cell, gains[rows], peak_rates[rows], prices, waiting, part)

    over_rows(price_rows, *gains.shape)
    return demand
