"""The ways in which a block can be sent, for those who know the chances of reception.

An option is a back-off: the factor that turns a report into the assumed gain, and the chance that
a block on that gain is received. The ideal link has one option, with both equal to 1.
"""

from typing import NamedTuple

import numpy as np

from ....numerics import Floats, Integers, Records
from ....numerics.compiler import kernel, small_routine
from ....numerics.threads import over_rows
from ..link import peak_of, tables_of
from ..power import power_price_of, water_filling
from ..records import Cell

# What one RT packet takes in one option, at a slot's prices. The cost is ∞ if it cannot fit alone.
PACKET = np.dtype([("cost", float), ("airtime", float), ("power", float)])
_ONE = np.ones((1, 1))


class Reception(NamedTuple):
    rows: Integers  # by slot and user, a row of the two tables
    factors: Floats  # rows × options
    chances: Floats

    def part(self, slots: slice) -> "Reception":
        return self._replace(rows=self.rows[slots])


def certain_reception(shape: tuple[int, ...]) -> Reception:
    return Reception(np.zeros(shape, np.int64), _ONE, _ONE)


@small_routine
def best_option(chances: Floats, packets: Records, worth: float) -> tuple[float, int]:
    """The largest p·worth − cost, which may be below 0, and the option that has it."""
    best, chosen = chances[0] * worth - packets[0]["cost"], 0
    for option in range(1, len(chances)):
        surplus = chances[option] * worth - packets[option]["cost"]
        best, chosen = (surplus, option) if surplus > best else (best, chosen)
    return best, chosen


@kernel
def _write_surpluses(
    reception: Reception, packets: Records, worths: Floats, surpluses: Floats, options: Integers
) -> None:
    for row in range(len(worths)):
        for user in range(worths.shape[1]):
            chances = reception.chances[reception.rows[row, user]]
            surplus, options[row, user] = best_option(
                chances, packets[row, user], worths[row, user]
            )
            surpluses[row, user] = max(surplus, 0.0)


def best_surpluses(
    reception: Reception, packets: Records, worths: Floats
) -> tuple[Floats, Integers]:
    """By slot and RT user, what sending a packet gains over keeping it, and in which option.

    `worths` are y less the worth of keeping the packet. A packet that is best kept gains 0.
    """
    surpluses, options = np.empty(worths.shape), np.empty(worths.shape, np.int64)
    _write_surpluses(reception, packets, np.ascontiguousarray(worths), surpluses, options)
    return surpluses, options


class NrtOptions(NamedTuple):
    """By slot and NRT user, the option with the largest Ψ at the weight p·w."""

    options: Integers
    worths: Floats  # Ψ
    power: Floats


@kernel
def _choose_nrt_options(
    cell: Cell,
    link: Floats,
    reports: Floats,
    reception: Reception,
    weights: Floats,
    out: NrtOptions,
) -> None:
    tables = tables_of(cell, link)
    for row in range(len(reports)):
        power_price = power_price_of(weights[row], cell)
        for member in range(cell.n_nrt):
            user = cell.n_rt + member
            factors = reception.factors[reception.rows[row, user]]
            chances = reception.chances[reception.rows[row, user]]
            for option in range(len(factors)):
                gain, weight = (
                    reports[row, user] * factors[option],
                    weights[row, user] * chances[option],
                )
                limit, peak_rate = peak_of(cell, tables, gain)
                if weight * peak_rate > out.worths[row, member]:
                    power, worth = water_filling(weight, gain, power_price, limit)
                    if worth > out.worths[row, member]:
                        out.options[row, member], out.power[row, member] = option, power
                        out.worths[row, member] = worth


def best_nrt_options(
    cell: Cell, link: Floats, reports: Floats, reception: Reception, weights: Floats
) -> NrtOptions:
    """`weights` have a row for each slot."""
    shape = len(reports), cell.n_nrt
    best = NrtOptions(np.zeros(shape, np.int64), *np.zeros((2, *shape)))

    def choose(rows: slice) -> None:
        out = NrtOptions._make(each[rows] for each in best)
        _choose_nrt_options(cell, link, reports[rows], reception.part(rows), weights[rows], out)

    over_rows(choose, *reports.shape)
    return best
