"""Measuring a figure on fresh samples of slots, until its mean is precise enough."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ...numerics.threads import MIN_THREAD_WORK, over_rows, thread_limit
from ...support.progress import progress_bar
from ...support.statistics import half_width
from .relaxation import Relaxation

_SLOTS_PER_SAMPLE = 2**15
_MIN_SAMPLES = 12
_MAX_SAMPLES = 256
_MAX_WORK = 1.2e8  # user-slots


class Estimate(NamedTuple):
    mean: float
    margin: float  # the half-width of the mean's 95% interval


def estimate(relaxation: Relaxation, figure: Callable[[int, int], float]) -> Estimate:
    """The mean of `figure(n_slots, seed)` over the seeds 1, 2, ….

    It stops at the relaxation's `precision`, or when a fixed amount of work is spent.
    """
    n_slots = relaxation.sample_size(_SLOTS_PER_SAMPLE)
    most_samples = min(int(_MAX_WORK / n_slots / relaxation.scenario.n_users), _MAX_SAMPLES)
    if relaxation.kind != "exact":  # each sample takes longer
        most_samples = max(most_samples // 4, _MIN_SAMPLES)

    values: list[float] = []
    with progress_bar("Measuring the optimum", most_samples) as show:
        for value in _figures(relaxation, partial(figure, n_slots), most_samples):
            if not math.isfinite(value):
                return Estimate(value, 0.0)
            values.append(value)
            mean = float(np.mean(values))
            margin = half_width(values) or 0.0
            is_precise = margin <= relaxation.precision * abs(mean)
            if is_precise and len(values) >= _MIN_SAMPLES:
                break
            show(len(values))
    return Estimate(mean, margin)


def _figures(
    relaxation: Relaxation, figure: Callable[[int], float], n_seeds: int
) -> Iterator[float]:
    """The figure for the seeds 1 to `n_seeds`, several at a time if that is thread-safe."""
    is_thread_safe = relaxation.kind == "exact" and not relaxation.scenario.user_parts()
    batch_size = thread_limit() if is_thread_safe else 1

    def figures_of(seeds: range, rows: slice) -> list[float]:
        return [figure(seed) for seed in seeds[rows]]

    all_seeds = range(1, n_seeds + 1)
    for first in range(0, n_seeds, batch_size):
        seeds = all_seeds[first : first + batch_size]
        for thread_figures in over_rows(partial(figures_of, seeds), len(seeds), MIN_THREAD_WORK):
            yield from thread_figures
