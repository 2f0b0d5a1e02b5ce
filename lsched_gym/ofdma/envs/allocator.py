"""Converts per-user weights into an action on the sub-bands, using only what an agent observes.

A user's *bid* for a sub-band is its weight times its reported spectral efficiency. Sub-bands go to
the highest bidders, and a user stops bidding once its data fit. Cells interfere, so efficiencies
depend on a sub-band's *pattern*: the power level, or silence, of each cell. A *cluster* is a group
of cells that choose a pattern together. A *row* is one environment of a batch.

The clusters of a row are independent, so they are computed as rows of their own: an array
(rows, users) is reshaped to (rows × clusters, users of a cluster).
"""

from typing import NamedTuple

import numpy as np

from ...numerics import Floats, Integers
from ..scenario.constants import link_of
from ..scenario.fields import OFDMAScenario
from ..scenario.patterns import Clusters, Patterns
from ..step.allocate import SHARING_ROWS, Bidders, share_out_rows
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
        # The resource elements per sub-band, for each slot of the TDD pattern.
        self.elements = scenario.subband_elements * scenario.downlink_shares()

    def interference(self, state: State) -> Floats:
        """Return the mean interference as (rows, users, cells), also for a single cell."""
        if state.interference.size:
            return state.interference
        return np.zeros((*state.backlogs.shape, 1))  # one cell's observation has no such entries

    def attenuations(self, state: State, clusters: Clusters) -> Floats:
        """Return the factors from a report to an SINR, as (rows × clusters, patterns, users)."""
        attenuations = self.patterns.attenuations(clusters, self.interference(state))
        return attenuations.reshape(-1, *attenuations.shape[2:])

    def action(self, allocation: Allocation) -> Integers:
        """Return the actions of `LambertSchedOFDMA-v0`, with levels if there are several."""
        if len(self.patterns.powers) == 1:
            return allocation.users
        return np.hstack(allocation)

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

        `levels` is (rows, cells, sub-bands), with `SILENT` where a cell must not send. Cells that
        coordinate expect the others to use all of theirs. The other arguments are as in
        `by_clusters`.
        """
        scenario = self._scenario
        powers = self.patterns.powers_of(levels)
        # Where the cells do not coordinate, the reports already count the interference.
        interference = self.interference(state) @ powers if scenario.coordinated else 0.0
        own_powers = powers[:, scenario.cells()]
        sinrs = state.reports * attenuation(own_powers, interference, self.patterns.gap)

        # The SINRs take the place of the reports, so a sending cell's attenuation is 1.
        n_clusters = len(weights) * scenario.n_cells
        attenuations = np.ones((n_clusters, 2, scenario.n_rt + scenario.n_nrt))
        users, _ = self._share_out(
            self.patterns.single_cells, attenuations, state._replace(reports=sinrs), weights, ranks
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
        """Run the compiled allocation for each cluster of each row."""
        n_rows = len(weights)
        n_problems, n_patterns, n_users = attenuations.shape
        n_subbands = self._scenario.n_subbands
        needs = state.needs

        def by_cluster(values: Floats) -> Floats:
            # The state's fields may be strided views. Contiguous arrays let the kernel be compiled
            # for only one array layout.
            return np.ascontiguousarray(values).reshape(n_problems, -1)

        bidders = Bidders(
            weights=by_cluster(np.where(needs > 0, weights, 0.0)),
            ranks=by_cluster(np.full(weights.shape, ranks, np.float64)),
            mean_rates=by_cluster(state.mean_rates),
            needs=by_cluster(needs),
            margins_db=by_cluster(state.margins_db),
        )
        n_entries = clusters.patterns.shape[1] * n_subbands
        users, levels = np.zeros((2, n_problems, n_entries), np.int64)
        share_out_rows(
            self.link,
            clusters.patterns.copy(),  # the kernel may write into it
            np.ascontiguousarray(attenuations),
            self.elements[state.tdd_slot].repeat(clusters.n_clusters),
            by_cluster(state.reports),
            by_cluster(state.interference),
            bidders,
            np.zeros((n_subbands, n_patterns, n_users)),  # this and the next are scratch space
            np.zeros((SHARING_ROWS, max(n_users, n_subbands))),
            users,
            levels,
        )
        return Allocation(users.reshape(n_rows, -1), levels.reshape(n_rows, -1))
