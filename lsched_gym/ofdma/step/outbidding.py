"""What it takes to win a sub-band, when `allocate.share_out` goes by the others' weights."""

import numpy as np

from ...numerics import Floats
from ...numerics.compiler import small_routine
from .allocate import highest_bid


@small_routine
def fill_bids(efficiencies: Floats, weights: Floats, bids: Floats) -> None:
    """Write each cell's highest bid on one sub-band, for each set of sending cells.

    `efficiencies` is (sets, users), and `bids` is (sets, cells). It must start as zeros, which
    remain for the cells that are not in a set.
    """
    n_sets, n_cells = bids.shape
    users_in_a_cell = len(weights) // n_cells
    for sending in range(1, n_sets):
        for cell in range(n_cells):
            is_silent = (sending & (1 << cell)) == 0
            if is_silent:
                continue
            first = cell * users_in_a_cell
            last = first + users_in_a_cell
            bids[sending, cell] = highest_bid(efficiencies[sending], weights, first, last)


@small_routine
def winning_weight(
    efficiencies: Floats, bids: Floats, user_cell: int, least_bid: float, least_efficiency: float
) -> tuple[float, float]:
    """The least weight at which a user wins one sub-band, and its efficiency then.

    It wins with a set of sending cells if its bid and the other cells' add up to the best sum.

    Args:
        efficiencies: (sets,) the user's own.
        bids: From `fill_bids`, with a weight of 0 for this user.
        user_cell: The cell that it is in.
        least_bid: What it must bid even for a sub-band that nobody wants.
        least_efficiency: A floor. Above 0, it keeps the weight finite.
    """
    n_sets, n_cells = bids.shape
    best_sum = 0.0
    for sending in range(1, n_sets):
        total = 0.0
        for cell in range(n_cells):
            total += bids[sending, cell]
        best_sum = max(best_sum, total)

    least_weight = np.inf
    efficiency_then = 0.0
    for sending in range(1, n_sets):
        efficiency = max(efficiencies[sending], least_efficiency)
        if efficiency <= 0:
            continue
        other_cells = 0.0
        for cell in range(n_cells):
            if cell != user_cell:
                other_cells += bids[sending, cell]
        weight = max(best_sum - other_cells, least_bid) / efficiency
        if weight < least_weight:
            least_weight = weight
            efficiency_then = efficiencies[sending]
    return least_weight, efficiency_then
