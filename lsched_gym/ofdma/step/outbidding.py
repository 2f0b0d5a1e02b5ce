"""The weight that a user needs in order to win a sub-band, given the other users' weights.

`allocate.share_out` gives a sub-band to the highest *bid*, which is a user's weight times its
spectral efficiency. With several interfering cells, it picks the *pattern* (a power level, or
silence, for each cell) whose highest bids have the largest sum. Pattern 0 is silence in all cells,
so the loops skip it.
"""

import numpy as np

from ...numerics import Floats, Integers
from ...numerics.compiler import numba_small_helper
from .pattern_search import highest_bid
from .records import SILENT


@numba_small_helper
def fill_bids(patterns: Integers, efficiencies: Floats, weights: Floats, bids: Floats) -> None:
    """Write each cell's highest bid on one sub-band, for each pattern.

    Args:
        patterns: (patterns, cells) each cell's power level, or `SILENT`.
        efficiencies: (patterns, users). Users are numbered cell by cell, equally many in each.
        weights: (users,).
        bids: (patterns, cells) the output. It must start as zeros, which silent cells keep.
    """
    n_patterns, n_cells = bids.shape
    users_per_cell = len(weights) // n_cells
    for pattern in range(1, n_patterns):
        for cell in range(n_cells):
            if patterns[pattern, cell] == SILENT:
                continue
            start = cell * users_per_cell
            stop = start + users_per_cell
            bids[pattern, cell] = highest_bid(efficiencies[pattern], weights, start, stop)


@numba_small_helper
def winning_weight(
    efficiencies: Floats, bids: Floats, user_cell: int, least_bid: float, least_efficiency: float
) -> tuple[float, float]:
    """Return the smallest weight at which a user wins one sub-band, and its efficiency if it does.

    The user wins if, under some pattern, its bid plus the other cells' bids reaches the best sum of
    bids that any pattern has without this user.

    Args:
        efficiencies: (patterns,) this user's efficiency under each pattern.
        bids: (patterns, cells) from `fill_bids`, computed with a weight of 0 for this user.
        user_cell: The index of this user's cell.
        least_bid: The minimum bid, which applies even if no other user wants the sub-band.
        least_efficiency: A lower efficiency counts as this much when the weight is computed, but is
            returned unchanged. With 0, a user that can send nothing gets an infinite weight.
    """
    n_patterns, n_cells = bids.shape
    best_sum = 0.0
    for pattern in range(1, n_patterns):
        total = 0.0
        for cell in range(n_cells):
            total += bids[pattern, cell]
        best_sum = max(best_sum, total)

    smallest_weight = np.inf
    winning_efficiency = 0.0
    for pattern in range(1, n_patterns):
        floored_efficiency = max(efficiencies[pattern], least_efficiency)
        if floored_efficiency <= 0:
            continue
        other_cells_bids = 0.0
        for cell in range(n_cells):
            if cell != user_cell:
                other_cells_bids += bids[pattern, cell]
        needed_bid = max(best_sum - other_cells_bids, least_bid)
        weight = needed_bid / floored_efficiency
        if weight < smallest_weight:
            smallest_weight = weight
            winning_efficiency = efficiencies[pattern]
    return smallest_weight, winning_efficiency
