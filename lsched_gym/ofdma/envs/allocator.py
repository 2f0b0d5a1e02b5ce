"""Converts per-user weights into a sub-band assignment, using only what an agent observes.

A user's *bid* for a sub-band is its weight times its reported spectral efficiency. Sub-bands go to
the highest bidders, and a user stops bidding once its data fit. Cells interfere, so efficiencies
depend on the *set of sending cells* on a sub-band. Such a set is a bit mask, in which bit c is 1 if
cell c transmits. A *row* is one environment of a batch.
"""

import numpy as np

from ...numerics import Flags, Floats, Integers
from ..scenario.constants import attenuations_at, link_of
from ..scenario.fields import OFDMAScenario
from ..step.allocate import ANY_CELLS, SHARING_ROWS, Bidders, share_out_rows
from ..step.observation import State


class Allocator:
    """Assigns sub-bands by weights, with the same rule as `LambertSchedOFDMAWeights-v0`."""

    def __init__(self, scenario: OFDMAScenario) -> None:
        self._scenario = scenario
        self.link = link_of(scenario)
        # The resource elements per sub-band, for each slot of the TDD pattern.
        self.elements = scenario.subband_elements * scenario.downlink_shares()

    def attenuations(self, state: State) -> Floats:
        """Return the factors from SNR to effective SINR, as (rows, sets of cells, users)."""
        interference = state.interference
        if not interference.size:  # with one cell, the observation has no interference entries
            interference = np.zeros((*state.backlogs.shape, 1))
        return attenuations_at(interference, self._scenario.snr_gap_db)

    def jointly(
        self,
        state: State,
        weights: Floats,
        ranks: Floats | float = 0.0,
        sending: Integers | int = ANY_CELLS,
    ) -> Integers:
        """Assign all cells jointly: a sub-band goes to the set of cells whose bids sum highest.

        Args:
            state: A batch of states.
            weights: (rows, users).
            ranks: (rows, users). Within a cell, a lower rank is served first whatever the bids.
            sending: (rows, sub-bands) the required set of sending cells on each sub-band, or
                `ANY_CELLS` to choose the best set.

        Returns:
            (rows, cells × sub-bands) users, counted from 1 in each cell, or 0.
        """
        n_rows, n_users = weights.shape
        n_cells = self._scenario.n_cells
        n_subbands = self._scenario.n_subbands
        needs = state.needs
        # The state's fields may be strided views. Copies are contiguous, so the kernel is compiled
        # for only one array layout.
        bidders = Bidders(
            weights=np.where(needs > 0, weights, 0.0),
            ranks=np.full(weights.shape, ranks, np.float64),
            mean_rates=state.mean_rates.copy(),
            needs=needs,
            margins_db=state.margins_db.copy(),
        )
        assignments = np.zeros((n_rows, n_cells * n_subbands), np.int64)
        efficiency_table = np.zeros((n_subbands, 2**n_cells, n_users))
        scratch = np.zeros((SHARING_ROWS, max(n_users, n_subbands)))
        # This kernel writes its result into `assignments`.
        share_out_rows(
            self.link,
            self.attenuations(state),
            self.elements[state.tdd_slot],
            state.reports.reshape(n_rows, -1),
            np.full((n_rows, n_subbands), sending),
            bidders,
            efficiency_table,
            scratch,
            assignments,
        )
        return assignments

    def separately(
        self, state: State, weights: Floats, is_open: Flags, ranks: Floats | float = 0.0
    ) -> Integers:
        """Let each cell assign its open sub-bands, assuming that the others use all of theirs.

        `is_open` says which sub-bands each cell may use. It is (cells, sub-bands) or (rows, cells,
        sub-bands). The other arguments and the result are as in `jointly`.
        """
        user_cells = self._scenario.cells()
        n_cells = self._scenario.n_cells
        cell_masks = 2 ** np.arange(n_cells)
        sending = (is_open * cell_masks[:, None]).sum(axis=-2)  # a bit mask for each sub-band
        by_cell = [
            self.jointly(state, np.where(user_cells == cell, weights, 0), ranks, sending)
            for cell in range(n_cells)
        ]
        # Each result is 0 outside its own cell, so the sum merges them.
        return np.asarray(sum(by_cell))
