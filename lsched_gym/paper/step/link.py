"""The link model within a step: back-offs, a table of allowed rates, and lost blocks.

The scheduler sees only a report of each user's channel gain. It lowers the report by a safety
margin, the back-off, and transmits at a rate that this "assumed gain" supports. The block (all data
sent to one user in the slot) is lost if the assumed gain exceeds the "decodable gain", which is
hidden from the scheduler. With a table of modulation and coding schemes (MCS), only the table's
rates can be used. The "ideal link" has no back-offs, table or losses. See docs/4-reference/cell.md,
"The link".

A scenario's back-offs and MCS table are stored as one "link array", from `new_link_array`.
`LinkTables` names its rows.
"""

from typing import NamedTuple

import numpy as np

from ...numerics import Floats, Integers
from ...numerics.compiler import numba_helper, numba_kernel, numba_small_helper
from ...numerics.logarithm import log1p
from .power import rate_at
from .records import Constants, Outcomes, SlotState, slot_state_of

_ROUNDING = 1e-12  # relative tolerance when an SNR is compared with an MCS entry's SNR


class LinkTables(NamedTuple):
    """The three rows of a scenario's link array. All three are empty on the ideal link."""

    factors: Floats  # what each back-off multiplies the report by
    rates: Floats  # the rates of the MCS table in nats, in ascending order
    snrs: Floats  # the SNR that each rate needs, e^rate − 1


def new_link_array(factors: Floats, rates: Floats) -> Floats:
    """The `LinkTables` as one array of three rows, which are padded with zeros."""
    array = np.zeros((3, max(len(factors), len(rates))))
    array[0, : len(factors)] = factors
    array[1, : len(rates)] = rates
    array[2, : len(rates)] = np.expm1(rates)
    return array


@numba_small_helper
def tables_of(constants: Constants, array: Floats) -> LinkTables:
    """Name the rows of a link array, without their padding."""
    factors = array[0, : constants.n_backoffs]
    rates = array[1, : constants.n_mcs]
    snrs = array[2, : constants.n_mcs]
    return LinkTables(factors, rates, snrs)


@numba_small_helper
def count_below(values: Floats, limit: float) -> int:
    """The number of entries of the ascending `values` that are below `limit`, by bisection."""
    low = 0
    high = len(values)
    while low < high:
        middle = (low + high) // 2
        if values[middle] < limit:
            low = middle + 1
        else:
            high = middle
    return low


@numba_helper
def rounded_to_table(
    tables: LinkTables, max_power: float, power: float, gain: float, upwards: bool
) -> tuple[float, float]:
    """Round the rate that `power` achieves on `gain` up or down to an MCS entry.

    Returns the power that the entry needs and its rate, or (0, 0) if there is no such entry.
    Rounding up stops at the highest entry that `max_power` can reach.
    """
    # The tolerance lets an entry match an SNR that differs from its own only by rounding errors.
    snr = power * gain
    if upwards and power > 0:  # a user with no power stays silent
        peak_snr = max_power * gain
        n_reachable = count_below(tables.snrs, peak_snr * (1 + _ROUNDING))
        first_at_or_above = count_below(tables.snrs, snr * (1 - _ROUNDING))
        entry = min(first_at_or_above, n_reachable - 1)
    else:
        n_supported = count_below(tables.snrs, snr * (1 + _ROUNDING))
        entry = n_supported - 1  # the highest of them
    if entry < 0:
        return 0.0, 0.0
    needed_power = tables.snrs[entry] / gain  # the tolerance can put it just above `max_power`
    return min(needed_power, max_power), tables.rates[entry]


@numba_small_helper
def power_and_rate(
    constants: Constants, tables: LinkTables, power: float, gain: float, upwards: bool
) -> tuple[float, float]:
    """The power actually used and its rate: rounded to an MCS entry if the link has a table."""
    if constants.n_mcs:
        return rounded_to_table(tables, constants.max_power, power, gain, upwards)
    return power, rate_at(power, gain)  # ln(1 + power × gain)


@numba_small_helper
def peak_of(constants: Constants, tables: LinkTables, gain: float) -> tuple[float, float]:
    """The power and rate of the fastest transmission that this gain supports."""
    max_power = constants.max_power
    if constants.n_mcs:
        return rounded_to_table(tables, max_power, max_power, gain, upwards=False)
    # The same formula as `rate_at`, but with a logarithm that compiles to vector instructions.
    return max_power, log1p(max_power * gain)


@numba_small_helper
def assume_gains(
    constants: Constants, tables: LinkTables, backoffs: Floats, slot: SlotState
) -> None:
    """Write each user's assumed gain, and the highest rate that it supports, into `slot`.

    `backoffs` holds each user's index into `tables.factors`. The indices are floats, because the
    step keeps them in one float array with the slot's other results.
    """
    for user in range(len(backoffs)):
        gain = slot.reports[user] * tables.factors[int(backoffs[user])]
        slot.assumed_gains[user] = gain
        _, peak_rate = peak_of(constants, tables, gain)
        slot.assumed_rates[user] = peak_rate


@numba_small_helper
def transmit(constants: Constants, slot: SlotState, outcome: Outcomes) -> None:
    """Decide which blocks are received, and write the result into `outcome` and the ACK flags.

    A block is received if the decodable gain is at least the assumed gain.
    """
    # Start with everything received. The second loop then sets the lost blocks to 0.
    for user in range(len(outcome.sent)):
        outcome.received[user] = outcome.sent[user]

    # On the ideal link `slot.decodable` is empty, so this loop does nothing.
    for user in range(len(slot.decodable)):
        is_sent = outcome.sent[user] > 0
        is_lost = slot.decodable[user] < slot.assumed_gains[user]
        # Zero a lost block and keep any other. Writing in both cases lets this compile without a
        # branch, as does `&` in place of `and`.
        outcome.received[user] = 0.0 if is_lost else outcome.received[user]
        is_error = is_sent & is_lost
        outcome.block_errors[user] = is_error
        slot.nacks[user] = is_error
        slot.acks[user] = is_sent & (not is_lost)


@numba_kernel
def _assume_in_rows(
    constants: Constants, link_array: Floats, backoffs: Floats, states: Floats
) -> None:
    for row in range(len(states)):
        slot = slot_state_of(constants, states[row])
        assume_gains(constants, tables_of(constants, link_array), backoffs[row], slot)


def write_assumed_gains(
    constants: Constants, link_array: Floats, slots: SlotState, backoffs: Integers
) -> None:
    """Write the assumed gains and rates into a batch of slot states.

    `backoffs` holds the indices of the chosen back-offs, as (states, users).
    """
    flat_states = slots.values  # one row for each state; the named fields are views of it
    _assume_in_rows(constants, link_array, backoffs.astype(np.float64), flat_states)


@numba_kernel
def _write_usable_rates(
    constants: Constants, link_array: Floats, gains: Floats, peak_rates: Floats
) -> None:
    for index in range(len(gains)):
        _, peak_rate = peak_of(constants, tables_of(constants, link_array), gains[index])
        peak_rates[index] = peak_rate


def usable_rates(constants: Constants, link_array: Floats, gains: Floats) -> Floats:
    """The peak rates on these gains; with an MCS table, the highest entries that they support."""
    flat_peak_rates = np.empty(gains.size)
    _write_usable_rates(constants, link_array, gains.ravel(), flat_peak_rates)
    return flat_peak_rates.reshape(gains.shape)
