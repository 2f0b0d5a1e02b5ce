"""Average the runs of a study (a parameter sweep), with confidence intervals.

Each row is one run of one agent, and `name` is the column (the metric) to average. Suppose that a
study varies the load and the placement of the users, and a plot shows throughput against load. Each
load is then a *point* of the plot. The placement is a field in `over`, the fields to average over,
and each placement is a *case* of that point.

An agent can gain throughput by serving its real-time users less than their delivery targets demand.
A small shortfall, within the evaluation's *tolerance*, still counts as meeting the targets.

These columns of a row are used here:

    status           "ok" if the run met its constraints, such as its delivery targets
    fair_throughput  the objective: the plain throughput, unless the scenario asks for α-fairness
    optimum          the highest possible value of the objective, or an upper bound on that value
    net_throughput   the objective, minus a charge for any shortfall on the constraints
    score            net_throughput / optimum
    satisfied        the share of the real-time users that met their delivery target
    <name>_ci95      the half-width of the 95% interval of the column <name>

A column's name may end in a unit: "throughput_mbps" is the metric "throughput" in Mbit/s.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from lsched_gym.evaluation.result import MISSED
from lsched_gym.support.display import decimals_for
from lsched_gym.support.statistics import half_width, student_factor

from ..experiments.rows import NOT_RUN, Row
from .columns import column_of, field_label, split_unit
from .pooling import POOLED, Pooling
from .selection import by_agent, by_fields

# Labels for the outcomes of problematic runs, as plots and tables show them.
NO_VERDICT = "no verdict"  # the evaluation could not tell whether the constraints are met
NO_SCORE = "no score"  # the column is derived from the score, which the run lacks
NO_FIGURE = "no figure"  # the run has no value in some other column
_OUTCOME_BY_STATUS = {"not settled": NO_VERDICT, "inconclusive": NO_VERDICT}
# A run gained from the tolerance if its throughput exceeds its net throughput by more than this
# share of the optimum.
_MIN_TOLERANCE_GAIN = 0.01
_RESAMPLES = 400  # the number of bootstrap resamples


class Mean(NamedTuple):
    """One agent's mean of one metric at one point, scaled for display."""

    value: float | None
    margin: float | None  # the 95% interval's half-width; if it is asymmetric, its longer side
    ends: tuple[float, float] | None  # the interval's limits, clipped to the metric's range
    interval_over: str | None  # what varies within the interval, such as "training seeds"
    runs: int  # the number of planned runs, including those that failed or are pending
    faults: Counter[str]  # counts the runs that are not "ok" or have no value, by outcome
    lacking: Counter[str]  # counts only the runs that have no value, and so are not in the mean
    # Whether the metric is a throughput that a run raised by falling just short of its targets.
    gains_from_tolerance: bool
    has_missed: bool  # whether any run missed its targets, even if `faults` does not count it

    @property
    def counted(self) -> int:
        """The number of runs that are in the mean."""
        return self.runs - self.lacking.total()


def outcome_of(row: Row, name: str | None = None) -> str | None:
    """Return a label for what went wrong with a run, or None if nothing did.

    If `name` is given, a missing value in that column also counts as a problem.
    """
    # "satisfied" is the share of users that met their target, so a missed target is a valid
    # measurement here and not a fault.
    if name == "satisfied" and row[name] is not None:
        return None
    if row["status"] != "ok":
        return _OUTCOME_BY_STATUS.get(row["status"], row["status"])
    if name is None or row[name] is not None:
        return None
    needs_score = name.startswith(("score", "net_", "loss_"))
    return NO_SCORE if needs_score else NO_FIGURE


def faults_of(rows: Iterable[Row], name: str | None = None) -> Counter[str]:
    """Count the runs with which something went wrong, by their `outcome_of`."""
    outcomes = [outcome_of(row, name) for row in rows]
    return Counter(outcome for outcome in outcomes if outcome)


def means_of(rows: Sequence[Row], name: str, over: Sequence[str]) -> dict[str, Mean]:
    """Each agent's mean of the column `name`, from the rows of one point.

    The mean is over the values of the varied fields `over`, or else over the training seeds.
    """
    rows_by_case = by_fields(rows, over)  # if `over` is empty, all the rows form one case
    n_cases = len(rows_by_case)
    return {agent: _mean(runs, name, over, n_cases) for agent, runs in by_agent(rows).items()}


def _mean(rows: Sequence[Row], name: str, over: Sequence[str], n_cases: int) -> Mean:
    """Compute one agent's mean and interval. `n_cases` is the number of cases at this point."""
    column = column_of(name, rows)  # the metric's range, and its scale for display
    counts_only = _mean_without_value(rows, name, over, n_cases)
    counted_rows = [row for row in rows if row[name] is not None]
    if not counted_rows:
        return counts_only

    # `_estimate` takes groups of rows, and finds the margin from the spread between the groups.
    if over:
        rows_by_case = list(by_fields(counted_rows, over).values())
        value, margin = _estimate(rows_by_case, name)
        interval_over = f"the values of {' and '.join(map(field_label, over))}"
    elif len(counted_rows) > 1:
        rows_by_seed = [[row] for row in counted_rows]
        value, margin = _estimate(rows_by_seed, name)
        interval_over = "training seeds"
    else:
        # A single row has no spread, so use the margin that its evaluation reported.
        value, _ = _estimate([counted_rows], name)
        margin = counted_rows[0].get(f"{name}_ci95")
        interval_over = "one agent's evaluation runs"
    mean = counts_only._replace(value=column.scale * value)

    extents = _interval_extents(counted_rows, name, value, margin)
    if extents is None:
        return mean
    # Remove floating-point noise, which would give a constant value (such as a score of 0) a tiny
    # but nonzero interval.
    below, above = (round(extent, 12) for extent in extents)
    ends = np.clip([value - below, value + above], column.lowest, column.highest)
    low, high = column.scale * ends
    scaled_margin = column.scale * max(below, above)
    return mean._replace(margin=scaled_margin, ends=(low, high), interval_over=interval_over)


def _mean_without_value(rows: Sequence[Row], name: str, over: Sequence[str], n_cases: int) -> Mean:
    """Return a `Mean` with the run counts and flags filled in, but no value or interval yet."""
    # Cases for which the agent has no row count as "not run". This happens in the benchmark suite,
    # where an agent may be meant for only some of the tasks.
    n_absent = n_cases - len(by_fields(rows, over))
    absent = Counter({NOT_RUN: n_absent})
    rows_without_value = [row for row in rows if row[name] is None]
    metric, _unit = split_unit(name)
    is_raw_throughput = metric in ("throughput", "fair_throughput")
    return Mean(
        value=None,
        margin=None,
        ends=None,
        interval_over=None,
        runs=len(rows) + n_absent,
        faults=faults_of(rows, name) + absent,
        lacking=faults_of(rows_without_value, name) + absent,
        gains_from_tolerance=is_raw_throughput and any(map(_gained_from_tolerance, rows)),
        has_missed=any(row["status"] == MISSED for row in rows),
    )


def _interval_extents(
    rows: Sequence[Row], name: str, value: float, margin: float | None
) -> tuple[float, float] | None:
    """Return how far the interval extends below and above `value`; None if there is none.

    The interval of "satisfied" is widened to cover the unclear users, who are too close to their
    target to classify. All runs may give the same share of satisfied users by chance, so the spread
    between runs alone would understate the uncertainty.
    """
    if name == "satisfied" and all(row["satisfied_low"] is not None for row in rows):
        low = _satisfied_share(rows, "satisfied_low")  # counts unclear users as unsatisfied
        high = _satisfied_share(rows, "satisfied_high")  # counts unclear users as satisfied
        below = max(value - low, margin or 0)
        above = max(high - value, margin or 0)
        return below, above
    if margin is None:
        return None
    return margin, margin


def _satisfied_share(rows: Sequence[Row], name: str) -> float:
    """Combine the runs' shares of satisfied users, in the column `name`, into one overall share."""
    pooling = POOLED["satisfied"]
    user_counts = pooling.pool(rows, name)  # each run's number of satisfied users and of all users
    share: float = pooling.statistic(user_counts)  # total satisfied users / total users
    return share


def _estimate(groups: list[list[Row]], name: str) -> tuple[float, float | None]:
    """Estimate the metric from independent groups of runs; return it and its 95% half-width."""
    metric, _unit = split_unit(name)
    # Percentiles and ratios are computed from the pooled users or packets of all runs.
    if metric in POOLED:
        return _pooled_estimate(groups, name, POOLED[metric])
    group_means = []
    for group in groups:
        group_means.append(fmean(row[name] for row in group))
    return fmean(group_means), half_width(group_means)


def _pooled_estimate(
    groups: list[list[Row]], name: str, pooling: Pooling
) -> tuple[float, float | None]:
    """Compute the metric from the pooled samples, and its half-width by resampling the groups."""
    samples = [pooling.pool(group, name) for group in groups]
    value = pooling.statistic(np.hstack(samples))
    n_groups = len(groups)
    if n_groups < 2:
        return value, None

    rng = np.random.default_rng(0)
    resampled_values = []
    for picked_groups in rng.integers(n_groups, size=(_RESAMPLES, n_groups)):
        resample = np.hstack([samples[group] for group in picked_groups])
        resampled_values.append(pooling.statistic(resample))
    # There are often few groups, so apply Bessel's correction, and use Student's t quantile instead
    # of the normal one.
    spread = float(np.std(resampled_values)) * math.sqrt(n_groups / (n_groups - 1))
    return value, student_factor(n_groups) * spread


def _gained_from_tolerance(row: Row) -> bool:
    """Whether a run's throughput clearly exceeds its net throughput.

    This happens when an agent falls short of its targets, but within the allowed tolerance.
    """
    # The run has no score, or no real-time user and therefore no delivery target.
    if row["net_throughput"] is None or row["delivery"] is None:
        return False
    # A run that exceeded the tolerance is already flagged by its status.
    if row["status"] != "ok":
        return False
    throughput_lower_end = row["fair_throughput"] - (row["fair_throughput_ci95"] or 0)
    excess = throughput_lower_end - row["net_throughput"]
    return bool(excess > _MIN_TOLERANCE_GAIN * row["optimum"])


def optimum_at(rows: Sequence[Row], name: str, over: Sequence[str]) -> float | None:
    """Return the mean optimum over a point's cases; None unless all of them have one.

    `name` is the column that has the optimum in the wanted unit, such as "optimum_mbps".
    """
    # The runs of a case share one scenario and so one optimum, which is read from the first run.
    optima = [case_rows[0][name] for case_rows in by_fields(rows, over).values()]
    if not optima or None in optima:
        return None
    return fmean(optima)


def best_of(means: Mapping[str, Mean], better: int) -> set[str]:
    """Return the agents with the best value, provided that their runs have no faults.

    `better` is 1 if higher is better, -1 if lower is better, and 0 if neither.

    An agent that missed its targets is left out of the comparison, provided that another agent met
    them. The set is empty if the comparison is unreliable: a run is still pending, or all agents
    with the best value have faults. An agent for which some run has no value is never left out, so
    if it alone has the best value, no agent is named.
    """
    if not better or any(NOT_RUN in mean.faults for mean in means.values()):
        return set()
    any_agent_met_targets = any(
        mean.value is not None and not mean.has_missed for mean in means.values()
    )
    signed_values = {}
    for agent, mean in means.items():
        if mean.value is None:
            continue
        is_complete = not mean.lacking
        is_disqualified = is_complete and mean.has_missed and any_agent_met_targets
        if is_disqualified:
            continue
        # Agents whose printed values are equal share the rank.
        printed_value = round(mean.value, decimals_for(mean.value, mean.margin))
        signed_values[agent] = better * printed_value
    best_value = max(signed_values.values(), default=None)
    leaders = [agent for agent, value in signed_values.items() if value == best_value]
    return {agent for agent in leaders if not means[agent].faults}
