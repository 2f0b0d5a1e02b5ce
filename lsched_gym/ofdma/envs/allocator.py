"""Sharing out sub-bands by weights, from what a scheduler observes."""

import numpy as np

from ...numerics import Flags, Floats, Integers
from ..scenario.constants import attenuations_at, link_of
from ..scenario.fields import OFDMAScenario
from ..step.allocate import ANY_CELLS, share_out_rows
from ..step.observation import State


class Allocator:
    """The weights environment's rule, for a batch of states. It gives the other one's actions."""

    def __init__(self, scenario: OFDMAScenario) -> None:
        self._scenario, self.link = scenario, link_of(scenario)
        self.elements = scenario.subband_elements * scenario.downlink_shares()  # by `tdd_slot`

    def attenuations(self, seen: State) -> Floats:
        """(rows, sets of sending cells, users)."""
        interference = (
            seen.interference if seen.interference.size else np.zeros((*seen.backlogs.shape, 1))
        )
        return attenuations_at(interference, self._scenario.snr_gap_db)

    def jointly(
        self, seen: State, weights: Floats, sending: Integers | int = ANY_CELLS
    ) -> Integers:
        """Each sub-band goes to the set of cells whose bids add up to the most, unless `sending`
        gives that set, as bits."""
        (n_rows, n_users), cell = weights.shape, self._scenario
        assignments = np.zeros((n_rows, cell.n_cells * cell.n_subbands), np.int64)
        share_out_rows(
            self.link,
            self.attenuations(seen),
            self.elements[seen.tdd_slot],
            seen.reports.reshape(n_rows, -1),
            np.full((n_rows, cell.n_subbands), sending),
            weights * ((needs := seen.needs) > 0),
            needs,
            seen.margins_db.copy(),
            np.zeros((cell.n_subbands, 2**cell.n_cells, n_users)),
            np.zeros((4, max(n_users, cell.n_subbands))),
            assignments,
        )
        return assignments

    def separately(self, seen: State, weights: Floats, is_open: Flags) -> Integers:
        """Each cell shares out its open sub-bands by itself, and expects the others to use theirs.

        `is_open` is (cells, sub-bands), for all rows or for each.
        """
        cells, n_cells = self._scenario.cells(), self._scenario.n_cells
        sending = (is_open << np.arange(n_cells)[:, None]).sum(axis=-2)
        parts = [self.jointly(seen, weights * (cells == k), sending) for k in range(n_cells)]
        return np.asarray(sum(parts))
