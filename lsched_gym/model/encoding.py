"""Observations: for RT and then NRT users their arrivals, queues and peak rates; then X;
then the flags of the older RT packets."""

import numpy as np

from .cell import Cell, Flags, Floats, Observations, Slot, Slots, read_cell
from .compiler import formula, kernel
from .logarithm import log1p


@formula
def _user_class(cell: Cell, real_time: bool) -> tuple[int, int, float]:
    """A class's first user, its size, and the unit of its queues: Bmax·L for debts, else Bmax."""
    if real_time:
        return 0, cell.n_rt, cell.queue_threshold * cell.packet_size
    return cell.n_rt, cell.n_nrt, cell.queue_threshold


@formula
def encode(cell: Cell, slot: Slot, observation: Observations) -> None:
    arrivals, _, peak_rates, queues, older = slot
    for real_time in (True, False):
        first, size, unit = _user_class(cell, real_time)
        scale = 1 / unit
        for member in range(size):
            user, place = np.uint64(first + member), 3 * first + member
            observation[np.uint64(place)] = arrivals[user]
            observation[np.uint64(place + size)] = queues[user] * scale
            observation[np.uint64(place + 2 * size)] = peak_rates[user]
    rest = observation[3 * len(arrivals) :]
    rest[0] = queues[-1] / _user_class(cell, True)[2]
    for place in range(len(older)):
        rest[place + 1] = older[place]


@kernel
def _decode(
    constants: Floats, observations: Observations, parts: tuple[Flags, Floats, Floats, Flags]
) -> bool:
    cell = read_cell(constants)
    arrivals, peak_rates, queues, older = parts
    for row in range(len(observations)):
        for real_time in (True, False):
            first, size, unit = _user_class(cell, real_time)
            for member in range(size):
                user, place = np.uint64(first + member), 3 * first + member
                arrivals[row, user] = observations[row, np.uint64(place)] > 0.5
                queues[row, user] = observations[row, np.uint64(place + size)] * unit
                peak_rates[row, user] = observations[row, np.uint64(place + 2 * size)]
        rest = observations[row, 3 * arrivals.shape[1] :]
        queues[row, -1] = rest[0] * _user_class(cell, True)[2]
        for place in range(older.shape[1]):
            older[row, place] = rest[place + 1] > 0.5
    valid = True
    for value in observations.flat:
        valid &= bool((value >= 0) & (value < np.inf))
    return valid


@kernel
def _write_peak_rates(gains: Floats, max_power: float, peak_rates: Floats) -> None:
    for place in range(len(gains)):
        peak_rates[place] = log1p(gains[place] * max_power)


def peak_rates_of(gains: Floats, max_power: float, out: Floats | None = None) -> Floats:
    """ln(1 + Pmax·γ). `out` must be contiguous, and of the same shape."""
    out = np.empty(gains.shape) if out is None else out
    _write_peak_rates(gains.ravel(), float(max_power), out.reshape(-1))
    return out


def gains_of(peak_rates: Floats, max_power: float) -> Floats:
    """γ = (e^peak − 1)/Pmax."""
    gains: Floats = np.expm1(peak_rates)
    gains *= 1 / max_power
    return gains


def decode(constants: Floats, observations: Observations, max_power: float) -> Slots:
    """A batch of observations in the model's units."""
    n_slots, n_users = len(observations), int(constants[0] + constants[1])
    n_older = int(constants[0] * (constants[7] - 1))
    if observations.shape[1] != 3 * n_users + 1 + n_older:
        raise ValueError("the observations are those of another scenario")
    older = np.empty((n_slots, n_older), np.bool_)
    arrivals = np.empty((n_slots, n_users), np.bool_)
    peak_rates = np.empty((n_slots, n_users))
    queues = np.empty((n_slots, n_users + 1))
    if not _decode(constants, observations, (arrivals, peak_rates, queues, older)):
        raise ValueError(
            "observation holds a negative or non-finite number, which the environment never "
            "gives; pass it as the environment returned it, not normalised"
        )
    return Slots(arrivals, gains_of(peak_rates, max_power), peak_rates, queues, older)
