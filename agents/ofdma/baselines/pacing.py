"""PriceTracker's bids on a carrier: each RT user buys its cheapest sub-bands, at a pace."""

from typing import Any, NamedTuple

import numpy as np

from lsched_gym.numerics import Floats, Integers
from lsched_gym.numerics.compiler import kernel, routine, small_routine
from lsched_gym.ofdma.step.link import ANY_CELLS, best_set, best_user, fill_efficiencies

_ROUNDS = 3  # in which the users outbid one another
_OUTBID = 1.002


class Demands(NamedTuple):
    """What each user wants in this slot, as (rows, users). A weight is a price for a bit."""

    bits: Floats  # at its usual weight; 0 for a user that keeps the weight that it has
    least_bits: Floats  # at any weight
    most_bits: Floats
    usual_weights: Floats
    highest_weights: Floats
    worthwhile_bits: Floats  # it gives up if even its highest weight wins fewer than these
    rate_shares: Floats  # of its reported efficiency, which link adaptation leaves it


@routine
def _costs(
    table: Floats, weights: Floats, user: int, n_cells: int, costs: Floats, rates: Floats
) -> None:
    """The least weight at which the user wins each sub-band, and its efficiency then."""
    in_a_cell = len(weights) // n_cells
    for subband in range(len(table)):
        to_beat, costs[subband] = best_set(table[subband], weights, n_cells, ANY_CELLS)[1], np.inf
        for cells in range(1, table.shape[1]):
            own, others = table[subband, cells, user], 0.0
            if own > 0:
                for cell in range(n_cells):
                    if cell != user // in_a_cell and cells >> cell & 1:
                        first = cell * in_a_cell
                        others += best_user(
                            table[subband, cells], weights, first, first + in_a_cell
                        )[1]
                # The floor makes a user prefer its better sub-bands among those that are free.
                cost = max(to_beat - others, 1e-3) / own
                if cost < costs[subband]:
                    costs[subband], rates[subband] = cost, own


@small_routine
def _weight(
    demands: Demands,
    row: int,
    user: int,
    elasticity: float,
    elements: float,
    costs: Floats,
    rates: Floats,
) -> float:
    """The weight at which the user's demand meets the costs, which are used up."""
    weight = bought = affordable = 0.0
    is_buying = True
    for _ in range(len(costs)):
        cheapest = np.argmin(costs)
        cost, costs[cheapest] = costs[cheapest], np.inf
        if cost > demands.highest_weights[row, user]:
            break
        bits = elements * rates[cheapest] * demands.rate_shares[row, user]
        wanted = demands.bits[row, user] * (demands.usual_weights[row, user] / cost) ** elasticity
        is_buying &= bought < demands.least_bits[row, user] or bought + bits / 2 < wanted
        if is_buying and bought < demands.most_bits[row, user]:
            weight, bought = cost * _OUTBID, bought + bits
        affordable += bits
    return weight if affordable >= demands.worthwhile_bits[row, user] else 0.0


@kernel
def set_weights(
    links: Any,
    attenuations: Floats,
    elements: Floats,
    reports: Floats,
    demands: Demands,
    elasticity: float,
    order: Integers,
    table: Floats,
    space: Floats,
    weights: Floats,
) -> None:
    """Write the weights of the users that have demands. `order` has the most urgent last."""
    n_cells, costs, rates = round(np.log2(len(attenuations))), space[0, : len(table)], space[1]
    for row in range(len(weights)):
        is_wanted = space[2]
        for user in range(weights.shape[1]):
            is_wanted[user] = weights[row, user] + demands.bits[row, user]
        fill_efficiencies(links[0], attenuations, reports[row], is_wanted, table)
        for _ in range(_ROUNDS):
            for user in order[row]:
                if demands.bits[row, user] > 0:
                    weights[row, user] = 0.0
                    _costs(table, weights[row], user, n_cells, costs, rates)
                    weights[row, user] = _weight(
                        demands, row, user, elasticity, elements[row], costs, rates
                    )
