"""Greedy allocation of a slot's sub-bands from one weight per user.

A user's *bid* for a sub-band is its weight times its spectral efficiency there, in bits per
resource element. Each cell gives a sub-band to its highest bidder, and a user stops bidding once it
has enough capacity for its data.

Cells interfere, so an efficiency depends on the sub-band's *pattern*: the power level, or silence,
of each cell. The arrays here cover one *cluster*, the cells that choose a pattern together. Users
are numbered cell by cell, and all cells have equally many.
"""

from typing import Any, NamedTuple

import numpy as np

from ...numerics import Floats, Integers
from ...numerics.compiler import numba_helper, numba_kernel, numba_small_helper, python_and_numba
from .link import block_bits_of
from .pattern_search import Choices, best_pattern, fill_efficiencies, lists_all_patterns, winner

WEIGHT_RANGE = 100.0  # an action of ±1 multiplies or divides a user's weight by this
N_SCRATCH_VECTORS = 5  # the number of rows of scratch space that `share_out` needs
_ASSIGNED = -1.0  # replaces the sum of bids for a sub-band once it is assigned


@python_and_numba
def weight_factors(actions: Any) -> Any:
    """Map actions, clipped to [-1, 1], to the factors that multiply the users' weights."""
    return WEIGHT_RANGE ** np.minimum(np.maximum(actions, -1.0), 1.0)


class Bidders(NamedTuple):
    """The users' inputs to the allocation. Each field is (users,), or (environments, users)."""

    # The weights of the users that are waiting to bid, and 0 for the others. When a user starts
    # bidding, its weight is moved from here to a separate array, `active_weights`.
    weights: Floats
    # Priority classes. A user bids only after its cell's users of lower rank have been served.
    ranks: Floats
    mean_rates: Floats  # running means; a tie in bids goes to the user with the lowest
    needs: Floats  # the capacity in bits at which the user stops bidding
    margins_db: Floats  # the SINR back-off of link adaptation, which reduces a block's size


class Quotas(NamedTuple):
    """Limits on the sub-bands of groups of users. Both arrays are empty if there are none."""

    groups: Integers  # (users,) each user's group
    subbands: Integers  # (groups,) the sub-bands that each may still take


@numba_small_helper
def no_quotas(any_array: Integers) -> Quotas:
    """Return empty quotas. Compiled code cannot allocate, so they are slices of `any_array`."""
    return Quotas(any_array[:0], any_array[:0])


@numba_small_helper
def _stop_groups_without_quota(quotas: Quotas, bidders: Bidders, active_weights: Floats) -> bool:
    """Withdraw the users whose groups may take no more sub-bands; return whether any was active."""
    was_any_active = False
    for user in range(len(quotas.groups)):
        if quotas.subbands[quotas.groups[user]] <= 0:
            was_any_active |= active_weights[user] > 0
            active_weights[user] = 0.0
            bidders.weights[user] = 0.0
    return was_any_active


@numba_helper
def _activate_next_ranks(bidders: Bidders, n_cells: int, active_weights: Floats) -> bool:
    """In each cell with no active bidder, let the waiting users of the lowest rank start bidding.

    A user is waiting while its weight is in `bidders.weights`, and active once the weight has been
    moved to `active_weights`. Returns whether any user was activated.
    """
    n_users = len(bidders.weights)
    users_per_cell = n_users // n_cells
    is_any_activated = False
    for first in range(0, n_users, users_per_cell):
        has_active_bidder = False
        lowest_rank = np.inf
        for user in range(first, first + users_per_cell):
            has_active_bidder |= active_weights[user] > 0
            if bidders.weights[user] > 0:
                lowest_rank = min(lowest_rank, bidders.ranks[user])
        if has_active_bidder:
            continue
        for user in range(first, first + users_per_cell):
            if bidders.weights[user] > 0 and bidders.ranks[user] == lowest_rank:
                active_weights[user] = bidders.weights[user]
                bidders.weights[user] = 0.0
                is_any_activated = True
    return is_any_activated


@numba_helper
def share_out(
    link: Any,
    elements: float,
    choices: Choices,
    bidders: Bidders,
    quotas: Quotas,
    space: Floats,
    assignment: Integers,
    levels: Integers,
) -> None:
    """Assign sub-bands in order of their highest bids, until none is left or no user wants one.

    A user stops bidding as soon as the sub-bands that it has won can carry its `needs`, or its
    group has used up its quota.

    Args:
        link: The scenario's link constants, a record of dtype `records.LINK`.
        elements: The number of resource elements per sub-band in this slot.
        choices: The cluster's patterns, and its users' efficiencies under them.
        bidders: The users' inputs. Their `weights` are overwritten, and their `needs` become 0 once
            they are met.
        quotas: The limits of groups of users, which are counted down.
        space: (N_SCRATCH_VECTORS, max(users, sub-bands)) scratch space.
        assignment: (cells × sub-bands,) the output, which must start as zeros. It receives each
            sub-band's user, counted from 1 within the cell; 0 means none.
        levels: (cells × sub-bands,) receives the power level of each sub-band that has a user.
    """
    space[:] = 0.0
    share_out_the_rest(link, elements, choices, bidders, quotas, space, assignment, levels)


@numba_helper
def share_out_the_rest(
    link: Any,
    elements: float,
    choices: Choices,
    bidders: Bidders,
    quotas: Quotas,
    space: Floats,
    assignment: Integers,
    levels: Integers,
) -> None:
    """Assign the sub-bands that are still free. The arguments are those of `share_out`.

    `space` holds the progress so far, so a call after `share_out` resumes that allocation, with
    new weights or quotas.
    """
    n_subbands = len(choices.table)  # the table has efficiencies: (sub-bands, patterns, users)
    n_users = len(bidders.weights)
    n_cells = len(assignment) // n_subbands
    users_per_cell = n_users // n_cells
    subbands_won = space[0]  # per user
    efficiency_sums = space[1]  # per user, over the sub-bands that it has won
    pattern_indices = space[2]  # per sub-band: its best pattern
    bids = space[3]  # per sub-band: that pattern's sum of bids, or `_ASSIGNED` (negative)
    active_weights = space[4, :n_users]  # per user: its weight while it is bidding, otherwise 0

    n_assigned = 0
    for subband in range(n_subbands):
        is_assigned = bids[subband] < 0
        n_assigned += is_assigned
    _stop_groups_without_quota(quotas, bidders, active_weights)
    are_bids_stale = True  # whether the bidders have changed since the bids were computed
    while n_assigned < n_subbands:
        if are_bids_stale:
            _activate_next_ranks(bidders, n_cells, active_weights)

        # In one pass, update any stale bids and find the sub-band with the highest sum of bids.
        best_subband = 0
        for subband in range(n_subbands):
            is_free = bids[subband] >= 0  # not `_ASSIGNED`
            if are_bids_stale and is_free:
                pattern_indices[subband], bids[subband] = best_pattern(
                    link, choices, subband, active_weights, bidders.mean_rates
                )
            if bids[subband] > bids[best_subband]:
                best_subband = subband
        are_bids_stale = False

        if bids[best_subband] <= 0:
            # No active user bids for any remaining sub-band, so move on to the next rank.
            are_bids_stale = True
            active_weights[:] = 0.0
            has_new_bidders = _activate_next_ranks(bidders, n_cells, active_weights)
            if has_new_bidders:
                continue
            return

        bids[best_subband] = _ASSIGNED
        n_assigned += 1
        if not lists_all_patterns(choices):
            # When the patterns are too many to list, `choices.patterns` has a single row, which
            # every call of `best_pattern` overwrites. Call it again to put the best pattern of
            # `best_subband` in that row.
            best_pattern(link, choices, best_subband, active_weights, bidders.mean_rates)
        pattern_index = int(pattern_indices[best_subband])
        efficiencies = choices.table[best_subband, pattern_index]

        # Each cell gives the sub-band to its highest bidder.
        for cell in range(n_cells):
            first = cell * users_per_cell
            stop = first + users_per_cell
            user = winner(efficiencies, active_weights, bidders.mean_rates, first, stop)
            if user < 0:  # nobody in this cell bids
                continue
            assignment[cell * n_subbands + best_subband] = user - first + 1
            levels[cell * n_subbands + best_subband] = choices.patterns[pattern_index, cell]
            subbands_won[user] += 1
            efficiency_sums[user] += efficiencies[user]
            if bidders.needs[user] < np.inf:  # a user that always has data never stops bidding
                mean_efficiency = efficiency_sums[user] / subbands_won[user]
                capacity_bits = block_bits_of(
                    link, elements * subbands_won[user], mean_efficiency, bidders.margins_db[user]
                )
                if capacity_bits >= bidders.needs[user]:
                    active_weights[user] = 0.0
                    bidders.needs[user] = 0.0
                    are_bids_stale = True
            has_quotas = len(quotas.groups) > 0
            if has_quotas:
                quotas.subbands[quotas.groups[user]] -= 1
                are_bids_stale |= _stop_groups_without_quota(quotas, bidders, active_weights)


@numba_kernel
def share_out_rows(
    links: Any,
    patterns: Integers,
    attenuations: Floats,
    elements: Floats,
    reports: Floats,
    interference: Floats,
    batch: Bidders,
    table: Floats,
    space: Floats,
    assignments: Integers,
    levels: Integers,
) -> None:
    """Run `share_out` for each row of a batch of clusters that have the same scenario.

    Args:
        links: (1,) the scenario's link constants.
        patterns: (patterns, cells) power levels.
        attenuations: (rows, patterns, users) factors that turn a reported SNR into an SINR.
        elements: (rows,) the number of resource elements per sub-band.
        reports: (rows, users × sub-bands) reported SNRs.
        interference: (rows, users × cells) mean interference-to-noise ratios.
        batch: The users' inputs, each (rows, users).
        table: (sub-bands, patterns, users) scratch space for one row's efficiencies.
        space: The scratch space of `share_out`.
        assignments: (rows, cells × sub-bands) receives each row's `assignment`.
        levels: (rows, cells × sub-bands) receives each row's power levels.
    """
    for row in range(len(assignments)):
        bidders = Bidders(
            batch.weights[row],
            batch.ranks[row],
            batch.mean_rates[row],
            batch.needs[row],
            batch.margins_db[row],
        )
        fill_efficiencies(links[0], attenuations[row], reports[row], bidders.weights, table)
        choices = Choices(patterns, table, reports[row], interference[row])
        quotas = no_quotas(levels[row])  # any integer array would do
        share_out(
            links[0], elements[row], choices, bidders, quotas, space, assignments[row], levels[row]
        )
