"""The compiled bidding loop of the PriceTracker scheduler.

A user's bid for a sub-band is its weight times its spectral efficiency there, and the highest bid
wins. The "cost" of a sub-band to a user is the lowest weight that wins it. Each user with a demand
(a number of bits that it wants in this slot) picks the weight that wins just enough of its cheapest
sub-bands. That changes the costs of the others, so the users take turns for a few rounds. In the
array shapes, a row is one *cluster* (the cells that decide together) of one observation, and a
*pattern* is a power level, or silence, for each of its cells.
"""

from typing import Any, NamedTuple

import numpy as np

from lsched_gym.numerics import Floats, Integers
from lsched_gym.numerics.compiler import kernel, small_routine
from lsched_gym.ofdma.step.outbidding import fill_bids, winning_weight
from lsched_gym.ofdma.step.pattern_search import fill_efficiencies

# The number of times that each user updates its weight.
_ROUNDS = 3
# A user bids this multiple of the weight that would only tie.
_OUTBID = 1.002
# The bid assumed on a sub-band that nobody wants. It makes a user prefer its better sub-bands among
# the free ones.
_LEAST_BID = 1e-3


class Demands(NamedTuple):
    """What each user wants in this slot. Each field has shape (rows, users)."""

    bits: Floats  # the bits wanted at the usual weight; 0 leaves the user's weight unchanged
    least_bits: Floats  # the bits to buy at any cost up to the highest weight
    most_bits: Floats  # the user stops buying once it has this many bits
    usual_weights: Floats  # the weight that the user has paid recently
    highest_weights: Floats  # the most that the user will pay
    worthwhile_bits: Floats  # the user gives up if even its highest weight wins fewer bits
    rate_shares: Floats  # the fraction of the reported efficiency left after link adaptation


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

    `costs` has the weight that wins each sub-band, and is overwritten. `rates` has the user's
    efficiency on each sub-band, and `elements` is the number of resource elements in a sub-band.
    The result is 0 if the user gives up. See docs/5-background/price-tracker.md, "On a carrier".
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
        wants_half_the_subband = bought_bits + bits / 2 < wanted_bits
        # After the user stops buying, the loop goes on only to count the bits that it could afford.
        is_buying &= must_buy or wants_half_the_subband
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
    patterns: Integers,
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
        links: (1,) the record of the link's constants.
        patterns: (patterns, cells) the levels.
        attenuations: (clusters, patterns, users) the share of an SNR left by interference and the
            SNR gap.
        elements: (rows,) the resource elements of a sub-band in each row's slot.
        reports: (rows, users × sub-bands) the reported SNRs.
        demands: What each user wants.
        elasticity: How strongly a demand falls with the cost.
        order: (rows, users) the order of bidding, with the most urgent user last.
        table: (sub-bands, patterns, users) scratch space for the spectral efficiencies.
        bids: (patterns, cells) scratch space for the highest bids, which must start as zeros.
        space: (3, the larger of users and sub-bands) scratch space.
        weights: (rows, users) the output. On entry it holds the weights of users without a demand.
    """
    n_subbands, _, n_users = table.shape
    users_per_cell = n_users // bids.shape[1]
    costs = space[0, :n_subbands]
    rates = space[1]
    may_bid = space[2]  # flags stored as floats: any positive value means yes
    for row in range(len(weights)):
        for user in range(n_users):
            # A user may bid if it has a weight or a demand. Other users need no efficiencies.
            may_bid[user] = weights[row, user] + demands.bits[row, user]
        cluster = row % len(attenuations)
        fill_efficiencies(links[0], attenuations[cluster], reports[row], may_bid, table)
        for _ in range(_ROUNDS):
            for user in order[row]:
                if demands.bits[row, user] > 0:
                    weights[row, user] = 0.0  # so that `bids` holds only the other users' bids
                    cell = user // users_per_cell
                    for subband in range(n_subbands):
                        fill_bids(patterns, table[subband], weights[row], bids)
                        # The last argument is a lower limit on the efficiency, so 0 sets none.
                        costs[subband], rates[subband] = winning_weight(
                            table[subband, :, user], bids, cell, _LEAST_BID, 0.0
                        )
                    weights[row, user] = _weight(
                        demands, row, user, elasticity, elements[row], costs, rates
                    )
