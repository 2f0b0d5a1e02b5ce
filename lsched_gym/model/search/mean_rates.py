"""What proportional fairness needs in a slot: each user's peak rate R over its running mean R̄."""

import numpy as np

from ..compiler import kernel
from ..records import Cell, Floats, Integers, Slots, slot_of

_WINDOW = 100  # slots, of the running means
_LEAST_MEAN = 1e-9


@kernel
def _compare(cell: Cell, states: Floats, means: Floats, ratios: Floats, choices: Integers) -> None:
    for row in range(len(states)):
        slot, best = slot_of(cell, states[row]), -1.0
        for user in range(len(slot.gains)):
            ratio = ratios[row, user] = slot.peak_rates[user] / max(means[row, user], _LEAST_MEAN)
            if user >= cell.n_rt and ratio > best and slot.arrivals[user] + slot.queues[user] > 0:
                best, choices[row] = ratio, user - cell.n_rt + 1
        for user in range(len(slot.gains)):
            is_counted = user < cell.n_rt or user - cell.n_rt + 1 == choices[row]
            means[row, user] += (slot.peak_rates[user] * is_counted - means[row, user]) / _WINDOW


def compare_with_means(cell: Cell, slots: Slots, means: Floats) -> tuple[Floats, Integers, Floats]:
    """Each user's R/R̄, the NRT user with data and the largest, counted from 1, and the next R̄.

    For an NRT user R̄ counts only the slots that it was given.
    """
    means = np.array(means, np.float64, order="C")
    ratios, choices = np.empty(means.shape), np.zeros(len(means), np.int64)
    _compare(cell, slots.values, means, ratios, choices)
    return ratios, choices, means
