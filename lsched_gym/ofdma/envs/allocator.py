"""Converts per-user weights into an action on the sub-bands, using only what an agent observes.

A user's *bid* for a sub-band is its weight times its reported spectral efficiency. Sub-bands go to
the highest bidders, and a user stops bidding once it has enough sub-bands for its data.

Cells interfere, so a user's efficiency depends on the sub-band's *pattern*: the power level, or
silence, of each cell. Under each pattern, the user's SINR is its reported SNR times a factor called
the *attenuation*. It accounts for the power, the interference and the SNR gap to Shannon capacity.

Cells that choose a pattern together form a *cluster*: all cells if they coordinate, or else each
cell alone. Clusters are allocated independently of one another.

In array shapes, *rows* is the number of environments in a batch.
"""

from typing import NamedTuple

import numpy as np

from ...numerics import Floats, Integers
from ..scenario.constants import link_of
from ..scenario.fields import OFDMAScenario
from ..scenario.patterns import Clusters, Patterns
from ..step.allocate import N_SCRATCH_VECTORS, Bidders, share_out_rows
from ..step.link import attenuation
from ..step.observation import State


class Allocation(NamedTuple):
    """What each cell does on each sub-band. Both fields are (rows, cells × sub-bands)."""

    users: Integers  # counted from 1 in each cell; 0 for none
    levels: Integers  # indices into `power_levels_db`; 0 where there is no user


class Allocator:
    """Assigns sub-bands by weights, with the same rule as `LambertSchedOFDMAWeights-v0`."""

    def __init__(self, scenario: OFDMAScenario) -> None:
        self._scenario = scenario
        self.link = link_of(scenario)
        self.patterns = Patterns(scenario)
        # The number of downlink resource elements in a sub-band, for each slot of the TDD cycle.
        self.elements = scenario.subband_elements * scenario.downlink_shares()

    def interference(self, state: State) -> Floats:
        """Return the mean interference-to-noise ratios, as (rows, users, cells)."""
        if state.interference.size:
            return state.interference
        # A scenario with a single cell has no interference, so its observation omits these entries.
        return np.zeros((*state.backlogs.shape, 1))

    def attenuations(self, state: State, clusters: Clusters) -> Floats:
        """Return the attenuations, as (rows × clusters, patterns, users of a cluster)."""
        attenuations = self.patterns.attenuations(clusters, self.interference(state))
        return attenuations.reshape(-1, *attenuations.shape[2:])

    def action(self, allocation: Allocation) -> Integers:
        """Return `LambertSchedOFDMA-v0` actions. They omit the levels if only one level exists."""
        if len(self.patterns.powers) == 1:
            return allocation.users
        return np.hstack([allocation.users, allocation.levels])

    def by_clusters(self, state: State, weights: Floats, ranks: Floats | float = 0.0) -> Allocation:
        """Allocate as the scenario's cells do: jointly if they coordinate, or else each by itself.

        Args:
            state: A batch of states.
            weights: (rows, users).
            ranks: (rows, users). Within a cell, a lower rank is served first whatever the bids.
        """
        clusters = self.patterns.clusters
        attenuations = self.attenuations(state, clusters)
        return self._share_out(clusters, attenuations, state, weights, ranks)

    def at_levels(
        self, state: State, weights: Floats, levels: Integers, ranks: Floats | float = 0.0
    ) -> Allocation:
        """Let each cell assign its sub-bands by itself, at power levels that are already chosen.

        `levels` is (rows, cells, sub-bands), with `SILENT` where a cell must not send. If the cells
        coordinate, each assumes that the other cells send wherever `levels` allows. The other
        arguments are as in `by_clusters`.
        """
        scenario = self._scenario
        powers = self.patterns.powers_of(levels)  # (rows, cells, sub-bands) shares of full power
        cell_of_user = scenario.cells()
        own_powers = powers[:, cell_of_user]  # (rows, users, sub-bands)
        interference: Floats | float = 0.0  # without coordination, the reports already include it
        if scenario.coordinated:
            # The product sums over the interfering cells, and is (rows, users, sub-bands).
            interference = self.interference(state) @ powers
        snr_gap = self.patterns.gap
        sinrs = state.reports * attenuation(own_powers, interference, snr_gap)

        # The SINRs take the place of the reports, so no further attenuation applies.
        n_cluster_rows = len(weights) * scenario.n_cells
        n_patterns = 2  # a cell is either silent or sending
        users_per_cell = scenario.n_rt + scenario.n_nrt
        attenuations = np.ones((n_cluster_rows, n_patterns, users_per_cell))
        state_with_sinrs = state._replace(reports=sinrs)
        users, _ = self._share_out(
            self.patterns.single_cells, attenuations, state_with_sinrs, weights, ranks
        )
        flat_levels = levels.reshape(users.shape)
        return Allocation(users, np.where(users > 0, flat_levels, 0))

    def _share_out(
        self,
        clusters: Clusters,
        attenuations: Floats,
        state: State,
        weights: Floats,
        ranks: Floats | float,
    ) -> Allocation:
        """Run the compiled allocation, whose batch axis runs over every cluster of every row."""
        n_rows = len(weights)
        n_cluster_rows, n_patterns, n_users = attenuations.shape
        n_subbands = self._scenario.n_subbands
        needs = state.needs  # (rows, users) the bits that each user wants to be sent

        def by_cluster(values: Floats) -> Floats:
            # The state's fields may be strided views. Contiguous arrays let the kernel be compiled
            # for only one array layout.
            return np.ascontiguousarray(values).reshape(n_cluster_rows, -1)

        bidders = Bidders(
            weights=by_cluster(np.where(needs > 0, weights, 0.0)),
            ranks=by_cluster(np.full(weights.shape, ranks, np.float64)),
            mean_rates=by_cluster(state.mean_rates),
            needs=by_cluster(needs),
            margins_db=by_cluster(state.margins_db),
        )
        # (rows × clusters,) the resource elements that a sub-band has in the current slot.
        elements = self.elements[state.tdd_slot].repeat(clusters.n_clusters)
        efficiency_scratch = np.zeros((n_subbands, n_patterns, n_users))
        bidding_scratch = np.zeros((N_SCRATCH_VECTORS, max(n_users, n_subbands)))
        cells_per_cluster = self._scenario.n_cells // clusters.n_clusters
        # If the patterns are too many to list, the kernel searches for the best one. Only that
        # search reads `interference`, and it overwrites `patterns` with each one that it tries.
        patterns = clusters.patterns.copy()
        interference = by_cluster(state.interference)  # empty if there is only one cell
        # The kernel writes its result into `users` and `levels`.
        users = np.zeros((n_cluster_rows, cells_per_cluster * n_subbands), np.int64)
        levels = np.zeros(users.shape, np.int64)
        share_out_rows(
            self.link,
            patterns,
            np.ascontiguousarray(attenuations),
            elements,
            by_cluster(state.reports),
            interference,
            bidders,
            efficiency_scratch,
            bidding_scratch,
            users,
            levels,
        )
        return Allocation(users.reshape(n_rows, -1), levels.reshape(n_rows, -1))
