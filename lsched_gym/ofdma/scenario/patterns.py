"""The ways in which the cells can share a sub-band, and the SINRs that follow.

On a sub-band, each cell has a *level*: an index into the scenario's `power_levels_db`, or `SILENT`.
A *pattern* has a level for each cell. In [0, SILENT], the first of two cells sends at level 0.

Cells that choose a pattern together form a *cluster*. Coordinated cells are all one cluster, and
otherwise each cell is its own.

A user's rate is set by its SINR, which is its reported SNR times an *attenuation*:

    attenuation = own cell's power / (gap × (1 + Σ over the cells of power × interference))

Powers are shares of full power, and `gap` is the SNR gap to Shannon capacity. `interference` is an
array (…, users, cells) of mean interference-to-noise ratios, with 0 for a user's own cell. If the
cells do not coordinate, a report already includes the interference, and the sum is left out.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from ...numerics import Floats, Integers
from ...support.decibels import from_decibels
from ..step.link import attenuation
from ..step.records import MAX_PATTERNS, SILENT
from .fields import OFDMAScenario


def interference_of(scenario: OFDMAScenario) -> Floats:
    """(users, cells) each cell's mean interference-to-noise ratio; 0 for the serving cell."""
    cell_of_user = scenario.cells()
    is_own_cell = cell_of_user[:, None] == np.arange(scenario.n_cells)
    return np.where(is_own_cell, 0, scenario.mean_snrs())


class Clusters(NamedTuple):
    """Equal groups of consecutive cells, and the patterns among which each group chooses."""

    n_clusters: int
    # (patterns, cells of a cluster), where the first pattern is silence. If there are too many to
    # list, this is one scratch row, which the simulator overwrites with each pattern that it tries.
    patterns: Integers


class Patterns:
    """The levels, patterns and clusters of one scenario.

    Attributes:
        gap: The SNR gap between a practical code and Shannon capacity, as a linear factor.
        powers: Each level's share of full power.
        highest_level: The level with the most power.
        clusters: The groups of cells that decide together.
        single_cells: Each cell as a cluster of its own, which sends at the highest level or not.
        listed_clusters: The clusters for an agent that needs a full list of their patterns. They
            are `clusters`, unless that list would be too long; then they are `single_cells`.
    """

    def __init__(self, scenario: OFDMAScenario) -> None:
        self._scenario = scenario
        self.gap = float(from_decibels(scenario.snr_gap_db))
        self.powers = from_decibels(scenario.power_levels_db)
        self.highest_level = int(self.powers.argmax())
        self.single_cells = Clusters(scenario.n_cells, np.array([[SILENT], [self.highest_level]]))
        if not self._cells_decide_together:
            self.clusters = self.single_cells
            self.listed_clusters = self.single_cells
        elif scenario.n_patterns <= MAX_PATTERNS:
            self.clusters = Clusters(n_clusters=1, patterns=self.of_all_cells())
            self.listed_clusters = self.clusters
        else:  # too many patterns to list
            scratch_row = np.full((1, scenario.n_cells), SILENT)
            self.clusters = Clusters(n_clusters=1, patterns=scratch_row)
            self.listed_clusters = self.single_cells

    @property
    def _cells_decide_together(self) -> bool:
        """Whether one decision sets every cell's level: they coordinate, or there is only one."""
        return self._scenario.foresees_interference

    def of_all_cells(self) -> Integers:
        """(patterns, cells) every pattern, in the order of preference between equally good ones.

        Silence comes first, since it disturbs nobody. Then come the levels from the highest down,
        since spare power protects a block against an outdated report. Cell 0 changes fastest.
        """
        levels = [SILENT, *np.argsort(-self.powers)]
        last_cell_fastest = np.array(list(product(levels, repeat=self._scenario.n_cells)))
        return np.ascontiguousarray(last_cell_fastest[:, ::-1])

    def powers_of(self, levels: Integers) -> Floats:
        """Return the share of full power of each entry of an array of levels."""
        return np.where(levels == SILENT, 0, self.powers[levels])

    def indices(self, clusters: Clusters, powers: Floats) -> Integers:
        """Find the rows of `clusters.patterns` in which the cells send with these powers.

        `powers` is (…, cells of a cluster), in shares of full power, and the result is (…). A
        cluster of a single cell that sends at any level counts as sending at the highest.
        """
        if clusters is self.single_cells:
            return np.asarray(powers[..., 0] > 0, np.int64)
        # Rank each cell's power among the levels: 1 for the highest, 2 for the next, and so on.
        level_powers = self.powers
        is_at_least_as_strong = level_powers >= powers[..., None]  # (…, cells, levels)
        ranks = is_at_least_as_strong.sum(axis=-1)
        # A row's index is a number with one digit per cell: its rank, or 0 if the cell is silent.
        digits = np.where(powers > 0, ranks, 0)
        base = 1 + len(level_powers)
        place_values = base ** np.arange(powers.shape[-1])
        return np.asarray(digits @ place_values)

    def at_full_load(self, interference: Floats) -> Floats:
        """(…, users) SINR / interference-free SNR, while all cells use the highest level."""
        power = self.powers[self.highest_level]
        return np.asarray(attenuation(power, power * interference.sum(axis=-1), self.gap))

    def for_reports(self, interference: Floats) -> Floats:
        """(…, users) SINR / reported SNR, while all cells use the highest level.

        Where cells decide together, a report is an interference-free SNR, as in `at_full_load`.
        Otherwise it already includes the interference, which is then not counted again.
        """
        if self._cells_decide_together:
            return self.at_full_load(interference)
        power = self.powers[self.highest_level]
        no_interference = np.zeros(interference.shape[:-1])  # (…, users)
        return np.asarray(attenuation(power, no_interference, self.gap))

    def attenuations(self, clusters: Clusters, interference: Floats) -> Floats:
        """Return the attenuations as (…, clusters, patterns, users of a cluster).

        A cluster of one cell among several expects the others to send at the highest level.
        """
        if clusters.n_clusters == 1:
            powers = self.powers_of(clusters.patterns)  # (patterns, cells)
            cell_of_user = self._scenario.cells()
            own_powers = powers[:, cell_of_user]  # (patterns, users)
            total_interference = powers @ interference.swapaxes(-1, -2)  # (…, patterns, users)
            by_pattern = np.asarray(attenuation(own_powers, total_interference, self.gap))
            return by_pattern[..., np.newaxis, :, :]  # add the axis of clusters
        # Each cell is a cluster with two patterns: silent, and sending.
        by_user = self.for_reports(interference)
        while_sending = by_user.reshape(*by_user.shape[:-1], clusters.n_clusters, -1)
        while_silent = np.zeros_like(while_sending)
        return np.stack([while_silent, while_sending], axis=-2)
