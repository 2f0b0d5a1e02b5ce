"""The one place that aggregates a study's runs: what a mean is over, and what it leaves out."""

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
from .columns import column_of, field_label, without_unit
from .pooling import POOLED, Pooling
from .selection import by_agent, by_fields

# What became of a run that has no clean figure.
NO_VERDICT = "no verdict"
NO_SCORE = "no score"
NO_FIGURE = "no figure"
_OUTCOMES = {"not settled": NO_VERDICT, "inconclusive": NO_VERDICT}
_BOUGHT = 0.01  # of the optimum; a smaller difference from the net throughput is not marked
_RESAMPLES = 400


class Mean(NamedTuple):
    """One agent's figure at one point."""

    value: float | None
    margin: float | None  # the half-width of its 95% interval
    ends: tuple[float, float] | None  # of that interval, kept within the possible range
    interval_over: str | None  # what varies within the interval, such as "training seeds"
    runs: int  # all that were planned
    faults: Counter[str]  # the runs that are not "ok" or have no figure, by what became of them
    lacking: Counter[str]  # those of them that have no figure, and so are not in the mean
    is_bought: bool  # whether some of this throughput came from the tolerance on the targets
    has_missed: bool  # whether a run missed its targets, even where that is no fault of this figure

    @property
    def counted(self) -> int:
        """The number of runs that are in the mean."""
        return self.runs - self.lacking.total()


def outcome_of(row: Row, name: str | None = None) -> str | None:
    """What went wrong with a run; None if it is "ok", and has a figure in the column `name`."""
    if name == "satisfied" and row[name] is not None:  # a missed target is what it counts
        return None
    if row["status"] != "ok":
        return _OUTCOMES.get(row["status"], row["status"])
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
    n_cases = len(by_fields(rows, over))
    return {agent: _mean(runs, name, over, n_cases) for agent, runs in by_agent(rows).items()}


def _mean(rows: Sequence[Row], name: str, over: Sequence[str], n_cases: int) -> Mean:
    """One agent's mean, with its interval. The point has `n_cases` values of the fields `over`."""
    column = column_of(name, rows)
    mean = _mean_without_value(rows, name, over, n_cases)
    counted_rows = [row for row in rows if row[name] is not None]
    if not counted_rows:
        return mean

    if over:
        groups = list(by_fields(counted_rows, over).values())
        value, margin = _estimate(groups, name)
        interval_over = f"the values of {' and '.join(map(field_label, over))}"
    elif len(counted_rows) > 1:
        value, margin = _estimate([[row] for row in counted_rows], name)
        interval_over = "training seeds"
    else:
        value, _ = _estimate([counted_rows], name)
        margin = counted_rows[0].get(f"{name}_ci95")
        interval_over = "one agent's evaluation runs"
    mean = mean._replace(value=column.scale * value)

    sides = _sides(counted_rows, name, value, margin)
    if sides is None:
        return mean
    below, above = (round(side, 12) for side in sides)  # less is rounding, as around a score of 0
    ends = np.clip([value - below, value + above], column.lowest, column.highest)
    low, high = column.scale * ends
    margin = column.scale * max(below, above)
    return mean._replace(margin=margin, ends=(low, high), interval_over=interval_over)


def _mean_without_value(rows: Sequence[Row], name: str, over: Sequence[str], n_cases: int) -> Mean:
    """A `Mean` that has only the counts of the runs, and what became of them."""
    # An agent of the suite may be meant for only some of the tasks.
    n_absent = n_cases - len(by_fields(rows, over))
    absent = Counter({NOT_RUN: n_absent})
    rows_without_figure = [row for row in rows if row[name] is None]
    stem, _ = without_unit(name)
    is_raw_throughput = stem in ("throughput", "fair_throughput")
    return Mean(
        value=None,
        margin=None,
        ends=None,
        interval_over=None,
        runs=len(rows) + n_absent,
        faults=faults_of(rows, name) + absent,
        lacking=faults_of(rows_without_figure, name) + absent,
        is_bought=is_raw_throughput and any(map(_is_bought, rows)),
        has_missed=any(row["status"] == MISSED for row in rows),
    )


def _sides(
    rows: Sequence[Row], name: str, value: float, margin: float | None
) -> tuple[float, float] | None:
    """How far a figure's interval reaches below it and above it; None if it has none.

    That of `satisfied` also takes in the users that are too near their target to tell. Runs may
    agree on their share, and yet it is chance.
    """
    if name == "satisfied" and all(row["satisfied_low"] is not None for row in rows):
        pooling = POOLED["satisfied"]
        low = pooling.figure(pooling.pool(rows, "satisfied_low"))
        high = pooling.figure(pooling.pool(rows, "satisfied_high"))
        below = max(value - low, margin or 0)
        above = max(high - value, margin or 0)
        return below, above
    if margin is None:
        return None
    return margin, margin


def _estimate(groups: list[list[Row]], name: str) -> tuple[float, float | None]:
    """A figure of independent groups of runs, and the half-width of its 95% interval."""
    stem, _ = without_unit(name)
    if stem in POOLED:
        return _pooled_estimate(groups, name, POOLED[stem])
    group_means = []
    for group in groups:
        group_means.append(fmean(row[name] for row in group))
    return fmean(group_means), half_width(group_means)


def _pooled_estimate(
    groups: list[list[Row]], name: str, pooling: Pooling
) -> tuple[float, float | None]:
    """The figure of all groups' pool, and its half-width by a bootstrap of the groups."""
    samples = [pooling.pool(group, name) for group in groups]
    value = pooling.figure(np.hstack(samples))
    n_groups = len(groups)
    if n_groups < 2:
        return value, None

    rng = np.random.default_rng(0)
    resampled_figures = []
    for picked_groups in rng.integers(n_groups, size=(_RESAMPLES, n_groups)):
        resample = np.hstack([samples[group] for group in picked_groups])
        resampled_figures.append(pooling.figure(resample))
    # The bootstrap's spread is widened as Student's interval is, since there are often few groups.
    spread = float(np.std(resampled_figures)) * math.sqrt(n_groups / (n_groups - 1))
    return value, student_factor(n_groups) * spread


def _is_bought(row: Row) -> bool:
    """Whether a run gained clearly more than its net throughput by using the targets' tolerance."""
    if row["net_throughput"] is None or row["delivery"] is None:  # it has no RT user
        return False
    if row["status"] != "ok":  # it went beyond the tolerance, and is marked for that
        return False
    least_throughput = row["fair_throughput"] - (row["fair_throughput_ci95"] or 0)
    excess = least_throughput - row["net_throughput"]
    return bool(excess > _BOUGHT * row["optimum"])


def optimum_at(rows: Sequence[Row], name: str, over: Sequence[str]) -> float | None:
    """The mean of the optimum over a point's scenarios; None unless all of them have one."""
    optima = [scenario_rows[0][name] for scenario_rows in by_fields(rows, over).values()]
    if not optima or None in optima:
        return None
    return fmean(optima)


def best_of(means: Mapping[str, Mean], better: int) -> set[str]:
    """The agents with the best figure, among those whose runs are all "ok" and counted.

    There is none if a job has not run, or if a figure that cannot be compared looks better.
    `better` is 1 if higher is better, -1 if lower is, and 0 if neither.
    """
    if not better or any(NOT_RUN in mean.faults for mean in means.values()):
        return set()
    is_met_by_any = any(mean.value is not None and not mean.has_missed for mean in means.values())
    merits = {}
    for agent, mean in means.items():
        is_outranked = mean.has_missed and is_met_by_any and not mean.lacking
        if mean.value is not None and not is_outranked:
            # Agents whose printed figures are equal share the rank.
            printed_value = round(mean.value, decimals_for(mean.value, mean.margin))
            merits[agent] = better * printed_value
    best_merit = max(merits.values(), default=None)
    leaders = [agent for agent, merit in merits.items() if merit == best_merit]
    return {agent for agent in leaders if not means[agent].faults}
