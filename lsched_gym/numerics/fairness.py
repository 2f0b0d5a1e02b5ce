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
    count, total, power, centre = 0, 0.0, 1 - fairness, 0.0
    for user in range(len(rates)):
        logarithm = weights[user] = math.log(max(rates[user], _LEAST_RATE))
        if has_traffic[user]:
            centre = logarithm if count == 0 or power * (logarithm - centre) > 0 else centre
            count, total = count + 1, total + logarithm
    mean = total / count
    if power:
        # Taken from the largest term, with expm1 and log1p, it stays exact as α nears 1.
        total = 0.0
        for user in range(len(rates)):
            total += math.expm1(power * (weights[user] - centre)) if has_traffic[user] else 0.0
        mean = centre + math.log1p(total / count) / power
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
    for row in np.flatnonzero((rows[:, has_traffic] <= 0).any(axis=1)):
        # The least rate that stood in for 0 would count for much when α is near 1.
        is_served, means[row] = has_traffic & (rows[row] > 0), 0
        if fairness < 1 and is_served.any():
            of_served = (
                fair_throughput_of(fairness, 1.0 * is_served, rows[row])[0] / is_served.sum()
            )
            means[row] = of_served * is_served[has_traffic].mean() ** (1 / (1 - fairness))
    fair: Floats = has_traffic.sum() * means.reshape(rates.shape[:-1])
    return fair, weights.reshape(rates.shape)


def fair_weights(fairness: float, loads: Floats, means: Floats) -> Floats:
    """`update_weights` for rows of running means."""
    return fair_throughput_of(fairness, loads, means)[1].clip(LOWEST_WEIGHT, HIGHEST_WEIGHT)
