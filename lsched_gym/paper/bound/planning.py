"""A channel with memory: the worth of keeping a packet depends on its user's reports.

The tables are fitted on runs of slots, for each of a few states that the reports are sorted into.
They give the value of a good rule, which is no bound; `Penalised` makes one of it.
"""

from collections.abc import Sequence

import numpy as np

from ...numerics import Floats, Integers
from ..scenario.fields import Scenario
from ..step.search.keeping import add_ranges
from .relaxation import price_groups
from .sampling import draw_slots, run_length
from .stopping import Stopping

_LEVELS = 40
_LOW_END = 1.5  # the states are narrowest in deep fades, where the cost of a packet changes most


class States:
    """Sorts each user's figures into ranges. Users of one group share their ranges and states."""

    def __init__(self, figures: Sequence[Floats], sizes: Sequence[int], groups: Integers) -> None:
        """Each figure is by slot and user, and gets so many ranges. The first is the report."""
        _, firsts, self._groups = np.unique(groups, return_index=True, return_inverse=True)
        self.owners: Integers = firsts.repeat(np.prod(sizes))  # a user for each state
        self._edges = []
        for place, (values, size) in enumerate(zip(figures, sizes, strict=True)):
            shares = (np.arange(1, size) / size) ** (1 if place else _LOW_END)
            edges = [np.quantile(values[:, groups == groups[first]], shares) for first in firsts]
            self._edges.append(np.reshape(edges, (len(firsts), size - 1))[self._groups])

    def of(self, *figures: Floats) -> Integers:
        states = self._groups[None].repeat(len(figures[0]), axis=0)
        for values, edges in zip(figures, self._edges, strict=True):
            add_ranges(np.ascontiguousarray(values), edges, states)
        return states


class Planning(Stopping):
    """Each user's state is the range that its present report is in."""

    precision = 2.5e-3
    rounds, final_rounds = 8, 16
    damping = 0.4  # on a slow channel, undamped rounds swing between sending early and late

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.run_slots, n_rt = run_length(scenario), scenario.n_rt
        reports = draw_slots(scenario, self.sample_size(2**13), seed=0).reports[:, :n_rt]
        self._states = States([reports], [_LEVELS], price_groups(scenario)[:n_rt])
        self._start_tables(self._states.owners)

    def _states_of(self, reports: Floats) -> Integers:
        return self._states.of(reports[:, : self.cell.n_rt])
