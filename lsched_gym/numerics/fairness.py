"""The α-fair objective, and the weights by which admission and rewards follow it."""

import math

import numpy as np

from . import Flags, Floats
from .compiler import kernel, routine, small_routine

WINDOW = 1000  # slots, of the running means of NRT rates
LOWEST_WEIGHT, HIGHEST_WEIGHT = 0.01, 100.0
_LEAST_RATE = 1e-30  # stands in for a rate of 0, whose logarithm is not finite


@routine
def _write_weights(fairness: float, has_traffic: Flags, rates: Floats, weights: Floats) -> float:
    """v = (m/r)^α, where m = (mean of r^(1−α))^(1/(1−α)) over the users with traffic. Returns m."""
    count, total = 0, 0.0
    for user in range(len(rates)):
        logarithm = weights[user] = math.log(max(rates[user], _LEAST_RATE))
        if has_traffic[user]:
            count += 1
            total += logarithm if fairness == 1 else math.exp((1 - fairness) * logarithm)
    mean = total / count if fairness == 1 else math.log(total / count) / (1 - fairness)
    for user in range(len(rates)):
        weights[user] = math.exp(fairness * (mean - weights[user])) if has_traffic[user] else 1.0
    return math.exp(mean) if count else 0.0


@small_routine
def update_weights(fairness: float, has_traffic: Flags, means: Floats, weights: Floats) -> None:
    """Write the weights that an environment derives from its NRT users' running means."""
    _write_weights(fairness, has_traffic, means, weights)
    for user in range(len(weights)):
        weights[user] = min(max(weights[user], LOWEST_WEIGHT), HIGHEST_WEIGHT)


@small_routine
def update_means(means: Floats, amounts: Floats) -> None:
    """Move the running means by what one slot gave each NRT user."""
    for user in range(len(means)):
        # The floor keeps a starved user's mean out of the slow subnormal numbers.
        mean = means[user] + (amounts[user] - means[user]) / WINDOW
        means[user] = mean if mean > _LEAST_RATE else 0.0


@kernel
def _weigh_rows(
    fairness: float, has_traffic: Flags, rates: Floats, weights: Floats, means: Floats
) -> None:
    for row in range(len(rates)):
        means[row] = _write_weights(fairness, has_traffic, rates[row], weights[row])


def fair_throughput_of(fairness: float, loads: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """The fair throughput of each row of NRT rates, and its slopes, which are the weights v.

    Only the users whose `loads` are above 0 count.
    """
    has_traffic, rows = loads > 0, np.array(rates, np.float64, order="C", ndmin=2)
    if not (fairness and has_traffic.any()):
        return rates.sum(axis=-1), np.ones(rates.shape)
    weights, means = np.empty(rows.shape), np.empty(len(rows))
    _weigh_rows(fairness, has_traffic, rows, weights, means)
    if fairness >= 1:
        means[(rows[:, has_traffic] <= 0).any(axis=1)] = 0
    fair: Floats = has_traffic.sum() * means.reshape(rates.shape[:-1])
    return fair, weights.reshape(rates.shape)


def fair_weights(fairness: float, loads: Floats, means: Floats) -> Floats:
    """`update_weights` for rows of running means."""
    return fair_throughput_of(fairness, loads, means)[1].clip(LOWEST_WEIGHT, HIGHEST_WEIGHT)
