"""Means over fresh paths, with their intervals."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...numerics import Floats
from ...numerics.threads import MIN_THREAD_WORK, over_rows
from ...support.progress import progress_bar
from ...support.statistics import half_width
from .sampling import Round, Sampler

_MEASURING = 1  # the purpose of these paths
# A few paths can all miss a rare state of the channel or the traffic, and then agree closely.
_FEWEST_PATHS = 128
_FEWEST_ROUNDS = 8  # whose means give an interval
_SURE = 1.5  # half-widths


class Estimate(NamedTuple):
    mean: float
    margin: float  # the half-width of its 95% interval

    def is_surely_negative(self) -> bool:
        return self.mean + _SURE * self.margin < 0


def values_of_round(sampler: Sampler, number: int, of_path: Callable[[Round, int], Any]) -> Floats:
    """What `of_path` gives for each path of a fresh round."""
    fresh = Round(_MEASURING, number, sampler.paths_in_a_round)
    path_numbers = range(fresh.n_paths)

    def of_some(some: slice) -> list[Any]:
        return [of_path(fresh, path_number) for path_number in path_numbers[some]]

    # A user's own channel or traffic need not be thread-safe.
    work = 0 if sampler.scenario.user_parts() else MIN_THREAD_WORK
    return np.array([value for some in over_rows(of_some, fresh.n_paths, work) for value in some])


def mean_of(values: Floats) -> Estimate:
    return Estimate(float(values.mean()), half_width(values.tolist()) or 0.0)


def estimate(
    sampler: Sampler,
    of_path: Callable[[Round, int], float],
    precision: float,
    may_stop_early: Callable[[Estimate], bool] = lambda estimate: False,
) -> Estimate:
    """The mean of `of_path`, until it is precise or the limit of work is reached.

    Args:
        sampler: Draws the paths.
        of_path: Gives the value of a round's path.
        precision: The half-width that is aimed at, as a share of the mean.
        may_stop_early: Whether an estimate will do, even from few paths.
    """
    n_paths = sampler.paths_in_a_round
    most_rounds = sampler.most_paths // n_paths
    rounds = []
    with progress_bar("Measuring the bound", most_rounds) as show:
        for number in range(most_rounds):
            rounds.append(values_of_round(sampler, number, of_path))
            # The paths of a trace differ by where they lie in it, which cancels within a round.
            if sampler.has_traces and len(rounds) >= _FEWEST_ROUNDS:
                so_far = mean_of(np.mean(rounds, axis=1))
            else:
                so_far = mean_of(np.concatenate(rounds))
            is_precise = so_far.margin <= precision * abs(so_far.mean)
            if may_stop_early(so_far) or (is_precise and len(rounds) * n_paths >= _FEWEST_PATHS):
                break
            show(len(rounds))
    return so_far
