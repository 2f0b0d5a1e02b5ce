"""Monte Carlo estimates of a mean over sample paths, with 95% confidence intervals.

The upper bound on a scenario's throughput is such a mean. A sample path is one draw of the channel
and the traffic. Paths are drawn in batches called rounds, and rounds are added until the estimate
is precise enough or the sampler's budget of paths is used up.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...numerics import Floats
from ...numerics.threads import MIN_THREAD_WORK, split_over_threads
from ...support.progress import progress_bar
from ...support.statistics import half_width
from .sampling import Round, Sampler

# This number goes into the seed of each round drawn here. Rounds for fitting the bound's Lagrange
# multipliers use another number, so the two samples are independent.
_MEASURING = 1
# The minimum sample size. A few paths can all miss a rare state of the channel or the traffic, and
# then give an interval that is too narrow.
_FEWEST_PATHS = 128
# The number of rounds needed before an interval is computed from the rounds' means.
_FEWEST_ROUNDS = 8
# A mean is surely negative if it is below 0 by more than this many half-widths.
_SURE_HALF_WIDTHS = 1.5


class Estimate(NamedTuple):
    mean: float
    margin: float  # the half-width of its 95% interval

    def is_surely_negative(self) -> bool:
        return self.mean + _SURE_HALF_WIDTHS * self.margin < 0


def values_of_round(
    sampler: Sampler, number: int, evaluate_path: Callable[[Round, int], Any]
) -> Floats:
    """Draw round `number`, and stack the results of `evaluate_path` for all its paths."""
    this_round = Round(purpose=_MEASURING, number=number, n_paths=sampler.paths_per_round)
    path_numbers = range(this_round.n_paths)

    def evaluate_chunk(chunk: slice) -> list[Any]:
        return [evaluate_path(this_round, path_number) for path_number in path_numbers[chunk]]

    # A custom channel or traffic model may not be thread-safe. `split_over_threads` uses threads
    # only if the declared work reaches MIN_THREAD_WORK, so 0 keeps it on one thread.
    has_custom_parts = bool(sampler.scenario.custom_parts())
    work = 0 if has_custom_parts else MIN_THREAD_WORK
    chunks = split_over_threads(evaluate_chunk, this_round.n_paths, work)
    return np.array([value for chunk in chunks for value in chunk])


def mean_of(values: Floats) -> Estimate:
    """Return the sample mean with its margin, or with a margin of 0 if that is unknown."""
    margin = half_width(values.tolist())  # None if there are too few values
    return Estimate(float(values.mean()), margin or 0.0)


def estimate(
    sampler: Sampler,
    evaluate_path: Callable[[Round, int], float],
    precision: float,
    may_stop_early: Callable[[Estimate], bool] = lambda so_far: False,
) -> Estimate:
    """Estimate the mean of `evaluate_path`, in rounds until it is precise or the budget is spent.

    Args:
        sampler: Draws the paths.
        evaluate_path: Takes a round and the number of a path in it, and returns that path's value.
        precision: The target half-width of the interval, relative to the mean.
        may_stop_early: Takes the estimate so far, and returns True to stop, however few the paths.
    """
    n_paths = sampler.paths_per_round
    most_rounds = sampler.most_paths // n_paths
    round_values = []  # for each round so far, the values of its paths
    with progress_bar("Measuring the bound", most_rounds) as show_progress:
        for round_number in range(most_rounds):
            round_values.append(values_of_round(sampler, round_number, evaluate_path))
            # With a recorded trace, paths differ by where they start in it. Every round covers the
            # trace evenly, so the rounds' means give a tighter interval than single paths.
            if sampler.has_traces and len(round_values) >= _FEWEST_ROUNDS:
                so_far = mean_of(np.mean(round_values, axis=1))
            else:
                so_far = mean_of(np.concatenate(round_values))
            is_precise = so_far.margin <= precision * abs(so_far.mean)
            has_enough_paths = len(round_values) * n_paths >= _FEWEST_PATHS
            if may_stop_early(so_far) or (is_precise and has_enough_paths):
                break
            show_progress(len(round_values))
    return so_far
