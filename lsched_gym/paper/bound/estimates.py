"""Monte Carlo estimation of a quantity, such as the throughput bound, on samples of slots.

Independent samples are drawn until the confidence interval of their mean is narrow enough. The
`Relaxation` (the method that computes the bound) sets the sample size and the precision. Its `kind`
is "exact" if it gives the optimum itself, and not only an upper bound on the optimum.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ...numerics.threads import MIN_THREAD_WORK, split_over_threads, thread_limit
from ...support.progress import progress_bar
from ...support.statistics import half_width
from .relaxation import Relaxation

_SLOTS_PER_SAMPLE = 2**15
_MIN_SAMPLES = 12
_MAX_SAMPLES = 256
_MAX_WORK = 1.2e8  # limits slots × users, summed over all samples


class Estimate(NamedTuple):
    """A sample mean and its uncertainty."""

    mean: float
    margin: float  # the half-width of the mean's 95% interval


def estimate(relaxation: Relaxation, statistic: Callable[[int, int], float]) -> Estimate:
    """Estimate the mean of `statistic(n_slots, seed)` over the seeds 1, 2, ….

    Sampling stops when the margin falls to the fraction `relaxation.precision` of the mean, or the
    work limit is used up. Seed 0 is left out, because the bound's prices (Lagrange multipliers)
    were optimised on that sample.
    """
    n_slots = relaxation.sample_size(_SLOTS_PER_SAMPLE)
    max_samples = min(int(_MAX_WORK / n_slots / relaxation.scenario.n_users), _MAX_SAMPLES)
    if relaxation.kind != "exact":  # the other bounds cost more per sample, so draw fewer
        max_samples = max(max_samples // 4, _MIN_SAMPLES)

    value_for_seed = partial(statistic, n_slots)
    values: list[float] = []
    with progress_bar("Measuring the optimum", max_samples) as show_progress:
        for value in _values_by_seed(relaxation, value_for_seed, max_samples):
            if not math.isfinite(value):  # no further sample could make the mean finite
                return Estimate(value, 0.0)
            values.append(value)
            mean = float(np.mean(values))
            margin = half_width(values) or 0.0  # `half_width` is None for a single value
            allowed_margin = relaxation.precision * abs(mean)
            is_precise = margin <= allowed_margin
            if is_precise and len(values) >= _MIN_SAMPLES:
                break
            show_progress(len(values))
    return Estimate(mean, margin)


def _values_by_seed(
    relaxation: Relaxation, value_for_seed: Callable[[int], float], n_seeds: int
) -> Iterator[float]:
    """Yield the values for the seeds 1 to `n_seeds`.

    Those of an exact optimum are computed in parallel where that is safe, and the rest one by one.
    """
    # Custom channels, links and traffic patterns (`custom_parts`) need not be thread-safe.
    is_thread_safe = not relaxation.scenario.custom_parts()
    batch_size = thread_limit() if relaxation.kind == "exact" and is_thread_safe else 1

    def evaluate(seeds: range, thread_slice: slice) -> list[float]:
        return [value_for_seed(seed) for seed in seeds[thread_slice]]

    all_seeds = range(1, n_seeds + 1)
    for first in range(0, n_seeds, batch_size):
        seeds = all_seeds[first : first + batch_size]
        # `split_over_threads` hands each thread a slice of the seeds. Declaring MIN_THREAD_WORK as
        # the work per seed gives every seed a thread of its own.
        values_by_thread = split_over_threads(partial(evaluate, seeds), len(seeds), MIN_THREAD_WORK)
        for thread_values in values_by_thread:
            yield from thread_values
