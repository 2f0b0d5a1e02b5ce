"""Between a slot's state and its observation.

An encoding has a record for each entry of the observation: where it is in the state, and its unit.
`lsched_gym.observation` builds it, so nothing here knows the observation's parts.
"""

import numpy as np

from ..compiler import formula, kernel
from ..numerics.logarithm import log1p
from ..records import Cell, Floats, Observations, Records, Slots, slots_of, state_size

ENCODING = np.dtype([("source", np.uint64), ("unit", float), ("scale", float)])  # scale is 1/unit


@formula
def encode(encoding: Records, state: Floats, observation: Observations) -> None:
    for place in range(len(encoding)):
        observation[place] = state[encoding[place]["source"]] * encoding[place]["scale"]


@kernel
def _decode(encoding: Records, observations: Observations, states: Floats) -> bool:
    is_valid = True
    for row in range(len(observations)):
        for place in range(len(encoding)):
            value = observations[row, place]
            states[row, encoding[place]["source"]] = value * encoding[place]["unit"]
            is_valid &= bool((value >= 0) & (value < np.inf))
    return is_valid


def decode(cell: Cell, encoding: Records, observations: Observations) -> Slots:
    """A batch of observations in the model's units."""
    if observations.shape[1] != len(encoding):
        raise ValueError("the observations are those of another scenario")
    slots = slots_of(cell, np.zeros((len(observations), state_size(cell))))
    if not _decode(encoding, observations, slots.values):
        raise ValueError(
            "observation holds a negative or non-finite number, which the environment never "
            "gives; pass it as the environment returned it, not normalised"
        )
    slots.gains[:] = gains_of(slots.peak_rates, cell.max_power)
    return slots


def with_lowest_gains(cell: Cell, slots: Slots) -> Slots:
    """Decoded slots with the lowest gains that their float32 observations could stand for.

    An allocation that just fills the slot on these gains still fits on the true ones.
    """
    lowest = slots_of(cell, slots.values.copy())
    lowest.peak_rates[:] = np.nextafter(slots.peak_rates.astype(np.float32), 0)
    lowest.gains[:] = gains_of(lowest.peak_rates, cell.max_power)
    return lowest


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
