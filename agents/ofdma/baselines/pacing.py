"""PriceTracker's bids on a carrier: each RT user buys its cheapest sub-bands, at a pace."""

from typing import Any, NamedTuple

import numpy as np

from lsched_gym.numerics import Floats, Integers
from lsched_gym.numerics.compiler import kernel, small_routine
from lsched_gym.ofdma.step.allocate import fill_efficiencies
from lsched_gym.ofdma.step.outbidding import fill_bids, winning_weight

_ROUNDS = 3  # in which the users outbid one another
_OUTBID = 1.002  # times the weight that would only tie
_LEAST_BID = 1e-3  # it makes a user prefer its better sub-bands among those that are free


class Demands(NamedTuple):
    """What each user wants in this slot, as (rows, users). A weight is a price for a bit."""

    bits: Floats  # at its usual weight; 0 for a user that keeps the weight that it has
    least_bits: Floats  # at any weight
    most_bits: Floats
    usual_weights: Floats
    highest_weights: Floats
    worthwhile_bits: Floats  # it gives up if even its highest weight wins fewer than these
    rate_shares: Floats  # of its reported efficiency, which link adaptation leaves it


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
    """The weight at which the user wins the sub-bands that it wants, the cheapest first.

        wanted bits = bits × (usual weight / cost)^elasticity

    `costs` has the weight that wins each sub-band, and is used up. `rates` has the user's
    efficiency on each. The result is 0 if the user gives up. See docs/ofdma-score.md, "The
    schedulers".
    """
    weight = 0.0
    bought_bits = 0.0
    affordable_bits = 0.0
    is_buying = True
    for _ in range(len(costs)):
        cheapest = np.argmin(costs)
        cost = costs[cheapest]
        costs[cheapest] = np.inf
        if cost > demands.highest_weights[row, user]:
            break
        bits = elements * rates[cheapest] * demands.rate_shares[row, user]
        cheapness = demands.usual_weights[row, user] / cost
        wanted_bits = demands.bits[row, user] * cheapness**elasticity
        must_buy = bought_bits < demands.least_bits[row, user]
        wants_most_of_it = bought_bits + bits / 2 < wanted_bits
        is_buying &= must_buy or wants_most_of_it
        if is_buying and bought_bits < demands.most_bits[row, user]:
            weight = cost * _OUTBID
            bought_bits += bits
        affordable_bits += bits
    if affordable_bits >= demands.worthwhile_bits[row, user]:
        return weight
    return 0.0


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
    bids: Floats,
    space: Floats,
    weights: Floats,
) -> None:
    """Let the users that have demands outbid one another in turn, and write their weights.

    Args:
        links: An array of the scenario's `LINK`.
        attenuations: (sets of sending cells, users).
        elements: (rows,) the resource elements of a sub-band in each row's slot.
        reports: (rows, users × sub-bands).
        demands: What each user wants.
        elasticity: How strongly a demand falls with the cost.
        order: (rows, users) the order of bidding, with the most urgent user last.
        table: Working space of (sub-bands, sets, users).
        bids: Working space of (sets, cells), which must start as zeros.
        space: Working space of (3, users or sub-bands).
        weights: (rows, users). It comes with the weights of the users that have no demand.
    """
    n_subbands, _, n_users = table.shape
    users_in_a_cell = n_users // bids.shape[1]
    costs = space[0, :n_subbands]
    rates = space[1]
    is_wanted = space[2]
    for row in range(len(weights)):
        for user in range(n_users):
            is_wanted[user] = weights[row, user] + demands.bits[row, user]
        fill_efficiencies(links[0], attenuations, reports[row], is_wanted, table)
        for _ in range(_ROUNDS):
            for user in order[row]:
                if demands.bits[row, user] > 0:
                    weights[row, user] = 0.0
                    cell = user // users_in_a_cell
                    for subband in range(n_subbands):
                        fill_bids(table[subband], weights[row], bids)
                        costs[subband], rates[subband] = winning_weight(
                            table[subband, :, user], bids, cell, _LEAST_BID, 0.0
                        )
                    weights[row, user] = _weight(
                        demands, row, user, elasticity, elements[row], costs, rates
                    )
