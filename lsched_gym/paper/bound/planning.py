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

_N_RANGES = 40  # into which a user's reports are sorted
_SLOTS_FOR_RANGES = 2**13
# The ranges of reports end at the quantiles (k/n)^_LOW_END. So they are narrowest in deep fades,
# where the cost of a packet changes most.
_LOW_END = 1.5


class States:
    """Numbers a user's channel state, by the range that each of its features is in.

    A feature is an array by slot and user, such as the reports or their trend. Users of one group
    share their ranges and their states.
    """

    def __init__(
        self, features: Sequence[Floats], n_ranges: Sequence[int], groups: Integers
    ) -> None:
        """Take the ranges from a sample of each feature. The first feature is the report."""
        _, first_members, self._groups = np.unique(groups, return_index=True, return_inverse=True)
        states_per_group = np.prod(n_ranges)
        self.owners: Integers = first_members.repeat(states_per_group)  # a user for each state
        self._edges = []  # for each feature, (users, its ranges − 1)
        for index, (values, count) in enumerate(zip(features, n_ranges, strict=True)):
            exponent = _LOW_END if index == 0 else 1
            quantiles = (np.arange(1, count) / count) ** exponent
            group_edges = np.empty((len(first_members), count - 1))
            for group, member in enumerate(first_members):
                is_member = groups == groups[member]
                group_edges[group] = np.quantile(values[:, is_member], quantiles)
            self._edges.append(group_edges[self._groups])

    def of(self, *features: Floats) -> Integers:
        """The state by slot and user."""
        n_slots = len(features[0])
        states = self._groups[None].repeat(n_slots, axis=0)
        for values, edges in zip(features, self._edges, strict=True):
            add_ranges(np.ascontiguousarray(values), edges, states)
        return states


class Planning(Stopping):
    """Each user's state is the range that its present report is in."""

    precision = 2.5e-3
    rounds = 8
    final_rounds = 16
    damping = 0.4  # on a slow channel, undamped rounds swing between sending early and late

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.run_slots = run_length(scenario)
        slots = draw_slots(scenario, self.sample_size(_SLOTS_FOR_RANGES), seed=0)
        rt_reports = slots.reports[:, : scenario.n_rt]
        rt_groups = price_groups(scenario)[: scenario.n_rt]
        self._states = States([rt_reports], [_N_RANGES], rt_groups)
        self._start_tables(self._states.owners)

    def _states_of(self, reports: Floats) -> Integers:
        return self._states.of(reports[:, : self.constants.n_rt])
