"""Sharing out the sub-bands by weights. A user's bid is its weight × its efficiency.

A set of sending cells is a whole number, whose bit c is 1 if cell c sends.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...numerics import Floats, Integers
from ...numerics.compiler import also_compiled, kernel, routine, small_routine
from .link import block_room, efficiency

WEIGHT_RANGE = 100.0  # an action of ±1 multiplies or divides a user's weight by this
ANY_CELLS = -1  # in place of a sub-band's set of sending cells: the best set is to be found
SHARING_ROWS = 5  # of the working space that `share_out` needs


@also_compiled
def weight_factors(actions: Any) -> Any:
    """What the weights environment's actions multiply the fair weights by."""
    return WEIGHT_RANGE ** np.minimum(np.maximum(actions, -1.0), 1.0)


class Bidders(NamedTuple):
    """What decides who gets a sub-band. Each has an entry for each user; a batch adds its rows."""

    weights: Floats  # 0 for a user that does not bid
    ranks: Floats  # a user bids only once those of a lower rank in its cell are covered
    mean_rates: Floats  # of equal bids, that of the user with the lowest wins
    needs: Floats  # bits
    margins_db: Floats


@small_routine
def highest_bid(efficiencies: Floats, weights: Floats, first: int, last: int) -> float:
    """The highest weight × efficiency among the users from `first` up to, but without, `last`."""
    highest = 0.0
    for user in range(first, last):
        bid = weights[user] * efficiencies[user]
        if bid > highest:
            highest = bid
    return highest


@small_routine
def _winner(
    efficiencies: Floats, weights: Floats, mean_rates: Floats, first: int, last: int
) -> int:
    """The user of one cell with the highest bid, or -1 if none bids.

    Bids are equal wherever equal weights meet at the highest efficiency. The user with the lowest
    mean rate then wins, so that a user's place in the list earns it nothing.
    """
    winner = -1
    winning_bid = 0.0
    for user in range(first, last):
        bid = weights[user] * efficiencies[user]
        is_tie = winner >= 0 and bid == winning_bid
        if bid > winning_bid or (is_tie and mean_rates[user] < mean_rates[winner]):
            winner = user
            winning_bid = bid
    return winner


@routine
def _rate_of_winners(
    efficiencies: Floats, weights: Floats, mean_rates: Floats, n_cells: int
) -> float:
    """The sum of the mean rates of those who win a sub-band, given one set's efficiencies."""
    users_in_a_cell = len(weights) // n_cells
    total = 0.0
    for first in range(0, len(weights), users_in_a_cell):
        winner = _winner(efficiencies, weights, mean_rates, first, first + users_in_a_cell)
        if winner >= 0:
            total += mean_rates[winner]
    return total


@routine
def _best_set(
    table: Floats, weights: Floats, mean_rates: Floats, n_cells: int, fixed_set: int
) -> tuple[int, float]:
    """The set of sending cells with the highest sum of bids on a sub-band, and that sum.

    `table` is (sets, users) efficiencies. A tie goes to the set whose winners have the lower mean
    rates, and then to the first, so no cell is in the set without a bid. Unless `fixed_set` is
    `ANY_CELLS`, only that set is tried.
    """
    users_in_a_cell = len(weights) // n_cells
    best = 0
    best_sum = 0.0
    for sending in range(1, len(table)):
        if fixed_set not in (ANY_CELLS, sending):
            continue
        total = 0.0
        for cell in range(n_cells):
            if sending & (1 << cell):
                first = cell * users_in_a_cell
                total += highest_bid(table[sending], weights, first, first + users_in_a_cell)
        is_better = total > best_sum
        if total > 0 and total == best_sum:
            rate = _rate_of_winners(table[sending], weights, mean_rates, n_cells)
            is_better = rate < _rate_of_winners(table[best], weights, mean_rates, n_cells)
        if is_better:
            best = sending
            best_sum = total
    return best, best_sum


@routine
def fill_efficiencies(
    link: Any, attenuations: Floats, reports: Floats, is_wanted: Floats, table: Floats
) -> None:
    """Write the reported efficiencies into `table`, which is (sub-bands, sets of cells, users).

    A user has 0 in the sets without its cell, and in all sets unless its `is_wanted` is above 0.
    `attenuations` is (sets, users), and `reports` is (users × sub-bands,).
    """
    n_subbands, n_sets, n_users = table.shape
    n_cells = round(math.log2(n_sets))
    users_in_a_cell = n_users // n_cells
    for user in range(n_users):
        cell = user // users_in_a_cell
        for sending in range(1, n_sets):
            is_used = is_wanted[user] > 0 and (sending & (1 << cell)) != 0
            attenuation = attenuations[sending, user]
            for subband in range(n_subbands):
                if is_used:
                    snr = reports[user * n_subbands + subband]
                    table[subband, sending, user] = efficiency(snr, attenuation, link["highest"])
                else:
                    table[subband, sending, user] = 0.0


@routine
def _call_next_ranks(bidders: Bidders, n_cells: int, bidding_weights: Floats) -> bool:
    """In each cell in which nobody bids, let the users of the lowest waiting rank do so.

    Their weights move from `bidders` to `bidding_weights`. Returns whether any did.
    """
    n_users = len(bidders.weights)
    users_in_a_cell = n_users // n_cells
    is_any_called = False
    for first in range(0, n_users, users_in_a_cell):
        is_busy = False
        lowest_rank = np.inf
        for user in range(first, first + users_in_a_cell):
            is_busy |= bidding_weights[user] > 0
            if bidders.weights[user] > 0:
                lowest_rank = min(lowest_rank, bidders.ranks[user])
        if is_busy:
            continue
        for user in range(first, first + users_in_a_cell):
            if bidders.weights[user] > 0 and bidders.ranks[user] == lowest_rank:
                bidding_weights[user] = bidders.weights[user]
                bidders.weights[user] = 0.0
                is_any_called = True
    return is_any_called


@routine
def share_out(
    link: Any,
    elements: float,
    table: Floats,
    sending: Integers,
    bidders: Bidders,
    space: Floats,
    assignment: Integers,
) -> None:
    """Serve the sub-band with the highest bids first, and so on, until a user's need is covered.

    Args:
        link: The scenario's `LINK`.
        elements: The resource elements of a sub-band in this slot.
        table: (sub-bands, sets of cells, users) from `fill_efficiencies`.
        sending: (sub-bands,) each one's set of sending cells, or `ANY_CELLS`.
        bidders: Their weights are used up.
        space: (SHARING_ROWS, users or sub-bands) working space.
        assignment: (cells × sub-bands,) gets the users, counted from 1. It must start as zeros.
    """
    n_subbands = len(table)
    n_users = len(bidders.weights)
    n_cells = len(assignment) // n_subbands
    users_in_a_cell = n_users // n_cells
    space[:] = 0.0
    subbands_won = space[0]
    efficiency_sums = space[1]
    sets = space[2]
    bids = space[3]  # a sub-band that is given away has -1
    weights = space[4, :n_users]  # of the users whose turn has come

    n_assigned = 0
    is_stale = True  # whether the bidders have changed since the bids were found
    while n_assigned < n_subbands:
        if is_stale:
            _call_next_ranks(bidders, n_cells, weights)
        best = 0
        for subband in range(n_subbands):
            if is_stale and bids[subband] >= 0:
                sets[subband], bids[subband] = _best_set(
                    table[subband], weights, bidders.mean_rates, n_cells, sending[subband]
                )
            if bids[subband] > bids[best]:
                best = subband
        is_stale = bids[best] <= 0
        if is_stale:  # these users can use none of the rest, but those who wait may
            weights[:] = 0.0
            if _call_next_ranks(bidders, n_cells, weights):
                continue
            return

        bids[best] = -1.0
        n_assigned += 1
        efficiencies = table[best, int(sets[best])]
        for cell in range(n_cells):
            first = cell * users_in_a_cell
            last = first + users_in_a_cell
            user = _winner(efficiencies, weights, bidders.mean_rates, first, last)
            if user < 0:
                continue
            assignment[cell * n_subbands + best] = user - first + 1
            subbands_won[user] += 1
            efficiency_sums[user] += efficiencies[user]
            if bidders.needs[user] < np.inf:
                mean_efficiency = efficiency_sums[user] / subbands_won[user]
                room = block_room(
                    link, elements * subbands_won[user], mean_efficiency, bidders.margins_db[user]
                )
                if room >= bidders.needs[user]:
                    weights[user] = 0.0
                    is_stale = True


@kernel
def share_out_rows(
    links: Any,
    attenuations: Floats,
    elements: Floats,
    reports: Floats,
    sending: Integers,
    batch: Bidders,
    table: Floats,
    space: Floats,
    assignments: Integers,
) -> None:
    """`share_out` for a batch of one scenario, from what an agent observes."""
    for row in range(len(assignments)):
        bidders = Bidders(
            batch.weights[row],
            batch.ranks[row],
            batch.mean_rates[row],
            batch.needs[row],
            batch.margins_db[row],
        )
        fill_efficiencies(links[0], attenuations[row], reports[row], bidders.weights, table)
        share_out(links[0], elements[row], table, sending[row], bidders, space, assignments[row])
