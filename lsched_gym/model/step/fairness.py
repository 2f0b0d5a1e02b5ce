"""The fair objective, and the weights by which admission and rewards follow it."""

import math

import numpy as np

from ..compiler import kernel, routine, small_routine
from ..records import Cell, Floats, Outcomes, Records, Slots

WINDOW = 1000  # slots, of the running means of admitted packets
LOWEST_WEIGHT, HIGHEST_WEIGHT = 0.01, 100.0
_LEAST_RATE = 1e-30  # stands in for a rate of 0, whose logarithm is not finite


@routine
def _write_weights(fairness: float, users: Records, rates: Floats, weights: Floats) -> float:
    """v = (m/r)^α, where m = (mean of r^(1−α))^(1/(1−α)) over the users with traffic. Returns m."""
    count, total = 0, 0.0
    for user in range(len(rates)):
        logarithm = weights[user] = math.log(max(rates[user], _LEAST_RATE))
        if users[user]["has_traffic"]:
            count += 1
            total += logarithm if fairness == 1 else math.exp((1 - fairness) * logarithm)
    mean = total / count if fairness == 1 else math.log(total / count) / (1 - fairness)
    for user in range(len(rates)):
        has_traffic = users[user]["has_traffic"]
        weights[user] = math.exp(fairness * (mean - weights[user])) if has_traffic else 1.0
    return math.exp(mean) if count else 0.0


@small_routine
def update_weights(cell: Cell, users: Records, slot: Slots) -> None:
    weights = slot.nrt_weights
    _write_weights(cell.fairness, users[cell.n_rt :], slot.nrt_mean_rates, weights)
    for member in range(len(weights)):
        weights[member] = min(max(weights[member], LOWEST_WEIGHT), HIGHEST_WEIGHT)


@small_routine
def update_mean_rates(cell: Cell, users: Records, slot: Slots, outcome: Outcomes) -> None:
    means = slot.nrt_mean_rates
    for member in range(len(means)):
        # The floor keeps a starved user's mean out of the slow subnormal numbers.
        mean = means[member] + (outcome.nrt_admitted[member] - means[member]) / WINDOW
        means[member] = mean if mean > _LEAST_RATE else 0.0
    update_weights(cell, users, slot)


@kernel
def _weigh_rows(
    fairness: float, users: Records, rates: Floats, weights: Floats, means: Floats
) -> None:
    for row in range(len(rates)):
        means[row] = _write_weights(fairness, users, rates[row], weights[row])


def fair_throughput_of(cell: Cell, users: Records, rates: Floats) -> tuple[Floats, Floats]:
    """The fair throughput of each row of NRT rates, and its slopes, which are the weights v."""
    users, rows = users[cell.n_rt :], np.array(rates, np.float64, order="C", ndmin=2)
    if not (cell.fairness and users["has_traffic"].any()):
        return rates.sum(axis=-1), np.ones(rates.shape)
    weights, means = np.empty(rows.shape), np.empty(len(rows))
    _weigh_rows(cell.fairness, users, rows, weights, means)
    if cell.fairness >= 1:
        means[(rows[:, users["has_traffic"]] <= 0).any(axis=1)] = 0
    fair: Floats = users["has_traffic"].sum() * means.reshape(rates.shape[:-1])
    return fair, weights.reshape(rates.shape)


def admission_weights(cell: Cell, users: Records, mean_rates: Floats) -> Floats:
    """The weights that the environment derives from these mean rates."""
    return fair_throughput_of(cell, users, mean_rates)[1].clip(LOWEST_WEIGHT, HIGHEST_WEIGHT)
