"""The figures that are taken over the users or packets of all runs together.

A percentile or a ratio of such a pool is not the mean of each run's own figure.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lsched_gym.support.units import Units

from ..experiments.rows import Row, active_rates, latency_counts, latency_p99, rate_p5, result_from
from .columns import without_unit


class Pooling(NamedTuple):
    """How one column is pooled. A pool is an array, to which each run adds some columns."""

    sample: Callable[[Row, str], Any]  # a run's part of the pool, from its row and a column's name
    figure: Callable[[Any], Any]  # the figure of a pool

    def pool(self, rows: Sequence[Row], name: str) -> Any:
        """The samples of these runs, side by side."""
        return np.hstack([self.sample(row, name) for row in rows])


def _in_unit_of(row: Row, name: str, values: Any) -> Any:
    """Convert values to the unit that a column's name ends in, if it ends in one."""
    _, suffix = without_unit(name)
    if not suffix:
        return values
    units = Units(**row["record"]["units"])
    convert = getattr(units, suffix.removeprefix("_"))
    return convert(values)


def _rates(row: Row, name: str) -> Any:
    """The rate of each NRT user that has traffic, as 1 × users."""
    result = result_from(row["record"]["result"])
    rates = np.array([active_rates(result)])
    return _in_unit_of(row, name, rates)


def _latencies(row: Row, name: str) -> Any:
    """Each latency, above the number of RT packets that had it, as 2 × latencies."""
    result = result_from(row["record"]["result"])
    counts = latency_counts(result)
    latencies_in_slots = np.arange(1.0, len(counts) + 1)
    latencies = _in_unit_of(row, name, latencies_in_slots)
    return np.array([latencies, counts])


def _misses(row: Row, name: str) -> Any:
    """Each RT user's misses, above its packets, as 2 × users."""
    result = row["record"]["result"]
    return np.array([result["rt_misses"], result["rt_packets"]])


def _satisfied(row: Row, name: str) -> Any:
    """The number of satisfied RT users, above that of all who had packets, as 2 × 1."""
    n_users = np.count_nonzero(row["record"]["result"]["rt_packets"])
    n_satisfied = row[name] * n_users
    return np.array([[n_satisfied], [n_users]])


def _ratio(pool: Any) -> float:
    numerators, denominators = pool
    return float(numerators.sum() / denominators.sum())


# By the column's name without its unit.
POOLED = {
    "satisfied": Pooling(_satisfied, _ratio),
    "rate_p5": Pooling(_rates, lambda pool: rate_p5(pool[0])),
    "latency_p99": Pooling(_latencies, lambda pool: latency_p99(*pool)),
    "miss_rate": Pooling(_misses, _ratio),
}
