"""The α-fair objective, and the weights by which admission and rewards follow it.

For the rates r of the n non-real-time (NRT) users that have traffic (docs/fairness.md):

    the fair mean         m = (mean of r^(1−α))^(1/(1−α)), which is the geometric mean at α = 1
    the fair throughput   n·m
    a user's weight       v = (m/r)^α, which is the slope of the fair throughput in its rate

The argument `fairness` is α.
"""

import math

import numpy as np

from . import Flags, Floats
from .compiler import kernel, routine, small_routine

WINDOW = 1000  # slots, of the running means of NRT rates
LOWEST_WEIGHT = 0.01
HIGHEST_WEIGHT = 100.0
_LEAST_RATE = 1e-30  # stands in for a rate of 0, whose logarithm is not finite


@routine
def _write_weights(fairness: float, has_traffic: Flags, rates: Floats, weights: Floats) -> float:
    """Write each user's weight v, and return the fair mean m. The arrays are (NRT users,).

    A user without traffic gets the weight 1.
    """
    exponent = 1 - fairness
    log_rates = weights  # No array can be allocated, so `weights` holds these until the last loop.

    n_active = 0
    sum_of_logs = 0.0
    leading_log = 0.0  # ln r of the user whose r^(1−α) is the largest
    for user in range(len(rates)):
        log_rate = math.log(max(rates[user], _LEAST_RATE))
        log_rates[user] = log_rate
        if has_traffic[user]:
            if n_active == 0 or exponent * (log_rate - leading_log) > 0:
                leading_log = log_rate
            n_active += 1
            sum_of_logs += log_rate

    if exponent == 0:
        log_mean = sum_of_logs / n_active
    else:
        # Taken relative to the largest term, with expm1 and log1p, it stays exact as α nears 1.
        sum_of_terms = 0.0
        for user in range(len(rates)):
            if has_traffic[user]:
                sum_of_terms += math.expm1(exponent * (log_rates[user] - leading_log))
        log_mean = leading_log + math.log1p(sum_of_terms / n_active) / exponent

    for user in range(len(rates)):
        if has_traffic[user]:
            weights[user] = math.exp(fairness * (log_mean - log_rates[user]))
        else:
            weights[user] = 1.0
    return math.exp(log_mean) if n_active else 0.0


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
        mean = means[user] + (amounts[user] - means[user]) / WINDOW
        # The floor keeps a starved user's mean out of the slow subnormal numbers.
        means[user] = mean if mean > _LEAST_RATE else 0.0


@kernel
def _weigh_rows(
    fairness: float, has_traffic: Flags, rates: Floats, weights: Floats, means: Floats
) -> None:
    for row in range(len(rates)):
        means[row] = _write_weights(fairness, has_traffic, rates[row], weights[row])


def fair_throughput_of(fairness: float, loads: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """The fair throughput of NRT rates, and its slopes, which are the weights v.

    `rates` has the shape (NRT users,) or (rows, NRT users). There is one throughput for each row,
    and one weight for each rate. Only the users whose `loads` are above 0 count.
    """
    has_traffic = loads > 0
    if not fairness or not has_traffic.any():
        return rates.sum(axis=-1), np.ones(rates.shape)

    rows = np.array(rates, np.float64, order="C", ndmin=2)
    weights = np.empty(rows.shape)
    means = np.empty(len(rows))
    _weigh_rows(fairness, has_traffic, rows, weights, means)

    # The least rate that stood in for 0 would count for much when α is near 1.
    has_starved_user = (rows[:, has_traffic] <= 0).any(axis=1)
    for row in np.flatnonzero(has_starved_user):
        means[row] = _mean_with_starved_users(fairness, has_traffic, rows[row])

    throughputs: Floats = has_traffic.sum() * means.reshape(rates.shape[:-1])
    return throughputs, weights.reshape(rates.shape)


def _mean_with_starved_users(fairness: float, has_traffic: Flags, rates: Floats) -> float:
    """The fair mean m of one row of rates, in which some users with traffic have a rate of 0."""
    is_served = has_traffic & (rates > 0)
    if fairness >= 1 or not is_served.any():
        return 0.0
    throughput_of_served, _ = fair_throughput_of(fairness, is_served.astype(np.float64), rates)
    mean_of_served = throughput_of_served / is_served.sum()
    share_served = is_served[has_traffic].mean()
    return float(mean_of_served * share_served ** (1 / (1 - fairness)))


def fair_weights(fairness: float, loads: Floats, means: Floats) -> Floats:
    """The clipped weights that an environment derives from running means, in their shape."""
    _, weights = fair_throughput_of(fairness, loads, means)
    return weights.clip(LOWEST_WEIGHT, HIGHEST_WEIGHT)
