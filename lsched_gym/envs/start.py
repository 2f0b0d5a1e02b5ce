"""Where an episode's queues start."""

import reprlib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..model.records import Cell, Floats, Integers, Slots
from ..model.search.decision import decide
from ..model.step.account import debt_scale
from ..model.step.encoding import decode, peak_rates_of
from ..model.step.fairness import admission_weights
from ..model.step.link import assume_in_slots, outer_loop
from ..observation import HIGHEST, Part, State, encoding_of, parts_of
from ..scenario.derived import (
    MAX_GAIN,
    cell_of,
    deadlines_of,
    link_array_of,
    link_of,
    longest_deadline,
    users_of,
)
from ..scenario.fields import Scenario
from ..support.progress import progress_bar
from ..support.validation import check_choice
from .simulator import Simulator

STARTS = ("random", "steady", "empty")
_STEADY_SEED = 2**61
# A policy that lets packets wait settles at higher debts than Lambert-Strict, by about this much.
_PLANNERS_DEBT = 2.5


def settling_slots(scenario: Scenario) -> int:
    """How long the debts take to settle from an empty start: 200·Bmax·L, within limits."""
    return round(min(max(200 * scenario.queue_threshold * scenario.packet_size, 5_000), 200_000))


class Start(NamedTuple):
    queues: Floats
    nrt_mean_rates: Floats


@lru_cache(maxsize=256)
def steady_state(scenario: Scenario) -> Start:
    """The means under Lambert-Strict, over the last quarter of a fixed run."""
    simulator = Simulator([scenario], 1)
    rng = np.random.default_rng(_STEADY_SEED)
    simulator.restart(np.arange(1), [rng], rng.random(1))
    cell, users, now = simulator.cell, users_of(scenario), simulator.slots
    link, link_array = link_of(scenario), link_array_of(scenario)
    backoffs_db, margins = np.array(link.backoffs_db if link else ()), np.zeros(now.acks.shape)
    totals = Start(np.zeros(len(users) + 1), np.zeros(now.nrt_mean_rates.shape[1]))
    n_slots, observations = settling_slots(scenario), simulator.observe()
    n_measured = n_slots // 4
    with progress_bar("Finding the steady state", n_slots, n_slots * len(users) > 1e6) as show:
        for slot in range(n_slots):
            slots = decode(cell, users, encoding_of(cell), observations)
            if link:
                margins, backoffs = outer_loop(cell, slots, margins, backoffs_db)
                assume_in_slots(cell, link_array, slots, backoffs)
            actions = decide(cell, slots, slots.queues).actions
            if cell.n_backoffs > 1:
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
    debts, backlogs = slice(scenario.n_rt), slice(scenario.n_rt, -1)
    scale = debt_scale(scenario.queue_threshold, scenario.packet_size)
    if reward == "priced" and scale > scenario.queue_threshold * scenario.packet_size:
        settled, _ = steady_state(scenario.replace(queue_threshold=scale / scenario.packet_size))
        queues[:, debts], queues[:, -1] = settled[debts], settled[-1]
    if start == "random":
        level, limits = 1.3 * draws[:, -1:], np.full(scenario.n_nrt, scenario.queue_threshold)
        if scenario.fairness:
            limits *= admission_weights(cell_of(scenario), users_of(scenario), mean_rates)
        queues[:, debts] *= np.where(deadlines_of(scenario) > 1, _PLANNERS_DEBT, 1)
        queues[:, debts] *= level * (0.7 + 0.6 * draws[:, debts])
        queues[:, backlogs] *= np.minimum(3 * level, 1) * (0.8 + 0.3 * draws[:, backlogs])
        queues[:, backlogs] = np.minimum(queues[:, backlogs], limits)
        queues[:, -1:] *= level
    return Start(queues, mean_rates)


def check_state(state: Any, scenario: Scenario) -> dict[str, Floats]:
    """Validate the `state` option of `reset`."""
    parts = {part.attribute: part for part in parts_of(cell_of(scenario)).values()}
    if isinstance(state, State):
        state = state._asdict()
    if not isinstance(state, Mapping):
        raise TypeError(
            f"state must be a dict with any of {', '.join(parts)}; got {reprlib.repr(state)}"
        )
    if scenario.fairness and "nrt_mean_rates" in state:  # the weights follow from those
        state = {name: value for name, value in state.items() if name != "nrt_weights"}
    for name in state:
        check_choice("state entry", name, parts)
    checked = {name: _check_entry(parts[name], value, scenario) for name, value in state.items()}
    if "rt_waiting" in checked:
        _check_waiting(checked, scenario)
        waiting = checked["rt_waiting"]
        checked["rt_arrivals"], checked["rt_waiting"] = waiting[:, 0], waiting[:, 1:]
    return checked


def write_state(state: dict[str, Floats], cell: Cell, slots: Slots, rows: Integers) -> None:
    """Put a checked state in the given rows."""
    for part in parts_of(cell).values():
        if part.attribute in state:
            values = np.broadcast_to(state[part.attribute], part.sources.shape).ravel()
            if part.name.endswith("peak_rates"):
                first = 0 if part.owner == "rt" else cell.n_rt
                users = rows, slice(first, first + len(values))
                if cell.n_backoffs:  # the hidden gain keeps its distance in dB from the report
                    old = slots.gains[users]
                    errors = np.divide(
                        slots.decodable[users], old, np.ones_like(old), where=old > 0
                    )
                    slots.decodable[users] = errors * values
                slots.gains[users] = values
            if part.kind == "peak rate":
                values = peak_rates_of(values.copy(), cell.max_power)
            slots.values[rows[:, None], part.sources.ravel()] = values


def _check_waiting(state: dict[str, Floats], scenario: Scenario) -> None:
    """A single number stands for every age that is within the user's deadline."""
    in_time = np.arange(longest_deadline(scenario)) < deadlines_of(scenario)[:, None]
    if state["rt_waiting"].ndim == 0:
        state["rt_waiting"] = state["rt_waiting"] * in_time
    waiting = state["rt_waiting"]
    if (late := np.argwhere(waiting > in_time)).size:
        user, age = late[0]
        raise ValueError(f"state['rt_waiting'][{user}, {age}] is a packet past its user's deadline")
    if np.any(state.get("rt_arrivals", waiting[:, 0]) != waiting[:, 0]):
        raise ValueError("state['rt_arrivals'] differs from column 0 of state['rt_waiting']")


def _check_entry(part: Part, value: Any, scenario: Scenario) -> Floats:
    name, shape, is_flag = part.attribute, part.sources.shape, part.kind == "flag"
    unit = scenario.queue_threshold * min(scenario.packet_size, 1)
    highest = MAX_GAIN if part.kind == "peak rate" else min(1e30, HIGHEST["amount"] * unit / 10)
    allowed = "0 or 1" if is_flag else f"a number from 0 to {highest:g}"
    if name == "rt_waiting":
        shape = (scenario.n_rt, longest_deadline(scenario))
        allowed += f", or one for each RT user and age, in the shape {shape}"
    elif shape:
        users = "users" if part.owner == "all" else f"{part.owner.upper()} users"
        allowed += f", or one for each of the {shape[0]} {users}"
        allowed += f" and {shape[1]} earlier slots" if shape[1:] else ""
    problem = f"state[{name!r}] must be {allowed}; got {reprlib.repr(value)}"
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(problem) from None
    if array.dtype.kind not in "biuf":
        raise TypeError(problem)
    array = array.astype(np.float64)
    legal = np.isin(array, (0, 1)) if is_flag else (array >= 0) & (array <= highest)
    if array.shape not in (shape, ()) or not legal.all():
        raise ValueError(problem)
    return array
