"""Convert a slot's state into its observation, and an observation back into a state.

Both are flat rows of numbers. An "encoding" is an array with one record for each part of the
observation: its position in both rows, and the unit by which its values are divided.
`envs/layouts.py` builds the encoding. Channels are observed as peak rates ln(1 + Pmax·γ), where
Pmax is the maximum power and γ is the "report", the channel gain as the scheduler knows it.

`slot_state_of` splits one state, or a batch of states, into a `SlotState` tuple of named views.
Writing to a view changes the state.
"""

from typing import Any

import numpy as np

from ...errors import InputValueError
from ...numerics import Floats, Integers, Observations, Records
from ...numerics.compiler import numba_kernel, numba_small_helper, python_and_numba
from ...numerics.logarithm import log1p
from .account import weigh_nrt_users
from .records import Constants, SlotState, slot_state_of, state_size

# The indices are unsigned, so that numba omits its negative-index check and can copy a long part
# with vector instructions.
ENCODING = np.dtype(
    [
        ("source", np.uint64),  # where the part starts in the state
        ("start", np.uint64),  # where the part starts in the observation
        ("size", np.uint64),
        ("unit", float),
        ("scale", float),  # 1/unit
    ]
)


@numba_small_helper
def encode(encoding: Records, state: Floats, observation: Observations) -> None:
    """Copy each observed part of one row of state into `observation`, divided by its unit."""
    for part in encoding:
        state_start = part["source"]
        observation_start = part["start"]
        scale = part["scale"]
        for entry in range(part["size"]):
            observation[observation_start + entry] = state[state_start + entry] * scale


@numba_kernel
def encode_rows(
    encodings: Records, scenario_indices: Integers, states: Floats, observations: Observations
) -> None:
    """Write the observation of each row of `states`.

    `encodings` has one encoding per scenario, and `scenario_indices` has each row's index into it.
    """
    for row in range(len(states)):
        encode(encodings[scenario_indices[row]], states[row], observations[row])


@numba_kernel
def _decode(
    constants: Constants,
    users: Records,
    encoding: Records,
    observations: Observations,
    states: Floats,
) -> bool:
    """Write the `states`. Returns whether all observed numbers are finite and not negative."""
    observation_size = encoding[-1]["start"] + encoding[-1]["size"]
    if observations.shape[1] != observation_size:
        raise InputValueError("the observations are those of another scenario")

    is_valid = True
    for row in range(len(observations)):
        for part in encoding:
            state_start = part["source"]
            observation_start = part["start"]
            unit = part["unit"]
            for entry in range(part["size"]):
                value = observations[row, observation_start + entry]
                states[row, state_start + entry] = value * unit
                is_valid &= bool((value >= 0) & (value < np.inf))

        # The reports are not observed, so recompute them from the peak rates.
        slot = slot_state_of(constants, states[row])
        for user in range(len(slot.reports)):
            slot.reports[user] = gains_of(slot.peak_rates[user], constants.max_power)

        # With α-fairness, each non-real-time (NRT) user's throughput has a weight, which depends on
        # its running mean rate. The weights are not observed either, so recompute them in `slot`.
        if constants.fairness:  # α is not 0
            weigh_nrt_users(constants, users, slot)
    return is_valid


def decode(
    constants: Constants, users: Records, encoding: Records, observations: Observations
) -> SlotState:
    """Recover the states, in the model's units, from `observations` of shape (slots, entries).

    Raises:
        InputValueError: if the observations have the wrong size, or a negative or non-finite entry.
    """
    states = np.zeros((len(observations), state_size(constants)))
    if not _decode(constants, users, encoding, observations, states):
        raise InputValueError(
            "observation holds a negative or non-finite number, which the environment never "
            "gives; pass it as the environment returned it, not normalised"
        )
    return slot_state_of(constants, states)


def lower_reports(constants: Constants, slots: SlotState) -> None:
    """Lower the peak rates of decoded slots by one float32 step, and their reports to match.

    Observations are rounded to float32, so a decoded gain can be slightly above the true gain. An
    allocation that exactly fills the slot on the decoded gains could then overrun it. The lowered
    gains never exceed the true ones.
    """
    states = slots.values  # the flat rows, of which the other fields are views
    _lower_reports(constants, states)


@numba_kernel
def _lower_reports(constants: Constants, states: Floats) -> None:
    """Replace each peak rate by the next float32 towards 0, and recompute its report."""
    for state in states:
        slot = slot_state_of(constants, state)
        for user in range(len(slot.reports)):
            observed_rate = np.float32(slot.peak_rates[user])
            slot.peak_rates[user] = np.nextafter(observed_rate, np.float32(0))
            slot.reports[user] = gains_of(slot.peak_rates[user], constants.max_power)


@numba_kernel
def _write_peak_rates(gains: Floats, max_power: float, peak_rates: Floats) -> None:
    for index in range(len(gains)):
        peak_rates[index] = log1p(gains[index] * max_power)


def peak_rates_of(gains: Floats, max_power: float, out: Floats | None = None) -> Floats:
    """The rates ln(1 + Pmax·γ) at peak power. `out` must be contiguous, in the shape of `gains`."""
    if out is None:
        out = np.empty(gains.shape)
    _write_peak_rates(gains.ravel(), float(max_power), out.reshape(-1))
    return out


@python_and_numba
def gains_of(peak_rates: Any, max_power: float) -> Any:
    """The gain γ = (exp(peak rate) − 1)/Pmax, for one peak rate or an array of them."""
    return np.expm1(peak_rates) * (1 / max_power)
