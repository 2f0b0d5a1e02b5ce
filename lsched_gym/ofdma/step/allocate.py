"""Sharing out the sub-bands by weights. A user's bid is its weight × its efficiency."""

import math
from typing import Any

import numpy as np

from ...numerics import Floats, Integers
from ...numerics.compiler import also_compiled, kernel, routine, small_routine
from .link import block_room, efficiency

WEIGHT_RANGE = 100.0  # an action of ±1 multiplies or divides a user's weight by this
ANY_CELLS = -1  # in place of a sub-band's set of sending cells: the best set is to be found


@also_compiled
def weight_factors(actions: Any) -> Any:
    """What the weights environment's actions multiply the fair weights by."""
    return WEIGHT_RANGE ** np.minimum(np.maximum(actions, -1.0), 1.0)


@small_routine
def best_user(efficiencies: Floats, weights: Floats, first: int, last: int) -> tuple[int, float]:
    """The user of one cell with the highest bid, which is its weight × its efficiency."""
    best, best_bid = -1, 0.0
    for user in range(first, last):
        if weights[user] * efficiencies[user] > best_bid:
            best, best_bid = user, weights[user] * efficiencies[user]
    return best, best_bid


@routine
def best_set(table: Floats, weights: Floats, n_cells: int, given: int) -> tuple[int, float]:
    """The set of sending cells with the highest sum of bids on a sub-band, and that sum.

    `table` has the efficiencies by set and user. Of two sets that tie, the first is taken, so no
    cell is in the set without a bid.
    """
    in_a_cell, best, best_sum = len(weights) // n_cells, 0, 0.0
    for cells in range(1, len(table)):
        if given in (ANY_CELLS, cells):
            total = 0.0
            for cell in range(n_cells):
                if cells >> cell & 1:
                    first = cell * in_a_cell
                    total += best_user(table[cells], weights, first, first + in_a_cell)[1]
            if total > best_sum:
                best, best_sum = cells, total
    return best, best_sum


@routine
def fill_efficiencies(
    link: Any, attenuations: Floats, reports: Floats, is_wanted: Floats, table: Floats
) -> None:
    """`table` gets (sub-bands, sets, users) for the users whose `is_wanted` is above 0."""
    n_subbands, n_sets, n_users = table.shape
    in_a_cell = n_users // round(math.log2(n_sets))
    for user in range(n_users):
        for cells in range(1, n_sets):
            is_used = is_wanted[user] > 0 and cells >> user // in_a_cell & 1
            for subband in range(n_subbands):
                snr = reports[user * n_subbands + subband]
                table[subband, cells, user] = (
                    efficiency(snr, attenuations[cells, user], link["highest"]) if is_used else 0.0
                )


@routine
def share_out(
    link: Any,
    elements: float,
    table: Floats,
    sending: Integers,
    weights: Floats,
    needs: Floats,
    margins_db: Floats,
    space: Floats,
    assignment: Integers,
) -> None:
    """Serve the sub-band with the highest bids first, and so on, until a user's need is covered.

    `sending` has each sub-band's set of sending cells, as bits. `weights` are used up. `space` is
    (4, users or sub-bands). `assignment` is flat, and must start as zeros.
    """
    n_subbands, n_users = len(table), len(weights)
    n_cells = len(assignment) // n_subbands
    in_a_cell = n_users // n_cells
    counts, sums, sets, bids = space[0], space[1], space[2], space[3]
    space[:] = 0.0
    is_stale = True
    for _ in range(n_subbands):
        best = 0
        for subband in range(n_subbands):
            if is_stale and bids[subband] >= 0:  # a sub-band that is given away has -1
                sets[subband], bids[subband] = best_set(
                    table[subband], weights, n_cells, sending[subband]
                )
            best = subband if bids[subband] > bids[best] else best
        if bids[best] <= 0:
            return
        cells, bids[best], is_stale = int(sets[best]), -1.0, False
        for cell in range(n_cells):
            first = cell * in_a_cell
            user, _ = best_user(table[best, cells], weights, first, first + in_a_cell)
            if user >= 0:
                assignment[cell * n_subbands + best] = user - first + 1
                counts[user] += 1
                sums[user] += table[best, cells, user]
                if needs[user] < np.inf:
                    mean = sums[user] / counts[user]
                    if (
                        block_room(link, elements * counts[user], mean, margins_db[user])
                        >= needs[user]
                    ):
                        weights[user], is_stale = 0.0, True


@kernel
def share_out_rows(
    links: Any,
    attenuations: Floats,
    elements: Floats,
    reports: Floats,
    sending: Integers,
    weights: Floats,
    needs: Floats,
    margins_db: Floats,
    table: Floats,
    space: Floats,
    assignments: Integers,
) -> None:
    """`share_out` for a batch of one scenario, from what an agent observes."""
    for row in range(len(weights)):
        fill_efficiencies(links[0], attenuations[row], reports[row], weights[row], table)
        own = sending[row], weights[row], needs[row], margins_db[row]
        share_out(links[0], elements[row], table, *own, space, assignments[row])
