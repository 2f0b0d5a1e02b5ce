"""The observation: the one description of its parts, its space, and the way back to model units."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from .model.records import (
    Cell,
    Flags,
    Floats,
    Integers,
    Observations,
    Records,
    Slots,
    slots_of,
    state_size,
)
from .model.step.encoding import ENCODING, decode, gains_of
from .model.step.waiting import waiting_by_age
from .scenario.derived import cell_of, users_of
from .scenario.fields import Scenario, as_scenarios

# The bounds do not depend on the scenario, so that a model can be used on any cell of its size.
HIGHEST = {"flag": 1.0, "amount": 1e38, "peak rate": 100.0}


class Part(NamedTuple):
    """Some entries of the observation. Its arrays have a row for each owner."""

    name: str
    owner: Literal["rt", "nrt", "all", "cell"]
    kind: Literal["flag", "amount", "peak rate"]
    unit: float  # what an entry of 1 stands for in the model
    sources: Integers  # where the entries are in the simulator's state
    start: int = 0  # where the first of them is in the observation

    @property
    def place(self) -> slice:
        return slice(self.start, self.start + self.sources.size)

    @property
    def columns(self) -> Integers:
        return self.start + np.arange(self.sources.size).reshape(self.sources.shape)

    @property
    def attribute(self) -> str:
        """Its name in `State`, which has gains in place of peak rates."""
        return self.name.replace("peak_rates", "gains")


@lru_cache(maxsize=64)
def parts_of(cell: Cell) -> dict[str, Part]:
    """The observation's parts, in order. A new part is added here, after the others."""
    at = slots_of(cell, np.arange(state_size(cell)))
    rt, nrt = slice(cell.n_rt), slice(cell.n_rt, cell.n_rt + cell.n_nrt)
    debt_unit = cell.queue_threshold * cell.packet_size
    rows: list[Any] = [
        ("rt_arrivals", "rt", "flag", 1, at.arrivals[rt]),
        ("rt_debt", "rt", "amount", debt_unit, at.queues[rt]),
        ("rt_peak_rates", "rt", "peak rate", 1, at.peak_rates[rt]),
        ("nrt_arrivals", "nrt", "flag", 1, at.arrivals[nrt]),
        ("nrt_backlog", "nrt", "amount", cell.queue_threshold, at.queues[nrt]),
        ("nrt_peak_rates", "nrt", "peak rate", 1, at.peak_rates[nrt]),
        ("power_debt", "cell", "amount", debt_unit, at.queues[-1]),
        ("rt_waiting", "rt", "flag", 1, at.older.reshape(cell.n_rt, cell.longest_deadline - 1)),
    ]
    if cell.n_backoffs:
        rows += [("acks", "all", "flag", 1, at.acks), ("nacks", "all", "flag", 1, at.nacks)]
    if cell.history:
        rows.append(("history", "all", "peak rate", 1, at.history.reshape(-1, cell.history)))
    if cell.fairness:
        rows.append(("nrt_mean_rates", "nrt", "amount", 1, at.nrt_mean_rates))
    parts, start = {}, 0
    for name, owner, kind, unit, sources in rows:
        parts[name] = Part(name, owner, kind, unit, np.asarray(sources), start)
        start += sources.size
    return parts


@lru_cache(maxsize=64)
def encoding_of(cell: Cell) -> Records:
    """The parts as the compiled encoder takes them. Each is in one piece in the state too."""
    parts = [part for part in parts_of(cell).values() if part.sources.size]
    return np.array(
        [(p.sources.min(), p.start, p.sources.size, p.unit, 1 / p.unit) for p in parts], ENCODING
    )


@lru_cache(maxsize=64)
def observation_size(cell: Cell) -> int:
    return sum(part.sources.size for part in parts_of(cell).values())


def observation_space(scenario: Scenario) -> spaces.Space[Any]:
    parts = parts_of(cell_of(scenario)).values()
    bounds = np.array([HIGHEST[part.kind] for part in parts], np.float32)
    high = np.repeat(bounds, [part.sources.size for part in parts])
    return spaces.Box(np.zeros_like(high), high)


def scenario_for_units(source: Any) -> Scenario:
    """A scenario by which to read observations and actions. Of a list, all must read alike."""
    first, *others = as_scenarios(source)
    for other in others:
        if cell_of(other) != cell_of(first) or (users_of(other) != users_of(first)).any():
            raise ValueError(
                "the scenarios differ in more than their channels, links and arrival rates, so "
                "their observations have different units; use one of them at a time"
            )
    return first


class _FirstParts(NamedTuple):
    rt_arrivals: Flags
    rt_debt: Floats
    rt_gains: Floats
    nrt_arrivals: Flags
    nrt_backlog: Floats
    nrt_gains: Floats
    power_debt: Floats


class State(_FirstParts):
    """An observation in the model's units. For a batch, each array has a leading axis.

    It is a named tuple of the seven parts that every scenario has. The parts that only some
    scenarios have are further attributes, which `_asdict` and `_replace` keep.
    """

    def __new__(cls, *first: Any, **parts: Any) -> Self:
        named = {name: parts.pop(name) for name in cls._fields if name in parts}
        state = super().__new__(cls, *first, **named)
        vars(state).update(parts)
        return state

    @property
    def rt_waiting(self) -> Flags:
        """By RT user and age, whether a packet waits. Column 0 is `rt_arrivals`."""
        newest = np.asarray(self.rt_arrivals)[..., None]
        if "rt_waiting" not in vars(self):
            return newest
        waiting = np.array(vars(self)["rt_waiting"])
        waiting[..., :1] = newest
        return waiting

    def _asdict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (*self._fields, *vars(self))}

    def _replace(self, **parts: Any) -> Self:
        if strangers := parts.keys() - {*self._asdict(), "rt_waiting"}:
            raise ValueError(f"Got unexpected field names: {sorted(strangers)}")
        if "rt_waiting" in parts:
            parts.setdefault("rt_arrivals", np.asarray(parts["rt_waiting"])[..., 0])
        return type(self)(**self._asdict() | parts)


def as_batch(observation: ArrayLike, cell: Cell) -> tuple[Observations, tuple[int, ...]]:
    """Observations as rows, and the shape of the batch that they came in, which is () for one."""
    size = observation_size(cell)
    try:
        if isinstance(observation, Mapping):  # from DictObservation
            names = [name for name in parts_of(cell) if name in observation]
            observation = np.concatenate([observation[name] for name in names], -1)
        array = np.ascontiguousarray(observation, np.float32)
    except (TypeError, ValueError):
        raise TypeError(
            f"observation must be an array of {size} numbers, or a batch of them; got a "
            f"{type(observation).__name__} that is not (reset returns the pair obs, info)"
        ) from None
    if array.shape[-1] != size:
        raise ValueError(
            f"observation has shape {array.shape}, but a scenario with n_rt={cell.n_rt} and "
            f"n_nrt={cell.n_nrt} gives {size} numbers, given its other fields"
        )
    return array.reshape(-1, size), array.shape[:-1]


def state_of(cell: Cell, slots: Slots) -> State:
    """A copy of each observed part of the slots, by name."""
    named: dict[str, Any] = {}
    for part in parts_of(cell).values():
        if part.sources.size or part.attribute in State._fields:
            values = slots.values[..., part.sources][()]
            if part.kind == "peak rate":
                values = gains_of(values, cell.max_power)
            named[part.attribute] = values > 0.5 if part.kind == "flag" else values
    if "rt_waiting" in named:
        named["rt_waiting"] = waiting_by_age(cell, slots)
    if cell.fairness:
        named["nrt_weights"] = slots.nrt_weights.copy()
    return State(**named)


def unpack(obs: ArrayLike, scenario: Any) -> State:
    """Turn one observation, or a batch, back into the model's units.

    Args:
        obs: What `reset` or `step` returned, plain or from `DictObservation`.
        scenario: A `Scenario`, a preset's name, a file, or the environment.

    Returns:
        A named tuple of `rt_arrivals`, `rt_debt`, `rt_gains`, `nrt_arrivals`, `nrt_backlog`,
        `nrt_gains` and `power_debt`. It also has the attribute `rt_waiting`: whether a packet
        waits, by RT user and age. With a link it has `acks` and `nacks`; with a history,
        `history`, as gains by user and slots ago; and with fairness, `nrt_mean_rates` and
        `nrt_weights`. Flags are booleans.

    Raises:
        TypeError: If `obs` is not an array of numbers.
        ValueError: If it has the wrong size for the scenario, or has been normalised.
    """
    scenario = scenario_for_units(scenario)
    cell = cell_of(scenario)
    rows, shape = as_batch(obs, cell)
    values = decode(cell, users_of(scenario), encoding_of(cell), rows).values
    return state_of(cell, slots_of(cell, values.reshape(*shape, values.shape[1])))
