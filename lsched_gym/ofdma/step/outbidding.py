"""The weight that a user needs in order to win a sub-band, given the other users' weights.

`allocate.share_out` gives a sub-band to the highest *bid*, which is a user's weight times its
spectral efficiency. With several interfering cells, it picks the *set of sending cells* whose
highest bids have the largest sum. A set is a bit mask, in which bit c is 1 if cell c transmits, and
it indexes the "sets" axis of the arrays here. Set 0 is empty, so the loops skip it.
"""

import numpy as np

from ...numerics import Floats
from ...numerics.compiler import small_routine
from .allocate import highest_bid


@small_routine
def fill_bids(efficiencies: Floats, weights: Floats, bids: Floats) -> None:
    """Write each cell's highest bid on one sub-band, for each set of sending cells.

    `efficiencies` is (sets, users). The output `bids` is (sets, cells) and must start as zeros; the
    entries of cells that are not in a set stay 0.
    """
    n_sets, n_cells = bids.shape
    users_per_cell = len(weights) // n_cells
    for sending in range(1, n_sets):
        for cell in range(n_cells):
            is_silent = (sending & (1 << cell)) == 0
            if is_silent:
                continue
            start = cell * users_per_cell
            stop = start + users_per_cell
            bids[sending, cell] = highest_bid(efficiencies[sending], weights, start, stop)


@small_routine
def winning_weight(
    efficiencies: Floats, bids: Floats, user_cell: int, least_bid: float, least_efficiency: float
) -> tuple[float, float]:
    """Return the smallest weight at which a user wins one sub-band, and its efficiency if it does.

    The user wins with a given set of sending cells if its bid plus the other cells' bids reaches
    the best sum of bids that any set has without this user.

    Args:
        efficiencies: (sets,) this user's efficiency under each set of sending cells.
        bids: (sets, cells) from `fill_bids`, computed with a weight of 0 for this user.
        user_cell: The index of this user's cell.
        least_bid: The minimum bid, which applies even if no other user wants the sub-band.
        least_efficiency: A lower limit on the efficiency. A positive value keeps the weight finite.
    """
    n_sets, n_cells = bids.shape
    best_sum = 0.0
    for sending in range(1, n_sets):
        total = 0.0
        for cell in range(n_cells):
            total += bids[sending, cell]
        best_sum = max(best_sum, total)

    smallest_weight = np.inf
    winning_efficiency = 0.0
    for sending in range(1, n_sets):
        efficiency = max(efficiencies[sending], least_efficiency)
        if efficiency <= 0:
            continue
        other_cells_bids = 0.0
        for cell in range(n_cells):
            if cell != user_cell:
                other_cells_bids += bids[sending, cell]
        weight = max(best_sum - other_cells_bids, least_bid) / efficiency
        if weight < smallest_weight:
            smallest_weight = weight
            winning_efficiency = efficiencies[sending]
    return smallest_weight, winning_efficiency
