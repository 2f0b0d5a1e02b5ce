"""Where an episode's queues start."""

import reprlib
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from ...channels.laws import is_memoryless
from ...core.cache import kept
from ...core.layout import Segment
from ...errors import InputError, InputTypeError
from ...numerics import Floats, Integers
from ...numerics.fairness import fair_weights
from ...support.progress import progress_bar
from ...support.validation import check_choice
from ..scenario.constants import cell_of, link_array_of, users_of
from ..scenario.fields import MAX_GAIN, Scenario
from ..step.account import debt_scale
from ..step.encoding import decode, peak_rates_of
from ..step.link import assume_in_slots
from ..step.records import Cell, Slots, by_kind
from ..step.search.decision import decide
from ..step.search.rules import ERROR_TARGET, outer_loop
from .dynamics import Dynamics
from .layouts import HIGHEST, State, encoding_of, observation_of, observed, state_name

_STEADY_SEED = 2**61
# A policy that lets packets wait settles at higher debts than Lambert-Strict, by about this much.
_PLANNERS_DEBT = 2.5


class Start(NamedTuple):
    queues: Floats
    nrt_mean_rates: Floats


@lru_cache(maxsize=256)
def steady_state(scenario: Scenario) -> Start:
    """The means under Lambert-Strict, over the last quarter of a fixed run."""
    return kept("steady state", scenario, partial(_simulate_steady_state, scenario))


def _simulate_steady_state(scenario: Scenario) -> Start:
    simulator = Dynamics([scenario], 1)
    rng = np.random.default_rng(_STEADY_SEED)
    simulator.empty(np.arange(1), [rng], rng.random(1))
    cell, users, now = simulator.cell, users_of(scenario), simulator.slots
    link, link_array = scenario.link_tables(), link_array_of(scenario)
    backoffs_db, margins = np.array(link.backoffs_db if link else ()), np.zeros(now.acks.shape)
    totals = Start(np.zeros(len(users) + 1), np.zeros(now.nrt_mean_rates.shape[1]))
    n_slots, observations = scenario.problem().settling_slots, simulator.observe()
    error_targets = np.full(len(users), ERROR_TARGET)
    n_measured = n_slots // 4
    with progress_bar("Finding the steady state", n_slots, n_slots * len(users) > 1e6) as show:
        for slot in range(n_slots):
            slots = decode(cell, users, encoding_of(cell), observations)
            if link:
                margins, backoffs = outer_loop(cell, slots, margins, backoffs_db, error_targets)
                assume_in_slots(cell, link_array, slots, backoffs)
            actions = decide(cell, slots, slots.queues).actions
            if len(backoffs_db) > 1:
                actions = np.hstack([actions, backoffs])
            observations, _ = simulator.step(actions)
            if slot >= n_slots - n_measured:
                totals.queues[:] += now.queues[0]
                totals.nrt_mean_rates[:] += now.nrt_mean_rates[0]
            if slot % 256 == 0:
                show(slot)
    return Start._make(total / n_measured for total in totals)


def starting_state(scenario: Scenario, start: str, reward: str, draws: Floats) -> Start:
    """Where episodes start, given a uniform number for each of their queues."""
    if start == "empty":
        return Start(np.zeros_like(draws), np.zeros(scenario.n_nrt if scenario.fairness else 0))
    steady, mean_rates = steady_state(scenario)
    queues = np.tile(steady, (len(draws), 1))
    (debts, backlogs, power_debts), levels = (by_kind(x, scenario.n_rt) for x in (queues, draws))
    scale = debt_scale(scenario.queue_threshold, scenario.packet_size)
    if reward == "priced" and scale > scenario.queue_threshold * scenario.packet_size:
        settled, _ = steady_state(scenario.replace(queue_threshold=scale / scenario.packet_size))
        debts[:], _, power_debts[:] = by_kind(settled, scenario.n_rt)
    if start == "random":
        level, limits = 1.3 * levels.power, np.full(scenario.n_nrt, scenario.queue_threshold)
        if scenario.fairness:
            limits *= fair_weights(scenario.fairness, scenario.nrt_loads(), mean_rates)
        debts *= np.where(scenario.deadlines() > 1, _PLANNERS_DEBT, 1)
        debts *= level * (0.7 + 0.6 * levels.rt)
        backlogs *= np.minimum(3 * level, 1) * (0.8 + 0.3 * levels.nrt)
        backlogs[:] = np.minimum(backlogs, limits)
        power_debts *= level
    return Start(queues, mean_rates)


def check_state(state: Any, scenario: Scenario) -> dict[str, Floats]:
    """Validate the `state` option of `reset`."""
    segments = {state_name(each): each for each in observation_of(cell_of(scenario))}
    if isinstance(state, State):
        state = state._asdict()
    if not isinstance(state, Mapping):
        raise InputTypeError(
            f"state must be a dict with any of {', '.join(segments)}; got {reprlib.repr(state)}"
        )
    # `unpack` gives None for the parts that a scenario does not have.
    absent = [name for name in State._field_defaults if state.get(name) is None]
    state = {name: value for name, value in state.items() if name not in absent}
    if scenario.fairness and "nrt_mean_rates" in state:  # the weights follow from those
        state = {name: value for name, value in state.items() if name != "nrt_weights"}
    for name in state:
        check_choice("state entry", name, segments)
    checked = {name: _check_entry(segments[name], value, scenario) for name, value in state.items()}
    sets_gains = any(name.endswith("_gains") for name in checked)
    if sets_gains and not is_memoryless(scenario.part("channel")):
        raise InputError(
            "gains cannot be set on a channel that may have memory, as the next slots would not "
            "follow from them. Leave rt_gains and nrt_gains out of the state. To go on from a "
            "state, use copy.deepcopy(env); to try one slot, make the environment with "
            'channel="rayleigh".'
        )
    if "rt_waiting" in checked:
        _check_waiting(checked, scenario)
        waiting = checked["rt_waiting"]
        checked["rt_arrivals"], checked["rt_waiting"] = waiting[:, 0], waiting[:, 1:]
    return checked


def write_state(state: dict[str, Floats], cell: Cell, slots: Slots, rows: Integers) -> None:
    """Put a checked state in the given rows."""
    for segment, columns in observed(cell):
        if state_name(segment) in state:
            values = np.broadcast_to(state[state_name(segment)], segment.shape).ravel()
            if segment.name.endswith("peak_rates"):
                first = 0 if segment.owner == "rt" else cell.n_rt
                users = rows, slice(first, first + len(values))
                if slots.decodable.size:  # the hidden gain keeps its distance in dB from the report
                    old, hidden = slots.reports[users], slots.decodable[users]
                    errors = np.divide(hidden, old, np.ones_like(old), where=old > 0)
                    slots.decodable[users] = errors * values
                slots.reports[users] = values
            if segment.kind == "peak rate":
                values = peak_rates_of(values.copy(), cell.max_power)
            slots.values[rows[:, None], columns.ravel()] = values


def _check_waiting(state: dict[str, Floats], scenario: Scenario) -> None:
    """A single number stands for every age that is within the user's deadline."""
    in_time = np.arange(scenario.longest_deadline()) < scenario.deadlines()[:, None]
    if state["rt_waiting"].ndim == 0:
        state["rt_waiting"] = state["rt_waiting"] * in_time
    waiting = state["rt_waiting"]
    if (late := np.argwhere(waiting > in_time)).size:
        user, age = late[0]
        raise InputError(f"state['rt_waiting'][{user}, {age}] is a packet past its user's deadline")
    if np.any(state.get("rt_arrivals", waiting[:, 0]) != waiting[:, 0]):
        raise InputError("state['rt_arrivals'] differs from column 0 of state['rt_waiting']")


def _check_entry(segment: Segment, value: Any, scenario: Scenario) -> Floats:
    name, shape, is_flag = state_name(segment), segment.shape, segment.kind == "flag"
    unit = scenario.queue_threshold * min(scenario.packet_size, 1)
    highest = MAX_GAIN if segment.kind == "peak rate" else min(1e30, HIGHEST["amount"] * unit / 10)
    allowed = "0 or 1" if is_flag else f"a number from 0 to {highest:g}"
    if name == "rt_waiting":
        shape = (scenario.n_rt, scenario.longest_deadline())
        allowed += f", or one for each RT user and age, in the shape {shape}"
    elif shape:
        users = "users" if segment.owner == "all" else f"{segment.owner.upper()} users"
        allowed += f", or one for each of the {shape[0]} {users}"
        allowed += f" and {shape[1]} earlier slots" if shape[1:] else ""
    problem = f"state[{name!r}] must be {allowed}; got {reprlib.repr(value)}"
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(problem) from None
    if array.dtype.kind not in "biuf":
        raise InputTypeError(problem)
    array = array.astype(np.float64)
    legal = np.isin(array, (0, 1)) if is_flag else (array >= 0) & (array <= highest)
    if array.shape not in (shape, ()) or not legal.all():
        raise InputError(problem)
    return array
