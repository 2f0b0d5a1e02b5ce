"""Validate and apply `reset(options={"state": ...})`, which sets parts of the initial state.

The option's entries have the names and units of the `State` that `env.unpack(observation)` returns.
RT and NRT stand for real-time and non-real-time users.

Each entry sets one `Segment`, a named slice of the observation. Channels are given as gains, but
their segments hold "peak rates": the rates that those gains allow at maximum power.
"""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...channels.laws import is_memoryless
from ...core.layout import Segment
from ...errors import InputTypeError, InputValueError
from ...numerics import Floats, Integers
from ...support.validation import check_choice
from ..scenario.constants import constants_of
from ..scenario.fields import MAX_GAIN, Scenario
from ..step.encoding import peak_rates_of
from ..step.records import Constants, SlotState
from .layouts import HIGHEST, State, observation_layout_of, segments_with_columns, state_name

_HIGHEST_AMOUNT = 1e30  # the largest queue or mean rate that may be set
_SAFETY_FACTOR = 10  # a queue must start this many times below the largest that can be observed
_NUMBER_KINDS = "biuf"  # NumPy's codes for booleans, signed and unsigned integers, and floats


def check_state(state: Any, scenario: Scenario) -> dict[str, Floats]:
    """Validate the `state` option of `reset`.

    Args:
        state: a `State`, or a mapping with any of its names. A single number stands for all users.
        scenario: the scenario that the state must fit.

    Returns:
        The entries as arrays, for `write_state`.

    Raises:
        InputTypeError: if the state is no mapping, or an entry does not hold numbers.
        InputValueError: if an entry has an unknown name, a wrong shape or a value out of range.
    """
    observation_layout = observation_layout_of(constants_of(scenario))
    segments = {state_name(segment): segment for segment in observation_layout}
    if isinstance(state, State):
        state = state._asdict()
    if not isinstance(state, Mapping):
        raise InputTypeError(
            f"state must be a dict with any of {', '.join(segments)}; got {reprlib.repr(state)}"
        )

    entries = _entries_to_set(state, scenario)
    for name in entries:
        check_choice("state entry", name, segments)
    arrays = {}
    for name, value in entries.items():
        arrays[name] = _check_entry(segments[name], value, scenario)

    sets_gains = "rt_gains" in arrays or "nrt_gains" in arrays
    if sets_gains and not is_memoryless(scenario.part("channel")):
        raise InputValueError(
            "gains cannot be set on a channel that may have memory, as the next slots would not "
            "follow from them. Leave rt_gains and nrt_gains out of the state. To go on from a "
            "state, use copy.deepcopy(env); to try one slot, make the environment with "
            'channel="rayleigh".'
        )
    if "rt_waiting" in arrays:
        # The option's `rt_waiting` includes this slot's arrivals (age 0). The simulator stores
        # them separately, so from here on `rt_waiting` holds only the older packets.
        waiting = _check_waiting(arrays, scenario)  # (RT users, ages), with age 0 first
        arrays["rt_arrivals"] = waiting[:, 0]
        arrays["rt_waiting"] = waiting[:, 1:]
    return arrays


def _entries_to_set(state: Mapping[str, Any], scenario: Scenario) -> dict[str, Any]:
    """The entries of `state`, without those that `unpack` returns but that cannot be set."""
    entries = dict(state)
    # `State` is a NamedTuple whose optional fields default to None. `unpack` leaves them None if
    # the scenario has no such part.
    for name in State._field_defaults:
        if entries.get(name) is None:
            entries.pop(name, None)
    if scenario.fairness and "nrt_mean_rates" in entries:
        entries.pop("nrt_weights", None)  # The weights are recomputed from the mean rates.
    return entries


def _check_entry(segment: Segment, value: Any, scenario: Scenario) -> Floats:
    """One entry as an array. It must be a single number or have its full shape, and be in range."""
    name = state_name(segment)
    shape = segment.shape
    if name == "rt_waiting":  # the entry includes age 0, which its segment does not
        shape = (scenario.n_rt, scenario.longest_deadline())
    highest = _highest_value(segment, scenario)
    requirement = _describe_entry(segment, shape, highest)
    message = f"state[{name!r}] must be {requirement}; got {reprlib.repr(value)}"

    try:
        array = np.asarray(value)
    except ValueError:  # a ragged list
        raise InputValueError(message) from None
    if array.dtype.kind not in _NUMBER_KINDS:
        raise InputTypeError(message)
    array = array.astype(np.float64)

    if segment.kind == "flag":
        is_legal = np.isin(array, (0, 1))
    else:
        is_legal = (array >= 0) & (array <= highest)
    if array.shape not in (shape, ()) or not is_legal.all():
        raise InputValueError(message)
    return array


def _highest_value(segment: Segment, scenario: Scenario) -> float:
    """The highest value that may be set, which keeps the observation inside its space."""
    is_given_as_gain = segment.kind == "peak rate"
    if is_given_as_gain:
        return MAX_GAIN
    # The observation shows each queue divided by one of these two scales. One limit serves all
    # queues, so it follows from the smaller divisor.
    backlog_divisor = scenario.queue_threshold
    virtual_queue_divisor = scenario.queue_threshold * scenario.packet_size
    observation_limit = HIGHEST["amount"]  # the upper bound of an observed queue
    largest_observable = observation_limit * min(backlog_divisor, virtual_queue_divisor)
    return min(_HIGHEST_AMOUNT, largest_observable / _SAFETY_FACTOR)


def _describe_entry(segment: Segment, shape: tuple[int, ...], highest: float) -> str:
    """What an entry must be, in the words of the error message."""
    number = "0 or 1" if segment.kind == "flag" else f"a number from 0 to {highest:g}"
    if not shape:
        return number
    if state_name(segment) == "rt_waiting":
        return f"{number}, or one for each RT user and age, in the shape {shape}"
    users = "users" if segment.owner == "all" else f"{segment.owner.upper()} users"
    description = f"{number}, or one for each of the {shape[0]} {users}"
    if len(shape) > 1:  # `history`, the past gains, has the shape (users, earlier slots)
        description += f" and {shape[1]} earlier slots"
    return description


def _check_waiting(arrays: dict[str, Floats], scenario: Scenario) -> Floats:
    """`rt_waiting` in the shape (RT users, ages), if it agrees with the deadlines and arrivals.

    A single number stands for every age that is within the user's deadline.
    """
    ages = np.arange(scenario.longest_deadline())
    is_in_time = ages < scenario.deadlines()[:, None]
    waiting = arrays["rt_waiting"]
    if waiting.ndim == 0:
        waiting = np.where(is_in_time, waiting, 0.0)

    late_packets = np.argwhere((waiting > 0) & ~is_in_time)
    if late_packets.size:
        user, age = late_packets[0]
        raise InputValueError(
            f"state['rt_waiting'][{user}, {age}] is a packet past its user's deadline"
        )
    if "rt_arrivals" in arrays and np.any(arrays["rt_arrivals"] != waiting[:, 0]):
        raise InputValueError("state['rt_arrivals'] differs from column 0 of state['rt_waiting']")
    return waiting


def write_state(
    state: dict[str, Floats], constants: Constants, slots: SlotState, rows: Integers
) -> None:
    """Write a state from `check_state` into these `rows` of a batch, leaving other parts as is."""
    rt_users = slice(0, constants.n_rt)
    nrt_users = slice(constants.n_rt, None)
    # `columns` are the segment's places in a row of the simulator's state.
    for segment, columns in segments_with_columns(constants):
        name = state_name(segment)
        if name not in state:
            continue
        values = np.broadcast_to(state[name], segment.shape).ravel()

        # The simulator keeps this slot's gains twice: as reports, and as the segment's peak rates.
        if name in ("rt_gains", "nrt_gains"):
            users = rt_users if name == "rt_gains" else nrt_users
            _write_reports(slots, rows, users, gains=values)

        if segment.kind == "peak rate":  # this slot's gains, or the past gains in `history`
            gains = values.copy()  # a broadcast array is read-only
            values = peak_rates_of(gains, constants.max_power)
        slots.values[rows[:, None], columns.ravel()] = values


def _write_reports(slots: SlotState, rows: Integers, users: slice, gains: Floats) -> None:
    """Set the reports of some users, which are the gains that the scheduler is told.

    With a link model, each user also has a hidden gain that decides whether a transmission is
    received. That gain is scaled by the same factor as the report, so that the report's error in dB
    stays the same.
    """
    hidden_gains = slots.decodable  # (batch, users), or an empty array without a link model
    if hidden_gains.size > 0:
        old_reports = slots.reports[rows, users]
        old_hidden_gains = hidden_gains[rows, users]
        hidden_per_report = np.ones_like(old_reports)
        np.divide(old_hidden_gains, old_reports, out=hidden_per_report, where=old_reports > 0)
        hidden_gains[rows, users] = hidden_per_report * gains
    slots.reports[rows, users] = gains
