"""The α-fair objective, and the per-user weights that the environments derive from it.

For the rates r of the n non-real-time (NRT) users that have traffic (docs/4-reference/cell.md,
"Fairness"):

    the fair mean         m = (mean of r^(1−α))^(1/(1−α)), which is the geometric mean at α = 1
    the fair throughput   n·m
    a user's weight       v = (m/r)^α, the derivative of the fair throughput by its rate

The argument `fairness` is α. A slower user has a larger weight. The environments compute the
weights from running means of the rates. A user's weight multiplies its throughput in the reward,
and also the backlog up to which its buffer admits packets.
"""

import math

import numpy as np

from . import Flags, Floats
from .compiler import numba_helper, numba_kernel, numba_small_helper

WINDOW = 1000  # the time constant, in slots, of the running means of the NRT rates
# The environments clip the weights to this range.
LOWEST_WEIGHT = 0.01
HIGHEST_WEIGHT = 100.0
_LEAST_RATE = 1e-30  # stands in for a rate of 0, whose logarithm is not finite


@numba_helper
def _write_weights(fairness: float, has_traffic: Flags, rates: Floats, weights: Floats) -> float:
    """Write each user's weight v, and return the fair mean m. The arrays are (NRT users,).

    A user without traffic gets the weight 1. If no user has traffic, m is 0.
    """
    exponent = 1 - fairness
    # Compiled code cannot allocate, so `weights` stores the logarithms until the last loop.
    log_rates = weights

    n_active = 0
    sum_of_logs = 0.0
    leading_log = 0.0  # ln r of the user whose term r^(1−α) is the largest
    for user in range(len(rates)):
        log_rate = math.log(max(rates[user], _LEAST_RATE))
        log_rates[user] = log_rate
        if has_traffic[user]:
            # The logarithm of a user's term r^(1−α) is exponent · log_rate.
            has_larger_term = exponent * (log_rate - leading_log) > 0
            if n_active == 0 or has_larger_term:
                leading_log = log_rate
            n_active += 1
            sum_of_logs += log_rate

    # Compute ln m. If `n_active` is 0, compiled division gives NaN, and the result is not used.
    if exponent == 0:
        log_mean = sum_of_logs / n_active
    else:
        # To avoid overflow, divide each term r^(1−α) by the largest, as in log-sum-exp. Then
        #     ln m = leading_log + ln(mean of these ratios) / exponent.
        # For α near 1 every ratio is near 1, so expm1 and log1p are needed for accuracy.
        sum_of_offsets = 0.0  # the sum of (ratio − 1)
        for user in range(len(rates)):
            if has_traffic[user]:
                log_ratio = exponent * (log_rates[user] - leading_log)
                sum_of_offsets += math.expm1(log_ratio)
        log_mean = leading_log + math.log1p(sum_of_offsets / n_active) / exponent

    for user in range(len(rates)):
        if has_traffic[user]:
            weights[user] = math.exp(fairness * (log_mean - log_rates[user]))
        else:
            weights[user] = 1.0
    return math.exp(log_mean) if n_active else 0.0


@numba_small_helper
def update_weights(fairness: float, has_traffic: Flags, means: Floats, weights: Floats) -> None:
    """Write the clipped weights into `weights`. `means` holds each user's running mean rate."""
    _write_weights(fairness, has_traffic, means, weights)
    for user in range(len(weights)):
        weights[user] = min(max(weights[user], LOWEST_WEIGHT), HIGHEST_WEIGHT)


@numba_small_helper
def update_means(means: Floats, slot_rates: Floats) -> None:
    """Update the exponential moving averages `means` with each NRT user's rate in one slot."""
    for user in range(len(means)):
        mean = means[user] + (slot_rates[user] - means[user]) / WINDOW
        # Round a tiny mean to 0, because arithmetic on subnormal floats is slow.
        means[user] = mean if mean > _LEAST_RATE else 0.0


@numba_kernel
def _weigh_rows(
    fairness: float, has_traffic: Flags, rates: Floats, weights: Floats, fair_means: Floats
) -> None:
    for row in range(len(rates)):
        fair_means[row] = _write_weights(fairness, has_traffic, rates[row], weights[row])


def fair_throughput_of(fairness: float, loads: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """The fair throughput of NRT rates, and its derivatives, which are the weights v.

    `rates` has the shape (NRT users,) or (rows, NRT users). There is one throughput for each row,
    and one weight for each rate. `loads` has each user's offered traffic, and only the users
    whose load is above 0 count.
    """
    has_traffic = loads > 0
    if fairness == 0 or not has_traffic.any():
        return rates.sum(axis=-1), np.ones(rates.shape)

    rows = np.array(rates, np.float64, order="C", ndmin=2)
    weights = np.empty(rows.shape)
    fair_means = np.empty(len(rows))
    _weigh_rows(fairness, has_traffic, rows, weights, fair_means)

    # `_write_weights` replaces a rate of 0 by _LEAST_RATE, which distorts the mean when α is near
    # 1. Recompute the rows that have such a rate.
    has_starved_user = (rows[:, has_traffic] <= 0).any(axis=1)
    for row in np.flatnonzero(has_starved_user):
        fair_means[row] = _mean_with_starved_users(fairness, has_traffic, rows[row])

    throughputs: Floats = has_traffic.sum() * fair_means.reshape(rates.shape[:-1])
    return throughputs, weights.reshape(rates.shape)


def _mean_with_starved_users(fairness: float, has_traffic: Flags, rates: Floats) -> float:
    """The fair mean m of one row of rates, in which some users with traffic have a rate of 0."""
    is_served = has_traffic & (rates > 0)
    if fairness >= 1 or not is_served.any():
        return 0.0
    # For α < 1 a rate of 0 adds nothing to the sum of r^(1−α). So take the fair mean of the other
    # users, and correct it for their share of all users.
    loads = is_served.astype(np.float64)  # a load of 0 leaves a user out
    throughput_of_served, _ = fair_throughput_of(fairness, loads, rates)
    mean_of_served = throughput_of_served / is_served.sum()
    share_served = is_served[has_traffic].mean()
    return float(mean_of_served * share_served ** (1 / (1 - fairness)))


def fair_weights(fairness: float, loads: Floats, means: Floats) -> Floats:
    """The clipped weights for the running mean rates `means`, in the same shape as `means`."""
    _, weights = fair_throughput_of(fairness, loads, means)
    return weights.clip(LOWEST_WEIGHT, HIGHEST_WEIGHT)
