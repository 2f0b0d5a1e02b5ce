"""Choose each user's back-off, for the throughput bound and for agents that know the link model.

An "option" is one back-off: the factor by which the reported channel gain is multiplied before a
rate is chosen, and the probability p that a block sent at that rate is received. The ideal link has
one option, with both equal to 1. A real-time (RT) packet takes the option with the largest surplus,
which is its expected value less its cost. A non-real-time (NRT) user takes the option with the
largest objective per unit of airtime. See docs/5-background/bounds.md, "A link".
"""

from typing import NamedTuple

import numpy as np

from ....numerics import Floats, Integers, Records
from ....numerics.compiler import numba_kernel, numba_small_helper
from ....numerics.threads import split_over_threads
from ..link import peak_of, tables_of
from ..power import power_price_of, water_filling
from ..records import Constants

# What it takes to send one RT packet with one option. The cost is that of its airtime and energy at
# the slot's prices (Lagrange multipliers), or ∞ if the packet alone would overrun the slot.
PACKET = np.dtype([("cost", float), ("airtime", float), ("power", float)])
_IDEAL_TABLE = np.ones((1, 1))  # one row with one option


class Reception(NamedTuple):
    """Each user's options in each slot, as rows of two look-up tables.

    The row depends on the user's link and on its reported gain in that slot.
    """

    rows: Integers  # (slots, users) which row of `factors` and `chances` applies
    factors: Floats  # (rows, options) what the report is multiplied by
    chances: Floats  # (rows, options) p, the chance that the block is received

    def part(self, slots: slice) -> "Reception":
        """The options of the selected slots. The two tables are shared, not copied."""
        return self._replace(rows=self.rows[slots])


def certain_reception(shape: tuple[int, ...]) -> Reception:
    """The ideal link's one option, for the `shape` (slots, users)."""
    return Reception(np.zeros(shape, np.int64), _IDEAL_TABLE, _IDEAL_TABLE)


@numba_small_helper
def best_option(chances: Floats, packet_by_option: Records, worth: float) -> tuple[float, int]:
    """The largest surplus p·worth − cost, which may be below 0, and the option that has it.

    `worth` is the value of delivering the packet. `chances` (p) and `packet_by_option` (`PACKET`
    records) have an entry for each option.
    """
    best_surplus = chances[0] * worth - packet_by_option[0]["cost"]
    choice = 0
    for option in range(1, len(chances)):
        surplus = chances[option] * worth - packet_by_option[option]["cost"]
        if surplus > best_surplus:
            best_surplus = surplus
            choice = option
    return best_surplus, choice


@numba_kernel
def _write_surpluses(
    reception: Reception, packets: Records, worths: Floats, surpluses: Floats, options: Integers
) -> None:
    for slot in range(len(worths)):
        for user in range(worths.shape[1]):
            chances = reception.chances[reception.rows[slot, user]]
            surplus, option = best_option(chances, packets[slot, user], worths[slot, user])
            options[slot, user] = option
            surpluses[slot, user] = max(surplus, 0.0)


def best_surpluses(
    reception: Reception, packets: Records, worths: Floats
) -> tuple[Floats, Integers]:
    """Return each RT packet's largest surplus, and the option that has it.

    `worths` is the value of delivering a packet now: the Lagrange multiplier of the user's delivery
    target, less the value of keeping the packet for a later slot. A packet that is best kept has
    the surplus 0. `packets` holds `PACKET` records in the shape (slots, RT users, options), while
    `worths` and both results have the shape (slots, RT users).
    """
    surpluses = np.empty(worths.shape)
    options = np.empty(worths.shape, np.int64)
    _write_surpluses(reception, packets, np.ascontiguousarray(worths), surpluses, options)
    return surpluses, options


class NrtOptions(NamedTuple):
    """Each NRT user's best option, in arrays of the shape (slots, NRT users).

    The best option has the largest Ψ = p·w·R − c·P, which is what serving the user is worth per
    unit of airtime. Here w is the user's weight in the objective, R its rate, P its power, and c
    the price of power.
    """

    options: Integers
    worths: Floats  # Ψ
    power: Floats


@numba_kernel
def _choose_nrt_options(
    constants: Constants,
    link: Floats,
    reports: Floats,
    reception: Reception,
    weights: Floats,
    best: NrtOptions,
) -> None:
    """Fill the zeroed `best`. A user with no option of positive worth keeps its zeros."""
    tables = tables_of(constants, link)
    for slot in range(len(reports)):
        power_price = power_price_of(weights[slot], constants)
        for nrt_index in range(constants.n_nrt):
            user = constants.n_rt + nrt_index
            factors = reception.factors[reception.rows[slot, user]]
            chances = reception.chances[reception.rows[slot, user]]
            for option in range(len(factors)):
                gain = reports[slot, user] * factors[option]
                expected_weight = weights[slot, user] * chances[option]  # p·w
                peak_power, peak_rate = peak_of(constants, tables, gain)
                worth_if_power_is_free = expected_weight * peak_rate  # an upper bound on Ψ
                if worth_if_power_is_free > best.worths[slot, nrt_index]:
                    power, worth = water_filling(expected_weight, gain, power_price, peak_power)
                    if worth > best.worths[slot, nrt_index]:
                        best.options[slot, nrt_index] = option
                        best.power[slot, nrt_index] = power
                        best.worths[slot, nrt_index] = worth


def best_nrt_options(
    constants: Constants, link: Floats, reports: Floats, reception: Reception, weights: Floats
) -> NrtOptions:
    """Find each NRT user's best option in each slot.

    Args:
        constants: The scenario's constants, such as the slot's duration T.
        link: The link's back-offs, rates and SNRs in one array, which `tables_of` unpacks.
        reports: The reported channel gains, as (slots, users).
        reception: Each user's options in each slot.
        weights: (slots, users + 1). Each user's weight w, followed by the weight X of the
            average-power constraint. X sets the price of power, c = X/T.
    """
    n_slots, n_users = reports.shape
    shape = (n_slots, constants.n_nrt)
    best = NrtOptions(np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape))

    def choose(slots: slice) -> None:
        best_in_slots = NrtOptions._make(array[slots] for array in best)
        _choose_nrt_options(
            constants, link, reports[slots], reception.part(slots), weights[slots], best_in_slots
        )

    split_over_threads(choose, n_rows=n_slots, work_per_row=n_users)
    return best
