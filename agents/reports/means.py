"""The one place that aggregates a study's runs: what a mean is over, and what it leaves out."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from lsched_gym.evaluation.result import MISSED
from lsched_gym.support.display import decimals_for
from lsched_gym.support.statistics import half_width, student_factor
from lsched_gym.support.units import Units

from ..experiments.rows import (
    NOT_RUN,
    Row,
    active_rates,
    latency_counts,
    latency_p99,
    rate_p5,
    result_from,
)
from .columns import column_of, field_label, without_unit
from .selection import by_agent, by_fields

# What became of a run that has no clean figure.
NO_VERDICT = "no verdict"
NO_SCORE, NO_FIGURE = "no score", "no figure"
_OUTCOMES = {"not settled": NO_VERDICT, "inconclusive": NO_VERDICT}
_BOUGHT = 0.01  # of the optimum; a smaller difference from the net throughput is not marked
_RESAMPLES = 400


class Mean(NamedTuple):
    """One agent's figure at one point."""

    value: float | None
    margin: float | None  # the half-width of its 95% interval
    ends: tuple[float, float] | None  # of that interval, kept within the possible range
    interval_over: str | None
    runs: int
    faults: Counter[str]  # the runs that are not "ok" or have no figure, by what became of them
    lacking: Counter[str]  # those of them that have no figure, and so are not in the mean
    is_bought: bool  # whether some of this throughput came from the tolerance on the targets
    has_missed: bool  # whether a run missed its targets, even where that is no fault of this figure

    @property
    def counted(self) -> int:
        return self.runs - self.lacking.total()


def outcome_of(row: Row, name: str | None = None) -> str | None:
    """What became of a run; None if it is "ok", and has the figure."""
    if name == "satisfied" and row[name] is not None:  # a missed target is what it counts
        return None
    if row["status"] != "ok":
        return _OUTCOMES.get(row["status"], row["status"])
    if name is None or row[name] is not None:
        return None
    return NO_SCORE if name.startswith(("score", "net_", "loss_")) else NO_FIGURE


def means_of(rows: Sequence[Row], name: str, over: Sequence[str]) -> dict[str, Mean]:
    """Each agent's figure, from the rows of one point."""
    cases = len(by_fields(rows, over))
    return {agent: _mean(own, name, over, cases) for agent, own in by_agent(rows).items()}


def _mean(rows: Sequence[Row], name: str, over: Sequence[str], cases: int) -> Mean:
    known, column = [row for row in rows if row[name] is not None], column_of(name, rows)
    # An agent of the suite may be meant for only some of the tasks.
    absent = Counter({NOT_RUN: cases - len(by_fields(rows, over))})
    faults = Counter(filter(None, (outcome_of(row, name) for row in rows))) + absent
    lacking = Counter(str(outcome_of(row, name)) for row in rows if row[name] is None) + absent
    is_raw = without_unit(name)[0] in ("throughput", "fair_throughput")
    is_bought = is_raw and any(map(_is_bought, rows))
    has_missed = any(row["status"] == MISSED for row in rows)
    rest = len(rows) + absent.total(), faults, lacking, is_bought, has_missed
    if not known:
        return Mean(None, None, None, None, *rest)
    groups = list(by_fields(known, over).values()) if over else [[row] for row in known]
    value, margin = _estimate(groups, name)
    interval_over = (
        f"the values of {' and '.join(map(field_label, over))}" if over else "training seeds"
    )
    if len(known) == 1 and not over:
        margin, interval_over = known[0].get(f"{name}_ci95"), "one agent's evaluation runs"
    sides = _sides(known, name, value, margin)
    if sides is None:
        return Mean(column.scale * value, None, None, None, *rest)
    below, above = (round(side, 12) for side in sides)  # less is rounding, as around a score of 0
    ends = np.clip([value - below, value + above], column.lowest, column.highest)
    low, high = column.scale * ends
    margin = column.scale * max(below, above)
    return Mean(column.scale * value, margin, (low, high), interval_over, *rest)


def _sides(
    rows: Sequence[Row], name: str, value: float, margin: float | None
) -> tuple[float, float] | None:
    """How far a figure's interval reaches below it and above it; None if it has none.

    That of `satisfied` also takes in the users that are too near their target to tell. Runs may
    agree on their share, and yet it is chance.
    """
    if name == "satisfied" and all(row["satisfied_low"] is not None for row in rows):
        low = _ratio(np.hstack([_satisfied(row, "satisfied_low") for row in rows]))
        high = _ratio(np.hstack([_satisfied(row, "satisfied_high") for row in rows]))
        return max(value - low, margin or 0), max(high - value, margin or 0)
    if margin is None:
        return None
    return margin, margin


def _estimate(groups: list[list[Row]], name: str) -> tuple[float, float | None]:
    """A figure of independent groups of runs, and the half-width of its 95% interval."""
    if (pooling := POOLED.get(without_unit(name)[0])) is None:
        values = [fmean(row[name] for row in group) for group in groups]
        return fmean(values), half_width(values)
    samples = [np.hstack([pooling.sample(row, name) for row in group]) for group in groups]
    value, count = pooling.figure(np.hstack(samples)), len(groups)
    if count < 2:
        return value, None
    # The bootstrap's spread, widened as Student's interval is, since there are often few groups.
    picks = np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))
    figures = [pooling.figure(np.hstack([samples[k] for k in pick])) for pick in picks]
    spread = float(np.std(figures)) * math.sqrt(count / (count - 1))
    return value, student_factor(count) * spread


class _Pooling(NamedTuple):
    """A figure of all users or packets together, which is not the mean of each run's figure."""

    sample: Callable[[Row, str], Any]  # a run's part of the pool, as columns
    figure: Callable[[Any], Any]


def _in_unit_of(row: Row, name: str, values: Any) -> Any:
    suffix = without_unit(name)[1]
    return getattr(Units(**row["record"]["units"]), suffix[1:])(values) if suffix else values


def _rates(row: Row, name: str) -> Any:
    return _in_unit_of(row, name, np.array([active_rates(result_from(row["record"]["result"]))]))


def _latencies(row: Row, name: str) -> Any:
    counts = latency_counts(result_from(row["record"]["result"]))
    return np.array([_in_unit_of(row, name, np.arange(1.0, len(counts) + 1)), counts])


def _misses(row: Row, name: str) -> Any:
    return np.array([row["record"]["result"][each] for each in ("rt_misses", "rt_packets")])


def _satisfied(row: Row, name: str) -> Any:
    n_users = np.count_nonzero(row["record"]["result"]["rt_packets"])
    return np.array([[row[name] * n_users], [n_users]])


def _ratio(pool: Any) -> float:
    return float(pool[0].sum() / pool[1].sum())


POOLED = {
    "satisfied": _Pooling(_satisfied, _ratio),
    "rate_p5": _Pooling(_rates, lambda pool: rate_p5(pool[0])),
    "latency_p99": _Pooling(_latencies, lambda pool: latency_p99(*pool)),
    "miss_rate": _Pooling(_misses, _ratio),
}


def _is_bought(row: Row) -> bool:
    if row["net_throughput"] is None or row["delivery"] is None:  # it has no RT user
        return False
    if row["status"] != "ok":  # it went beyond the tolerance, and is marked for that
        return False
    excess = row["fair_throughput"] - (row["fair_throughput_ci95"] or 0) - row["net_throughput"]
    return bool(excess > _BOUGHT * row["optimum"])


def optimum_at(rows: Sequence[Row], name: str, over: Sequence[str]) -> float | None:
    """The mean of the optimum over a point's scenarios; None unless all of them have one."""
    values = [own[0][name] for own in by_fields(rows, over).values()]
    return None if None in values or not values else fmean(values)


def best_of(means: Mapping[str, Mean], better: int) -> set[str]:
    """The agents with the best figure, among those whose runs are all "ok" and counted.

    There is none if a job has not run, or if a figure that cannot be compared looks better.
    """
    if not better or any(NOT_RUN in mean.faults for mean in means.values()):
        return set()
    is_met_by_any = any(mean.value is not None and not mean.has_missed for mean in means.values())
    merits = {}
    for agent, mean in means.items():
        is_outranked = mean.has_missed and is_met_by_any and not mean.lacking
        if mean.value is not None and not is_outranked:
            merits[agent] = better * round(mean.value, decimals_for(mean.value, mean.margin))
    best = max(merits.values(), default=None)
    return {agent for agent, merit in merits.items() if merit == best and not means[agent].faults}
