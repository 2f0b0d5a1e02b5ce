"""The compiled step of the slicing environment: a *period* of slots, at fixed shares of the band.

A *slice* is a group of users. In each slot it gets a *quota* of sub-bands. Within the quota,
real-time (RT) users are served first, earliest deadline first. Then non-real-time (NRT) users are
served by the highest *bid*: fairness weight × spectral efficiency. A *debt* is an RT user's virtual
queue. See docs/3-environments/slicing.md.

`dynamics.py` plays each slot. There is one cell. `row` is an environment's index in the batch,
`scenario` is the index of its scenario, and `link` is that scenario's record of radio constants.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...numerics import Floats, Integers, Observations
from ...numerics.compiler import numba_helper, numba_kernel, numba_small_helper, python_and_numba
from ...numerics.rows import copy_row, cut
from . import by_weights, dynamics
from .allocate import N_SCRATCH_VECTORS, Bidders, Quotas, share_out, share_out_the_rest
from .link import REPEAT_SHARE, attenuation, efficiency, power_of
from .pattern_search import Choices, fill_efficiencies
from .records import (
    PRICED_REWARD,
    SEEN_PACKETS,
    THROUGHPUT_REWARD,
    Outcome,
    Sizes,
    Slot,
    outcome_of,
    slot_state_of,
)

SHOWN_PERIODS = 100  # the number of recent periods in a rendered image
MOST_OBSERVED_SHARE = 4.0  # the cap on a slice's observed loads, where 1 fills the whole band
OBSERVED_DEBT_UNIT = 100.0  # debts are observed in this unit
_LEAST_EFFICIENCY = 0.1  # a floor, so that a user in a deep fade has a finite demand
_ROUNDING = 1e-9  # keeps floating-point error from holding back a whole sub-band of a quota

# The constants of one scenario.
SLICING = np.dtype(
    [
        ("period", "i8"),  # the slots of a step
        ("lends", "?"),  # whether sub-bands that a slice does not need go to the others
        ("demand_weight", "f8"),  # the weight of the latest slot in the recent demand
        ("reward_unit", "f8"),  # the Mbit/s that make a reward of 1
    ]
)

# An index into `Period.rewards`, for the throughput less a fixed price per missed packet. The other
# two indices are THROUGHPUT_REWARD, and PRICED_REWARD, which penalises the growth of the debts.
FIXED_PRICE_REWARD = 2


class Period(NamedTuple):
    """Named views of the results of a period, which sum those of its slots."""

    rewards: Floats  # (3,)
    delivered_bits: Floats  # (users,)
    block_errors: Floats  # (users,)
    rt_served: Floats  # (n_rt,) packets
    rt_missed: Floats  # (n_rt,) packets
    costs: Floats  # (n_rt,) constraint costs: delivery target × (served + missed) − served
    shares: Floats  # (slices,) the shares of the band that the action gave
    used: Floats  # (slices,) the shares of the band that were used


@python_and_numba
def period_of(sizes: Sizes, n_slices: int, rows: Any) -> Period:
    """Cut a period's outcome row, or an array (…, entries) of them, into named views."""
    rewards, start = cut(rows, 0, 3)  # a view of 3 entries, and where the next part starts
    delivered_bits, start = cut(rows, start, sizes.n_users)
    block_errors, start = cut(rows, start, sizes.n_users)
    rt_served, start = cut(rows, start, sizes.n_rt)
    rt_missed, start = cut(rows, start, sizes.n_rt)
    costs, start = cut(rows, start, sizes.n_rt)
    shares, start = cut(rows, start, n_slices)
    used, start = cut(rows, start, n_slices)
    return Period(rewards, delivered_bits, block_errors, rt_served, rt_missed, costs, shares, used)


class Slices(NamedTuple):
    """The arrays that slicing adds to a `dynamics.Batch`."""

    constants: Any  # (scenarios,) of dtype `SLICING`
    user_slices: Integers  # (scenarios, users) the index of each user's slice
    miss_penalties: Floats  # (scenarios, RT users) the fixed price of a miss, in reward
    credits: Floats  # (environments, slices) the sub-bands that a slice is owed
    demands: Floats  # (environments, slices) the running mean of the sub-bands that arrivals need
    used: Floats  # (environments, slices) the share of the band that was used in the last period
    n_played: Integers  # (environments,) the slots of this period that are already played
    quotas: Integers  # (slices,) scratch space
    action: Integers  # (2 × sub-bands,) scratch space for a slot's users and power levels
    # (period, environments, entries) each slot's outcome and the state after it. Unless evaluation
    # needs them, `outcomes` has room for one slot and `next_states` for none.
    outcomes: Floats
    next_states: Floats


@numba_small_helper
def _fill_quotas(shares: Floats, n_subbands: int, credits: Floats, quotas: Integers) -> None:
    """Give each slice the whole sub-bands that it is owed, and carry the fractions over.

    If the carried fractions make more sub-bands due than there are, those owed most come first.
    """
    for index in range(len(shares)):
        credits[index] += shares[index] * n_subbands
        quotas[index] = 0
    for _ in range(n_subbands):
        most_owed = np.argmax(credits)
        if credits[most_owed] < 1 - _ROUNDING:
            return
        credits[most_owed] -= 1
        quotas[most_owed] += 1


@numba_small_helper
def _fill_bidders(slot: Slot, users: Any, bidders: Bidders) -> None:
    """Set each user's weight, which is 0 if it needs nothing, and its rank.

    Lower ranks are served first. An RT user's rank is the number of slots left to its deadline.
    """
    for user in range(len(users)):
        bidders.weights[user] = slot.weights[user] if bidders.needs[user] > 0 else 0.0
        rt_index = users[user]["rt"]
        if rt_index < 0:  # an NRT user
            bidders.ranks[user] = np.inf
        elif slot.repeat_slots[user] > 0:  # a lost block is due for retransmission
            bidders.ranks[user] = slot.repeat_slots[user]  # the slots left to that block's deadline
        else:
            oldest_packet = rt_index * SEEN_PACKETS  # the array has SEEN_PACKETS entries per user
            bidders.ranks[user] = slot.packet_slots_left[oldest_packet]


@numba_helper
def _allocate(
    sizes: Sizes,
    batch: dynamics.Batch,
    tables: by_weights.Tables,
    slices: Slices,
    row: int,
    shares: Floats,
) -> None:
    """Write this slot's users and power levels into `slices.action`."""
    scenario = batch.scenario_indices[row]
    link = batch.links[scenario]
    slot = slot_state_of(sizes, batch.states[row])
    slices.action[:] = 0
    elements = dynamics.slot_elements(sizes, link, slot)  # resource elements per sub-band
    if elements == 0:  # an uplink slot has no sub-bands to share
        return

    # Three (users,) views of the last rows of the scratch array `tables.space`.
    weights, needs, ranks = by_weights.bidder_rows(tables, sizes.n_users)
    for user in range(sizes.n_users):
        needs[user] = dynamics.needed_bits(slot, user)
    bidders = Bidders(weights, ranks, slot.mean_rates, needs, slot.margins_db)
    _fill_bidders(slot, batch.users[scenario], bidders)

    # Predict each user's spectral efficiency on each sub-band, for each *pattern*: a power level or
    # silence. SNRs are reported for full power, so each pattern scales them by a factor.
    only_cluster = 0  # the single cell
    snr_factors = tables.attenuations[scenario, only_cluster]  # (patterns, users)
    fill_efficiencies(link, snr_factors, slot.reports, weights, tables.efficiencies)
    patterns = tables.patterns[scenario]
    choices = Choices(patterns, tables.efficiencies, slot.reports, batch.interference[scenario])

    _fill_quotas(shares, sizes.n_subbands, slices.credits[row], slices.quotas)
    quotas = Quotas(slices.user_slices[scenario], slices.quotas)
    scratch = tables.space[:N_SCRATCH_VECTORS]  # the first rows, which are free for `share_out`
    users = slices.action[: sizes.n_subbands]
    levels = slices.action[sizes.n_subbands :]
    # Write each sub-band's user and power level, and count down the quotas.
    share_out(link, elements, choices, bidders, quotas, scratch, users, levels)
    if slices.constants[scenario]["lends"]:
        slices.quotas[:] = sizes.n_subbands  # lift the quotas: any slice may take what is left
        _fill_bidders(slot, batch.users[scenario], bidders)  # only users with unmet needs bid
        share_out_the_rest(link, elements, choices, bidders, quotas, scratch, users, levels)


@numba_helper
def _subbands_for(sizes: Sizes, link: Any, slot: Slot, user: int, bits: float) -> float:
    """Return the whole sub-bands of a downlink slot that would carry these bits to a user.

    The estimate uses the user's spectral efficiency at the highest power level, averaged over the
    sub-bands:

        efficiency = min(log2(1 + reported SNR × power / gap), highest efficiency)

    The gap is the factor in SNR by which a practical code falls short of Shannon capacity.
    """
    if bits <= 0:
        return 0.0
    highest_power = power_of(link, link["highest_level"])
    interference = 0.0  # there is no other cell
    snr_factor = attenuation(highest_power, interference, link["gap"])  # = power / gap
    highest_efficiency = link["highest"]
    efficiency_sum = 0.0
    for subband in range(sizes.n_subbands):
        snr = slot.reports[user * sizes.n_subbands + subband]  # a flattened (users, sub-bands)
        efficiency_sum += efficiency(snr, snr_factor, highest_efficiency)
    mean_efficiency = max(efficiency_sum / sizes.n_subbands, _LEAST_EFFICIENCY)
    subband_bits = link["elements"] * mean_efficiency
    return float(math.ceil(bits / subband_bits))


@numba_helper
def _count_arrivals(sizes: Sizes, batch: dynamics.Batch, slices: Slices, row: int) -> None:
    """Add this slot's new packets to each slice's recent demand."""
    scenario = batch.scenario_indices[row]
    link = batch.links[scenario]
    slot = slot_state_of(sizes, batch.states[row])
    weight = slices.constants[scenario]["demand_weight"]
    demands = slices.demands[row]
    for index in range(len(demands)):
        demands[index] *= 1 - weight
    for user in range(sizes.n_users):
        n_subbands = _subbands_for(sizes, link, slot, user, slot.new_bits[user])
        demands[slices.user_slices[scenario, user]] += weight * n_subbands


@numba_small_helper
def _add_slot(slices: Slices, scenario: int, users: Any, outcome: Outcome, period: Period) -> None:
    """Add a slot's outcome to its period's. Rewards and shares become means over the period.

    fixed-price reward = throughput reward − Σ over the RT users of price × missed packets
    """
    constants = slices.constants[scenario]
    penalty = 0.0
    for user in range(len(users)):
        period.delivered_bits[user] += outcome.delivered_bits[user]
        period.block_errors[user] += outcome.block_errors[user]
        period.used[slices.user_slices[scenario, user]] += (
            outcome.airtime[user] / constants["period"]
        )
        rt_index = users[user]["rt"]
        if rt_index >= 0:
            period.rt_served[rt_index] += outcome.rt_served[rt_index]
            period.rt_missed[rt_index] += outcome.rt_missed[rt_index]
            period.costs[rt_index] += outcome.costs[rt_index]
            penalty += slices.miss_penalties[scenario, rt_index] * outcome.rt_missed[rt_index]

    # A slot's rewards are in Mbit/s. Divide by `reward_unit` to rescale them, and by the period's
    # length to average them. The penalty is not divided: it already has the period reward's unit.
    divisor = constants["reward_unit"] * constants["period"]
    period.rewards[PRICED_REWARD] += outcome.rewards[PRICED_REWARD] / divisor
    period.rewards[THROUGHPUT_REWARD] += outcome.rewards[THROUGHPUT_REWARD] / divisor
    period.rewards[FIXED_PRICE_REWARD] += outcome.rewards[THROUGHPUT_REWARD] / divisor - penalty


@numba_small_helper
def _fill_shares(action: Floats, shares: Floats) -> None:
    """Write shares that are in proportion to 10^action, for an action clipped to [-1, 1]."""
    for index in range(len(shares)):
        shares[index] = 10 ** min(max(action[index], -1.0), 1.0)
    total = shares.sum()
    for index in range(len(shares)):
        shares[index] /= total


@numba_kernel
def play_periods(
    sizes: Sizes,
    batch: dynamics.Batch,
    tables: by_weights.Tables,
    slices: Slices,
    actions: Floats,
    space: Floats,
    periods: Floats,
) -> bool:
    """Continue each environment's period until it ends, or until its random draws run out.

    The channel and the arrivals are drawn in advance, for a limited number of slots. `actions` is
    (environments, slices), and `space` is scratch space. The slots' results are added to `periods`,
    which has a row for each environment. Returns whether every period has ended.
    """
    have_all_ended = True
    records_each_slot = len(slices.next_states) > 0
    for row in range(len(actions)):
        scenario = batch.scenario_indices[row]
        n_slots = slices.constants[scenario]["period"]
        period = period_of(sizes, len(slices.quotas), periods[row])
        _fill_shares(actions[row], period.shares)
        while slices.n_played[row] < n_slots and not dynamics.is_used_up(batch, row):
            record_index = slices.n_played[row] if records_each_slot else 0
            outcome_row = slices.outcomes[record_index, row]
            _count_arrivals(sizes, batch, slices, row)
            _allocate(sizes, batch, tables, slices, row, period.shares)
            dynamics.play_slot(sizes, batch, row, slices.action, space, outcome_row)
            dynamics.begin_slot(sizes, batch, row)  # loads the next slot's SNRs and packets
            outcome = outcome_of(sizes, outcome_row)
            _add_slot(slices, scenario, batch.users[scenario], outcome, period)
            if records_each_slot:
                copy_row(batch.states[row], slices.next_states[record_index, row])
            slices.n_played[row] += 1
        copy_row(period.used, slices.used[row])
        have_all_ended &= slices.n_played[row] == n_slots
    return have_all_ended


@numba_kernel
def observe_slices(
    sizes: Sizes, batch: dynamics.Batch, slices: Slices, observations: Observations
) -> None:
    """Write each environment's demands, backlogs, used shares and debts into zeroed rows.

        demand = the sub-bands per slot that recent arrivals need / the sub-bands available per slot
        backlog = the sub-bands that the waiting data need / the sub-bands available per period

    A slice with a full buffer can use the whole band, so it has 1 for both.
    """
    n_slices = len(slices.quotas)
    for row in range(len(observations)):
        scenario = batch.scenario_indices[row]
        link = batch.links[scenario]
        slot = slot_state_of(sizes, batch.states[row])
        user_slices = slices.user_slices[scenario]
        demands, start = cut(observations[row], 0, n_slices)
        backlogs, start = cut(observations[row], start, n_slices)
        used, start = cut(observations[row], start, n_slices)
        debts, start = cut(observations[row], start, sizes.n_rt)

        downlink_share = link["mean_share"]  # the fraction of the time that carries downlink data
        subbands_per_slot = sizes.n_subbands * downlink_share
        subbands_per_period = subbands_per_slot * slices.constants[scenario]["period"]
        # `arrived` and `sent` are running totals of bits. `arrived` is infinite for a full buffer.
        for user in range(sizes.n_users):
            if slot.arrived[user] < np.inf:
                unsent_bits = slot.arrived[user] - slot.sent[user]
                # A retransmission asks for only a share of the lost block's bits.
                resent_bits = REPEAT_SHARE * slot.repeat_bits[user]
                n_subbands = _subbands_for(sizes, link, slot, user, unsent_bits + resent_bits)
                backlogs[user_slices[user]] += n_subbands / subbands_per_period
        for index in range(n_slices):
            demand = slices.demands[row, index] / subbands_per_slot
            demands[index] = min(demand, MOST_OBSERVED_SHARE)
            backlogs[index] = min(backlogs[index], MOST_OBSERVED_SHARE)
            used[index] = min(slices.used[row, index], MOST_OBSERVED_SHARE)
        for user in range(sizes.n_users):
            if slot.arrived[user] == np.inf:  # a full buffer
                demands[user_slices[user]] = 1.0
                backlogs[user_slices[user]] = 1.0
        for rt_index in range(sizes.n_rt):
            debts[rt_index] = slot.rt_debt[rt_index] / OBSERVED_DEBT_UNIT
