"""Sharing out sub-bands by weights, from what a scheduler observes."""

import numpy as np

from ...numerics import Flags, Floats, Integers
from ..scenario.constants import attenuations_at, link_of
from ..scenario.fields import OFDMAScenario
from ..step.allocate import ANY_CELLS, SHARING_ROWS, Bidders, share_out_rows
from ..step.observation import State


class Allocator:
    """Turns weights into a user for each sub-band, by the weights environment's rule."""

    def __init__(self, scenario: OFDMAScenario) -> None:
        self._scenario = scenario
        self.link = link_of(scenario)
        self.elements = scenario.subband_elements * scenario.downlink_shares()  # by `tdd_slot`

    def attenuations(self, state: State) -> Floats:
        """(rows, sets of sending cells, users) what multiplies each SNR in a batch of states."""
        interference = state.interference
        if not interference.size:  # a single cell observes none
            interference = np.zeros((*state.backlogs.shape, 1))
        return attenuations_at(interference, self._scenario.snr_gap_db)

    def jointly(
        self,
        state: State,
        weights: Floats,
        ranks: Floats | float = 0.0,
        sending: Integers | int = ANY_CELLS,
    ) -> Integers:
        """Each sub-band goes to the set of cells whose bids add up to the most.

        Args:
            state: A batch of states.
            weights: (rows, users).
            ranks: (rows, users). Within a cell, a lower rank is served first whatever the bids.
            sending: (rows, sub-bands) each one's set of cells as bits, if that is fixed.

        Returns:
            (rows, cells × sub-bands) users, counted from 1 in each cell, or 0.
        """
        n_rows, n_users = weights.shape
        n_cells = self._scenario.n_cells
        n_subbands = self._scenario.n_subbands
        needs = state.needs
        bidders = Bidders(
            weights=np.where(needs > 0, weights, 0.0),
            ranks=np.full(weights.shape, ranks, np.float64),
            mean_rates=state.mean_rates.copy(),
            needs=needs,
            margins_db=state.margins_db.copy(),
        )
        assignments = np.zeros((n_rows, n_cells * n_subbands), np.int64)
        share_out_rows(
            self.link,
            self.attenuations(state),
            self.elements[state.tdd_slot],
            state.reports.reshape(n_rows, -1),
            np.full((n_rows, n_subbands), sending),
            bidders,
            np.zeros((n_subbands, 2**n_cells, n_users)),
            np.zeros((SHARING_ROWS, max(n_users, n_subbands))),
            assignments,
        )
        return assignments

    def separately(
        self, state: State, weights: Floats, is_open: Flags, ranks: Floats | float = 0.0
    ) -> Integers:
        """Each cell shares out its open sub-bands by itself, and expects the others to use theirs.

        `is_open` is (cells, sub-bands), for all rows or for each. The rest is as in `jointly`.
        """
        cell_of = self._scenario.cells()
        n_cells = self._scenario.n_cells
        cell_bits = 2 ** np.arange(n_cells)
        sending = (is_open * cell_bits[:, None]).sum(axis=-2)
        by_cell = [
            self.jointly(state, np.where(cell_of == cell, weights, 0), ranks, sending)
            for cell in range(n_cells)
        ]
        return np.asarray(sum(by_cell))
