"""The compiled allocation of sub-bands in the environment whose action is a weight for each user.

A user's *bid* for a sub-band is its weight times its spectral efficiency there. The highest bids
are served first, until each user has its *need*: the bits that it can use in this slot.

A *pattern* is a power *level*, or silence, for each cell, and a *cluster* is a group of cells that
choose a pattern together. `row` is an environment's index in the batch.
"""

from typing import NamedTuple

from ...numerics import Floats, Integers
from ...numerics.compiler import numba_kernel, numba_small_helper
from .allocate import N_SCRATCH_VECTORS, Bidders, no_quotas, share_out, weight_factors
from .dynamics import Batch, needed_bits, slot_elements
from .pattern_search import Choices, fill_efficiencies
from .records import Sizes, slot_state_of

# The rows of `Tables.space` after the first N_SCRATCH_VECTORS, which are left to `share_out`.
_WEIGHTS = N_SCRATCH_VECTORS
_NEEDS = N_SCRATCH_VECTORS + 1
_RANKS = N_SCRATCH_VECTORS + 2
SCRATCH_ROWS = N_SCRATCH_VECTORS + 3


class Tables(NamedTuple):
    """The constants and the scratch space of the allocation."""

    patterns: Integers  # (scenarios, patterns, cells of a cluster)
    # (scenarios, clusters, patterns, users of a cluster) factors that turn reported SNRs into SINRs
    attenuations: Floats
    efficiencies: Floats  # (sub-bands, patterns, users of a cluster) scratch space
    space: Floats  # (SCRATCH_ROWS, max(users, sub-bands)) scratch space


@numba_small_helper
def bidder_rows(tables: Tables, n_users: int) -> tuple[Floats, Floats, Floats]:
    """Return scratch space for the users' weights, needs and ranks (priority classes)."""
    space = tables.space
    return space[_WEIGHTS, :n_users], space[_NEEDS, :n_users], space[_RANKS, :n_users]


@numba_kernel
def assign_by_weights(
    sizes: Sizes, batch: Batch, tables: Tables, actions: Floats, subband_actions: Integers
) -> None:
    """Turn the weights environment's actions into a user and a level for each cell and sub-band.

    `actions` is (environments, users). Each action, from −1 to 1, sets the weight in a user's bids:

        weight = fairness weight × allocate.WEIGHT_RANGE^action

    The *fairness weight* is the marginal utility of the user's throughput. Real-time users have a
    fairness weight of 1.

    The output `subband_actions` must start as zeros, and is (environments, 2 × cells × sub-bands):
    the chosen users, followed by the power levels.
    """
    _, n_clusters, _, users_per_cluster = tables.attenuations.shape
    n_subbands = sizes.n_subbands
    cells_per_cluster = sizes.n_cells // n_clusters
    n_entries = cells_per_cluster * n_subbands  # the length of a cluster's `users` and `levels`
    weights, needs, ranks = bidder_rows(tables, users_per_cluster)
    ranks[:] = 0.0  # no user has priority, so the bids alone decide
    space = tables.space[:N_SCRATCH_VECTORS]
    for row in range(len(actions)):
        scenario = batch.scenario_indices[row]
        link = batch.links[scenario]
        slot = slot_state_of(sizes, batch.states[row])  # named views of the environment's state
        elements = slot_elements(sizes, link, slot)  # resource elements per sub-band
        for cluster in range(n_clusters):
            # Collect the inputs of the cluster's users, start to stop − 1.
            start = cluster * users_per_cluster
            stop = start + users_per_cluster
            for user in range(start, stop):
                member = user - start
                needs[member] = needed_bits(slot, user)
                fairness_weight = slot.weights[user]
                weight = fairness_weight * weight_factors(actions[row, user])
                weights[member] = weight if needs[member] > 0 else 0.0
            mean_rates = slot.mean_rates[start:stop]
            bidders = Bidders(weights, ranks, mean_rates, needs, slot.margins_db[start:stop])

            # Fill `tables.efficiencies` from the reported SNRs, for the users with a weight.
            reports = slot.reports[start * n_subbands : stop * n_subbands]
            attenuations = tables.attenuations[scenario, cluster]
            fill_efficiencies(link, attenuations, reports, weights, tables.efficiencies)
            patterns = tables.patterns[scenario]
            choices = Choices(patterns, tables.efficiencies, reports, batch.interference[scenario])

            # Take views of the cluster's part of the output, for `share_out` to fill.
            first_user_entry = cluster * n_entries
            first_level_entry = (n_clusters + cluster) * n_entries
            users = subband_actions[row, first_user_entry : first_user_entry + n_entries]
            levels = subband_actions[row, first_level_entry : first_level_entry + n_entries]

            # Serve the bids, with no quota on the sub-bands that a group of users may take.
            # Compiled code cannot allocate, so the empty quotas are zero-length slices of `users`.
            quotas = no_quotas(users)
            share_out(link, elements, choices, bidders, quotas, space, users, levels)
