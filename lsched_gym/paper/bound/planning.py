"""Value tables for a channel with memory, where current reports predict future gains.

When to send a real-time (RT) packet is an optimal stopping problem. The base class `Stopping`
solves it for given *prices*, the Lagrange multipliers of the constraints. It fits two tables,
indexed by the slots left until the deadline: the value of keeping a packet, and the probability
that one is waiting.

On a channel with memory, the tables also depend on the user's *report*, its gain as the scheduler
knows it. The reports are therefore binned into discrete *states*, and the tables are fitted for
each state, on runs of consecutive slots. The result is the value of a good policy, which is not an
upper bound on the throughput. The subclass `Penalised` turns it into one.
"""

from collections.abc import Sequence

import numpy as np

from ...numerics import Floats, Integers
from ..scenario.fields import Scenario
from ..step.search.keeping import split_states_by_bin
from .relaxation import price_groups
from .sampling import draw_slots, run_length
from .stopping import Stopping

_N_BINS = 40  # the number of bins for a user's reports
_SLOTS_FOR_BIN_EDGES = 2**13  # the size of the sample from which the bin edges are estimated
# Bin k of n ends at the quantile (k/n)^_QUANTILE_EXPONENT of the reports. The bins are therefore
# narrowest in deep fades, where the cost of sending a packet changes most.
_QUANTILE_EXPONENT = 1.5


class States:
    """Maps continuous channel features to a discrete state index, by binning each feature.

    A feature is an array of shape (slots, users), such as the reports or their trend. Users in the
    same group are statistically identical, and share their bins and their states. The states are
    numbered group by group: with 40 bins, group 0 has states 0 to 39, and group 1 has 40 to 79.
    """

    def __init__(
        self, features: Sequence[Floats], bin_counts: Sequence[int], groups: Integers
    ) -> None:
        """Estimate the bin edges from a sample of each feature.

        The first feature must be the report. `bin_counts` has the number of bins for each feature,
        and `groups` has each user's group.
        """
        group_ids, first_members = np.unique(groups, return_index=True)  # each group's first user
        n_groups = len(group_ids)
        self._groups = np.searchsorted(group_ids, groups)  # renumbered 0, 1, … without gaps
        states_per_group = np.prod(bin_counts)
        # For each state, a user of its group, whose deadline and arrival rate apply in that state.
        self.owners: Integers = first_members.repeat(states_per_group)
        self._edges = []  # for each feature, the inner bin edges: (users, bins − 1)
        for index, (values, n_bins) in enumerate(zip(features, bin_counts, strict=True)):
            is_report = index == 0
            exponent = _QUANTILE_EXPONENT if is_report else 1  # 1 gives equally likely bins
            quantiles = (np.arange(1, n_bins) / n_bins) ** exponent
            group_edges = np.empty((n_groups, n_bins - 1))
            for group in range(n_groups):
                is_member = self._groups == group
                group_edges[group] = np.quantile(values[:, is_member], quantiles)
            self._edges.append(group_edges[self._groups])

    def of(self, *features: Floats) -> Integers:
        """Return the state indices for these features, with the shape (slots, users)."""
        n_slots = len(features[0])
        # Begin with one state per group. Each feature then splits every state into one per bin.
        states = self._groups[None].repeat(n_slots, axis=0)
        for values, edges in zip(features, self._edges, strict=True):
            # Updates `states` in place: state s becomes s × the number of bins + the value's bin.
            split_states_by_bin(np.ascontiguousarray(values), edges, states)
        return states


class Planning(Stopping):
    """`Stopping` in which each RT user's state is the bin of its current report."""

    precision = 2.5e-3  # sampling stops once the 95% interval is ± this fraction of the estimate
    rounds = 8  # the most rounds of fitting the tables at each step of the search for prices
    final_rounds = 16  # the most rounds of fitting at the final prices
    # The weight of the previous fit in each round's update. Without it, fits on a slow channel
    # oscillate between early and late sending.
    damping = 0.4

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.run_slots = run_length(scenario)  # the consecutive slots in each sampled run
        n_slots = self.sample_size(_SLOTS_FOR_BIN_EDGES)  # fewer if they would not fit in memory
        slots = draw_slots(scenario, n_slots, seed=0)
        rt_reports = slots.reports[:, : scenario.n_rt]
        rt_groups = price_groups(scenario)[: scenario.n_rt]  # identical users share a group
        self._states = States([rt_reports], [_N_BINS], rt_groups)
        self._start_tables(self._states.owners)  # initial tables, with a row for each state

    def _states_of(self, reports: Floats) -> Integers:
        return self._states.of(reports[:, : self.constants.n_rt])
