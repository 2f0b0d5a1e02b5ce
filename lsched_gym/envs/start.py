"""Where an episode's queues start."""

import reprlib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ..model.cell import Floats, Slots
from ..model.decision import decide
from ..model.encoding import decode
from ..model.queues import debt_scale
from ..observation import MAX_QUEUE, State, state_of
from ..scenario.fields import MAX_GAIN, Scenario, constants_of, deadlines_of, longest_deadline
from ..support.progress import progress_bar
from ..support.validation import check_choice
from .controls import SetControl
from .simulator import Simulator

STARTS = ("random", "steady", "empty")
_ENTRIES = (*State._fields, "rt_waiting")
_STEADY_SEED = 2**61
# A policy that lets packets wait settles at higher debts than Lambert-Strict, by about this much.
_PLANNERS_DEBT = 2.5


def settling_slots(scenario: Scenario) -> int:
    """How long the debts take to settle from an empty start: 200·Bmax·L, within limits."""
    return round(min(max(200 * scenario.queue_threshold * scenario.packet_size, 5_000), 200_000))


@lru_cache(maxsize=64)
def steady_queues(scenario: Scenario) -> Floats:
    """Each queue's mean under Lambert-Strict, over the last quarter of a fixed run."""
    simulator = Simulator(scenario, 1, SetControl(scenario))
    total = np.zeros(scenario.n_rt + scenario.n_nrt + 1)
    rng = np.random.default_rng(_STEADY_SEED)
    simulator.paths.restart(np.arange(1), [rng], rng.random(1))
    constants, observations = constants_of(scenario), simulator.observe()
    n_slots = settling_slots(scenario)
    n_measured = n_slots // 4
    with progress_bar("Finding the steady state", n_slots, n_slots * len(total) > 1e6) as show:
        for slot in range(n_slots):
            slots = decode(constants, observations, scenario.max_power)
            observations, _ = simulator.step(decide(constants, slots.problems()).actions)
            if slot >= n_slots - n_measured:
                total += simulator.queues[0]
            if slot % 256 == 0:
                show(slot)
    total /= n_measured
    total.flags.writeable = False
    return total


def starting_queues(scenario: Scenario, start: str, reward: str, draws: Floats) -> Floats:
    """The queues at which episodes start, given a uniform number for each."""
    if start == "empty":
        return np.zeros_like(draws)
    queues = np.tile(steady_queues(scenario), (len(draws), 1))
    debts, backlogs = slice(scenario.n_rt), slice(scenario.n_rt, -1)
    scale = debt_scale(scenario.queue_threshold, scenario.packet_size)
    if reward == "priced" and scale > scenario.queue_threshold * scenario.packet_size:
        settled = steady_queues(scenario.replace(queue_threshold=scale / scenario.packet_size))
        queues[:, debts], queues[:, -1] = settled[debts], settled[-1]
    if start == "random":
        level = 1.3 * draws[:, -1:]
        queues[:, debts] *= np.where(deadlines_of(scenario) > 1, _PLANNERS_DEBT, 1)
        queues[:, debts] *= level * (0.7 + 0.6 * draws[:, debts])
        queues[:, backlogs] *= np.minimum(3 * level, 1) * (0.8 + 0.3 * draws[:, backlogs])
        queues[:, backlogs] = np.minimum(queues[:, backlogs], scenario.queue_threshold)
        queues[:, -1:] *= level
    return queues


def check_state(state: Any, scenario: Scenario) -> dict[str, Floats]:
    """The `state` option of `reset`, validated."""
    if isinstance(state, State):
        state = state._asdict()
    if not isinstance(state, Mapping):
        raise TypeError(
            f"state must be a dict with any of {', '.join(_ENTRIES)}; got {reprlib.repr(state)}"
        )
    for name in state:
        check_choice("state entry", name, _ENTRIES)
    checked = {name: _check_entry(name, value, scenario) for name, value in state.items()}
    if "rt_waiting" in checked:
        _check_waiting(checked, scenario)
    return checked


def write_state(state: dict[str, Floats], slots: Slots, n_rt: int) -> None:
    """Put a checked state in every row."""
    parts = state_of(slots, n_rt)
    for name, value in state.items():
        if name == "rt_waiting":
            parts.rt_arrivals[...], slots.older[...] = value[:, 0], value[:, 1:].ravel()
        else:
            getattr(parts, name)[...] = value


def _check_waiting(state: dict[str, Floats], scenario: Scenario) -> None:
    """One number fills every place that the deadlines allow."""
    in_time = np.arange(longest_deadline(scenario)) < deadlines_of(scenario)[:, None]
    if state["rt_waiting"].ndim == 0:
        state["rt_waiting"] = state["rt_waiting"] * in_time
    waiting = state["rt_waiting"]
    if (late := np.argwhere(waiting > in_time)).size:
        user, age = late[0]
        raise ValueError(f"state['rt_waiting'][{user}, {age}] is a packet past its user's deadline")
    if np.any(state.get("rt_arrivals", waiting[:, 0]) != waiting[:, 0]):
        raise ValueError("state['rt_arrivals'] differs from column 0 of state['rt_waiting']")


def _check_entry(name: str, value: Any, scenario: Scenario) -> Floats:
    owner, quantity = name.split("_")
    shape: tuple[int, ...]
    shape = {"rt": (scenario.n_rt,), "nrt": (scenario.n_nrt,), "power": ()}[owner]
    unit = scenario.queue_threshold * min(scenario.packet_size, 1)
    is_flag = quantity in ("arrivals", "waiting")
    highest = MAX_GAIN if quantity == "gains" else min(1e30, MAX_QUEUE * unit / 10)
    allowed = "0 or 1" if is_flag else f"a number from 0 to {highest:g}"
    if quantity == "waiting":
        shape = (scenario.n_rt, longest_deadline(scenario))
        allowed += f", or one for each RT user and age, in the shape {shape}"
    elif shape:
        allowed += f", or one for each of the {shape[0]} {owner.upper()} users"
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
