"""Greedy allocation of a slot's sub-bands from one weight per user.

A user's *bid* for a sub-band is its weight times its spectral efficiency there, in bits per
resource element. Each cell gives a sub-band to its highest bidder, and a user stops bidding once it
has enough capacity for its data.

Cells interfere, so an efficiency depends on which cells transmit on the sub-band. A *set of sending
cells* is stored as a bit mask, in which bit c is 1 if cell c transmits, and the mask also serves as
an array index. Users are numbered cell by cell, and all cells have equally many.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...numerics import Floats, Integers
from ...numerics.compiler import also_compiled, kernel, routine, small_routine
from .link import block_room, efficiency

WEIGHT_RANGE = 100.0  # an action of ±1 multiplies or divides a user's weight by this
# Passed in place of a set of sending cells, to let the allocator choose the best set.
ANY_CELLS = -1
SHARING_ROWS = 5  # the number of rows of scratch space that `share_out` needs


@also_compiled
def weight_factors(actions: Any) -> Any:
    """Map actions, clipped to [-1, 1], to the factors that multiply the users' fairness weights."""
    return WEIGHT_RANGE ** np.minimum(np.maximum(actions, -1.0), 1.0)


class Bidders(NamedTuple):
    """The users' inputs to the allocation. Each field is (users,), or (environments, users)."""

    weights: Floats  # 0 for a user that does not bid
    # Priority classes. A user bids only after its cell's users of lower rank have been served.
    ranks: Floats
    mean_rates: Floats  # running means; a tie in bids goes to the user with the lowest
    needs: Floats  # the capacity in bits at which the user stops bidding
    margins_db: Floats  # the SINR back-off of link adaptation, which reduces a block's size


@small_routine
def highest_bid(efficiencies: Floats, weights: Floats, first: int, last: int) -> float:
    """Return the highest weight × efficiency among the users in `range(first, last)`."""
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
    """Return the highest bidder in `range(first, last)`, one cell's users, or -1 if none bids.

    Ties are common, because efficiencies are capped: users with equal weights and good channels bid
    the same. The user with the lowest mean rate then wins, so that a low index is no advantage.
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
    """Return the sum of the mean rates of each cell's winner of a sub-band, to break ties.

    `efficiencies` is (users,), for one set of sending cells.
    """
    users_per_cell = len(weights) // n_cells
    total = 0.0
    for first in range(0, len(weights), users_per_cell):
        winner = _winner(efficiencies, weights, mean_rates, first, first + users_per_cell)
        if winner >= 0:
            total += mean_rates[winner]
    return total


@routine
def _best_set(
    table: Floats, weights: Floats, mean_rates: Floats, n_cells: int, fixed_set: int
) -> tuple[int, float]:
    """Return the set of sending cells with the highest sum of bids on a sub-band, and that sum.

    `table` holds the sub-band's efficiencies, as (sets, users). A tie goes to the set whose winners
    have the lower total mean rate, and then to the smaller bit mask, which leaves out cells that
    have no bid. Unless `fixed_set` is `ANY_CELLS`, only that set is tried.
    """
    users_per_cell = len(weights) // n_cells
    best_set = 0
    best_sum = 0.0
    for sending in range(1, len(table)):  # set 0 is the empty set
        if fixed_set not in (ANY_CELLS, sending):
            continue
        total = 0.0
        for cell in range(n_cells):
            if sending & (1 << cell):
                first = cell * users_per_cell
                total += highest_bid(table[sending], weights, first, first + users_per_cell)
        is_better = total > best_sum
        if total > 0 and total == best_sum:
            winners_rate = _rate_of_winners(table[sending], weights, mean_rates, n_cells)
            rate_to_beat = _rate_of_winners(table[best_set], weights, mean_rates, n_cells)
            is_better = winners_rate < rate_to_beat
        if is_better:
            best_set = sending
            best_sum = total
    return best_set, best_sum


@routine
def fill_efficiencies(
    link: Any, attenuations: Floats, reports: Floats, is_wanted: Floats, table: Floats
) -> None:
    """Write the efficiencies that the channel reports (CSI) predict into `table`.

    Args:
        link: The scenario's link constants, a record of dtype `records.LINK`.
        attenuations: (sets of sending cells, users) factors that turn an SNR into an effective
            SINR.
        reports: (users × sub-bands,) reported linear SNRs.
        is_wanted: (users,) above 0 for the users to compute; the others get efficiencies of 0. It
            is a float array so that the weights can be passed.
        table: (sub-bands, sets of sending cells, users) the output. A user has 0 in the sets that
            do not include its cell.
    """
    n_subbands, n_sets, n_users = table.shape
    n_cells = round(math.log2(n_sets))  # there are 2^n_cells sets
    users_per_cell = n_users // n_cells
    for user in range(n_users):
        cell = user // users_per_cell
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
def _activate_next_ranks(bidders: Bidders, n_cells: int, bidding_weights: Floats) -> bool:
    """In each cell with no active bidder, let the waiting users of the lowest rank start bidding.

    A user is waiting while its weight is in `bidders.weights`, and active once the weight has been
    moved to `bidding_weights`. Returns whether any user was activated.
    """
    n_users = len(bidders.weights)
    users_per_cell = n_users // n_cells
    is_any_activated = False
    for first in range(0, n_users, users_per_cell):
        has_active_bidder = False
        lowest_rank = np.inf
        for user in range(first, first + users_per_cell):
            has_active_bidder |= bidding_weights[user] > 0
            if bidders.weights[user] > 0:
                lowest_rank = min(lowest_rank, bidders.ranks[user])
        if has_active_bidder:
            continue
        for user in range(first, first + users_per_cell):
            if bidders.weights[user] > 0 and bidders.ranks[user] == lowest_rank:
                bidding_weights[user] = bidders.weights[user]
                bidders.weights[user] = 0.0
                is_any_activated = True
    return is_any_activated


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
    """Assign sub-bands in order of their highest bids, until none is left or no user wants one.

    A user stops bidding as soon as the sub-bands that it has won can carry its `needs`.

    Args:
        link: The scenario's link constants, a record of dtype `records.LINK`.
        elements: The number of resource elements per sub-band in this slot.
        table: (sub-bands, sets of cells, users) efficiencies from `fill_efficiencies`.
        sending: (sub-bands,) the required set of sending cells on each sub-band, or `ANY_CELLS`.
        bidders: The users' inputs. `bidders.weights` is overwritten.
        space: (SHARING_ROWS, max(users, sub-bands)) scratch space.
        assignment: (cells × sub-bands,) the output, which must start as zeros. It receives each
            sub-band's user, counted from 1 within the cell; 0 means none.
    """
    n_subbands = len(table)
    n_users = len(bidders.weights)
    n_cells = len(assignment) // n_subbands
    users_per_cell = n_users // n_cells
    space[:] = 0.0
    subbands_won = space[0]  # per user
    efficiency_sums = space[1]  # per user, over the sub-bands that it has won
    sets = space[2]  # per sub-band: its best set of sending cells
    bids = space[3]  # per sub-band: that set's sum of bids, or -1 once the sub-band is assigned
    weights = space[4, :n_users]  # per user: its weight while it is actively bidding, otherwise 0

    n_assigned = 0
    is_stale = True  # whether the bidders have changed since the bids were computed
    while n_assigned < n_subbands:
        if is_stale:
            _activate_next_ranks(bidders, n_cells, weights)
        best_subband = 0
        for subband in range(n_subbands):
            if is_stale and bids[subband] >= 0:
                sets[subband], bids[subband] = _best_set(
                    table[subband], weights, bidders.mean_rates, n_cells, sending[subband]
                )
            if bids[subband] > bids[best_subband]:
                best_subband = subband
        has_no_bids = bids[best_subband] <= 0
        is_stale = has_no_bids  # the bids are now up to date, unless the bidders change below
        if has_no_bids:
            # No active user bids for any remaining sub-band, so move on to the next rank.
            weights[:] = 0.0
            has_new_bidders = _activate_next_ranks(bidders, n_cells, weights)
            if has_new_bidders:
                continue
            return

        bids[best_subband] = -1.0
        n_assigned += 1
        efficiencies = table[best_subband, int(sets[best_subband])]
        for cell in range(n_cells):
            first = cell * users_per_cell
            last = first + users_per_cell
            user = _winner(efficiencies, weights, bidders.mean_rates, first, last)
            if user < 0:
                continue
            assignment[cell * n_subbands + best_subband] = user - first + 1
            subbands_won[user] += 1
            efficiency_sums[user] += efficiencies[user]
            if bidders.needs[user] < np.inf:  # a user that always has data never stops bidding
                mean_efficiency = efficiency_sums[user] / subbands_won[user]
                capacity = block_room(
                    link, elements * subbands_won[user], mean_efficiency, bidders.margins_db[user]
                )
                if capacity >= bidders.needs[user]:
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
    """Run `share_out` for each row of a batch of environments that have the same scenario.

    `links` is an array of one link record. `table` and `space` are scratch space that every row
    reuses. The other arguments have a leading axis of environments.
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
        share_out(links[0], elements[row], table, sending[row], bidders, space, assignments[row])
