"""The compiled bidding loop of the PriceTracker scheduler.

A user's bid for a sub-band is its weight times its spectral efficiency there, and the highest bid
wins. The "cost" of a sub-band to a user is the lowest weight that wins it. Each user with a demand
(a number of bits that it wants in this slot) picks the weight that wins just enough of its cheapest
sub-bands. That changes the costs of the others, so the users take turns for a few rounds.

Cells that are scheduled jointly form a *cluster*. On each sub-band, a cluster chooses a *pattern*,
which gives each of its cells a power level or keeps it silent. The arrays hold a batch of
observations, with one *row* for each cluster of each observation.
"""

from typing import Any, NamedTuple

import numpy as np

from lsched_gym.numerics import Floats, Integers
from lsched_gym.numerics.compiler import numba_kernel, numba_small_helper
from lsched_gym.ofdma.step.outbidding import fill_bids, winning_weight
from lsched_gym.ofdma.step.pattern_search import fill_efficiencies

# The number of times that each user updates its weight.
_ROUNDS = 3
# A user bids this multiple of the weight that would only tie.
_OUTBID = 1.002
# The bid assumed on a sub-band that nobody wants. It makes a user prefer its better sub-bands among
# the free ones.
_LEAST_BID = 1e-3
_NO_EFFICIENCY_FLOOR = 0.0  # for `winning_weight`, which can put a lower limit on efficiencies


class Demands(NamedTuple):
    """What each user wants in this slot. Each field has shape (rows, users)."""

    bits: Floats  # the bits wanted if the cost is the usual weight; 0 means no demand
    least_bits: Floats  # the user buys at least this many, at any cost up to its highest weight
    most_bits: Floats  # the user stops buying once it has this many bits
    usual_weights: Floats  # the weight that the user has paid recently
    highest_weights: Floats  # the most that the user will pay
    worthwhile_bits: Floats  # the user gives up if even its highest weight wins fewer bits
    rate_shares: Floats  # the fraction of the reported efficiency left after link adaptation


@numba_small_helper
def _best_response(
    demands: Demands,
    row: int,
    user: int,
    elasticity: float,
    resource_elements: float,
    costs: Floats,
    efficiencies: Floats,
) -> float:
    """The weight at which the user wins the sub-bands that it wants, or 0 if it gives up.

    The user buys sub-bands, the cheapest first, and wants fewer bits as the cost rises:

        wanted bits = demands.bits × (usual weight / cost)^elasticity

    `costs` has the weight that wins each sub-band, and is overwritten. `efficiencies` has the
    user's bits per resource element on each sub-band, and a sub-band has `resource_elements` of
    those elements. See docs/5-background/price-tracker.md, "On a carrier".
    """
    weight = 0.0
    bought_bits = 0.0
    affordable_bits = 0.0  # on all sub-bands that the highest weight would win, bought or not
    is_buying = True
    for _ in range(len(costs)):
        cheapest = np.argmin(costs)
        cost = costs[cheapest]
        costs[cheapest] = np.inf  # so that the next pass finds the next cheapest
        if cost > demands.highest_weights[row, user]:
            break
        subband_bits = resource_elements * efficiencies[cheapest] * demands.rate_shares[row, user]
        affordable_bits += subband_bits

        cheapness = demands.usual_weights[row, user] / cost
        wanted_bits = demands.bits[row, user] * cheapness**elasticity
        must_buy = bought_bits < demands.least_bits[row, user]
        wants_more = bought_bits + subband_bits / 2 < wanted_bits  # wants over half this sub-band
        accepts_cost = must_buy or wants_more
        is_buying &= accepts_cost  # a user that has declined one sub-band declines all later ones
        has_room = bought_bits < demands.most_bits[row, user]
        if is_buying and has_room:
            weight = cost * _OUTBID
            bought_bits += subband_bits
    if affordable_bits >= demands.worthwhile_bits[row, user]:
        return weight
    return 0.0


@numba_kernel
def set_weights(
    link_array: Any,
    patterns: Integers,
    attenuations: Floats,
    resource_elements: Floats,
    reports: Floats,
    demands: Demands,
    elasticity: float,
    order: Integers,
    efficiency_table: Floats,
    bids: Floats,
    scratch_rows: Floats,
    weights: Floats,
) -> None:
    """Let the users that have demands outbid one another in turn, and write their weights.

    Args:
        link_array: (1,) a structured array, whose only record holds the radio link's constants.
        patterns: (patterns, cells) each cell's power level in each pattern.
        attenuations: (clusters, patterns, users) the share of an SNR left by interference and the
            SNR gap.
        resource_elements: (rows,) the resource elements of a sub-band in each row's slot.
        reports: (rows, users × sub-bands) the reported SNRs.
        demands: What each user wants.
        elasticity: How strongly a demand falls with the cost.
        order: (rows, users) the order of bidding, with the most urgent user last.
        efficiency_table: (sub-bands, patterns, users) scratch space for the spectral efficiencies.
        bids: (patterns, cells) scratch space for the highest bids, which must start as zeros.
        scratch_rows: (3, the larger of users and sub-bands) scratch space.
        weights: (rows, users) the output. On entry it holds the weights of users without a demand.
    """
    n_subbands, _, n_users = efficiency_table.shape
    n_clusters = len(attenuations)
    n_cells = bids.shape[1]
    users_per_cell = n_users // n_cells
    costs = scratch_rows[0, :n_subbands]
    efficiencies = scratch_rows[1]  # by sub-band; any further entries are unused
    may_bid = scratch_rows[2]  # by user; any positive value means true
    for row in range(len(weights)):
        # Compute efficiencies only for the users that may bid: those with a weight or a demand.
        # Neither is negative, so the sum below acts as a logical "or".
        for user in range(n_users):
            may_bid[user] = weights[row, user] + demands.bits[row, user]
        cluster = row % n_clusters  # the clusters of one observation are consecutive rows
        fill_efficiencies(
            link_array[0], attenuations[cluster], reports[row], may_bid, efficiency_table
        )

        for _ in range(_ROUNDS):
            for user in order[row]:
                if demands.bits[row, user] > 0:
                    weights[row, user] = 0.0  # so that `bids` holds only the other users' bids
                    cell = user // users_per_cell
                    for subband in range(n_subbands):
                        fill_bids(patterns, efficiency_table[subband], weights[row], bids)
                        # The lowest weight that beats `bids`, and the efficiency that it wins.
                        costs[subband], efficiencies[subband] = winning_weight(
                            efficiency_table[subband, :, user],
                            bids,
                            cell,
                            _LEAST_BID,
                            _NO_EFFICIENCY_FLOOR,
                        )
                    weights[row, user] = _best_response(
                        demands, row, user, elasticity, resource_elements[row], costs, efficiencies
                    )
