"""Metrics that are computed from the users or packets of all runs pooled together.

A percentile or a ratio of the pooled data differs from the mean of the per-run values, so these
metrics cannot simply be averaged. A `Row` is a dict of one run's results, and `name` is the key of
a metric in it, such as "rate_p5_mbps". Real-time (RT) users have packets with deadlines, and are
satisfied if they meet their delivery target. Non-real-time (NRT) users are measured by their rate.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lsched_gym.support.units import Units

from ..experiments.rows import Row, active_rates, latency_counts, latency_p99, rate_p5, result_from
from .columns import split_unit


class Pooling(NamedTuple):
    """How one metric is pooled. A pool is a 2-D array, to which each run appends columns."""

    extract: Callable[[Row, str], Any]  # returns one run's 2-D array, given the metric's name
    statistic: Callable[[Any], Any]  # computes the metric from a pool

    def pool(self, rows: Sequence[Row], name: str) -> Any:
        """Concatenate the runs' arrays along the second axis."""
        return np.hstack([self.extract(row, name) for row in rows])


def _in_unit_of(row: Row, name: str, values: Any) -> Any:
    """Convert values to the unit that the metric's name ends in, if it ends in one."""
    _stem, suffix = split_unit(name)  # "rate_p5_mbps" splits into "rate_p5" and "_mbps"
    if not suffix:
        return values
    units = Units(**row["record"]["units"])
    # `Units` has a method named after each suffix, such as `mbps` and `ms`.
    convert = getattr(units, suffix.removeprefix("_"))
    return convert(values)


def _rates(row: Row, name: str) -> Any:
    """The rate of each NRT user that has traffic, as 1 × users."""
    result = result_from(row["record"]["result"])
    rates = np.array([active_rates(result)])
    return _in_unit_of(row, name, rates)


def _latencies(row: Row, name: str) -> Any:
    """Return an array with two rows: the latencies, and the number of RT packets with each."""
    result = result_from(row["record"]["result"])
    counts = latency_counts(result)  # the packets with a latency of 1, 2, … slots
    latencies_in_slots = np.arange(1.0, len(counts) + 1)
    latencies = _in_unit_of(row, name, latencies_in_slots)
    return np.array([latencies, counts])


def _misses(row: Row, name: str) -> Any:
    """Return an array with two rows: the missed and the total packets of each RT user.

    `name` is unused; it is part of the signature of `Pooling.extract`.
    """
    result = row["record"]["result"]
    return np.array([result["rt_misses"], result["rt_packets"]])


def _satisfied(row: Row, name: str) -> Any:
    """Return a 2 × 1 array: the number of satisfied RT users, and of RT users with packets."""
    n_users = np.count_nonzero(row["record"]["result"]["rt_packets"])
    satisfied_share = row[name]
    n_satisfied = satisfied_share * n_users
    return np.array([[n_satisfied], [n_users]])


def _ratio(pool: Any) -> float:
    """Return the sum of a pool's first row, divided by the sum of its second row."""
    numerators, denominators = pool
    return float(numerators.sum() / denominators.sum())


def _pooled_rate_p5(pool: Any) -> float | None:
    (rates,) = pool
    return rate_p5(rates)


def _pooled_latency_p99(pool: Any) -> float | None:
    latencies, counts = pool
    return latency_p99(latencies, counts)


# The pooled metrics, keyed by name without the unit suffix.
POOLED = {
    "satisfied": Pooling(_satisfied, _ratio),
    "rate_p5": Pooling(_rates, _pooled_rate_p5),
    "latency_p99": Pooling(_latencies, _pooled_latency_p99),
    "miss_rate": Pooling(_misses, _ratio),
}
