"""The one description of the observation and of each action, and the way back to model units."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from ...core.layout import ActionLayout, ObservationLayout, Segment, WholeActions
from ...numerics import Flags, Floats, Integers, Records
from ..step.encoding import ENCODING, gains_of
from ..step.records import (
    Cell,
    Slots,
    by_kind,
    power_action_size,
    power_actions_of,
    slots_of,
    state_size,
)
from ..step.waiting import waiting_by_age

SET_ENV_ID, POWER_ENV_ID = "LambertSched-v0", "LambertSchedPower-v0"
# The bounds do not depend on the scenario, so that a model can be used on any cell of its size.
HIGHEST = {"flag": 1.0, "amount": 1e38, "debt": 1e38, "peak rate": 100.0}


@lru_cache(maxsize=64)
def observed(cell: Cell) -> list[tuple[Segment, Integers]]:
    """The observation's segments in order, each with its columns in the simulator's state."""
    at = slots_of(cell, np.arange(state_size(cell)))
    rt, nrt, queues = slice(cell.n_rt), slice(cell.n_rt, None), by_kind(at.queues, cell.n_rt)
    debt_unit = cell.queue_threshold * cell.packet_size
    older = at.older.reshape(cell.n_rt, cell.longest_deadline - 1)
    rows: list[Any] = [
        ("rt_arrivals", "rt", "flag", at.arrivals[rt], 1, False),
        ("rt_debt", "rt", "debt", queues.rt, debt_unit, False),
        ("rt_peak_rates", "rt", "peak rate", at.peak_rates[rt], 1, False),
        ("nrt_arrivals", "nrt", "flag", at.arrivals[nrt], 1, False),
        ("nrt_backlog", "nrt", "amount", queues.nrt, cell.queue_threshold, False),
        ("nrt_peak_rates", "nrt", "peak rate", at.peak_rates[nrt], 1, False),
        ("power_debt", "cell", "debt", queues.power.reshape(()), debt_unit, False),
        ("rt_waiting", "rt", "flag", older, 1, True),
    ]
    optional = [
        ("acks", "all", "flag", at.acks, 1, True),
        ("nacks", "all", "flag", at.nacks, 1, True),
        ("history", "all", "peak rate", at.history.reshape(len(at.reports), cell.history), 1, True),
        ("nrt_mean_rates", "nrt", "amount", at.nrt_mean_rates, 1, False),
    ]
    rows += [row for row in optional if row[3].size or (row is optional[-1] and cell.fairness)]
    return [
        (Segment(name, owner, kind, columns.shape, HIGHEST[kind], unit, is_past), columns)
        for name, owner, kind, columns, unit, is_past in rows
    ]


@lru_cache(maxsize=64)
def observation_of(cell: Cell) -> ObservationLayout:
    return ObservationLayout(*(segment for segment, _ in observed(cell)))


def state_name(segment: Segment) -> str:
    """Its name in `State`, which has gains in place of peak rates."""
    return segment.name.replace("peak_rates", "gains")


def action_of(cell: Cell, deadlines: Sequence[int], env_id: str) -> ActionLayout:
    """The layout of `SetActions` or `PowerActions`."""
    n_rt, n_users = cell.n_rt, cell.n_rt + cell.n_nrt
    at = power_actions_of(cell, np.arange(power_size := power_action_size(cell)))
    backoffs = Segment("backoffs", "all", "index", at.backoffs.shape, cell.n_backoffs - 1)
    if env_id == POWER_ENV_ID:
        return ActionLayout(
            f"{power_size} finite numbers from -1 to 1: {n_users} levels, then {n_users} claims"
            + f", then {n_users} back-offs" * (backoffs.size > 0),
            Segment("levels", "all", "real", at.levels.shape),
            Segment("claims", "all", "real", at.claims.shape),
            backoffs,
        )
    packets = "0 or 1" if cell.longest_deadline == 1 else "from 0 to its deadline"
    indices = f", then each user's back-off as an index from 0 to {backoffs.highest}"
    return WholeActions(
        f"{n_rt + 1 + backoffs.size} whole numbers: {packets} for each of the {n_rt} RT users, "
        f"then the NRT user from 0 (none) to {cell.n_nrt}{indices * (backoffs.size > 0)}",
        Segment("packets", "rt", "count", (n_rt,), tuple(deadlines)),
        Segment("nrt_user", "cell", "user", (1,), cell.n_nrt),
        backoffs,
        lookalikes={power_size: f"{POWER_ENV_ID}, where PriceTracker acts"},
    )


@lru_cache(maxsize=64)
def encoding_of(cell: Cell) -> Records:
    """The segments as the compiled encoder takes them. Each is in one piece in the state too."""
    pairs = zip(observation_of(cell), observed(cell), strict=True)
    rows = [(at.min(), s.start, s.size, s.unit, 1 / s.unit) for s, (_, at) in pairs if s.size]
    return np.array(rows, ENCODING)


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


def state_of(cell: Cell, slots: Slots) -> State:
    """A copy of each observed part of the slots, by name."""
    named: dict[str, Any] = {}
    for segment, columns in observed(cell):
        if segment.size or state_name(segment) in State._fields:
            values = slots.values[..., columns][()]
            if segment.kind == "peak rate":
                values = gains_of(values, cell.max_power)
            named[state_name(segment)] = values > 0.5 if segment.kind == "flag" else values
    if "rt_waiting" in named:
        named["rt_waiting"] = waiting_by_age(cell, slots)
    if cell.fairness:
        named["nrt_weights"] = slots.nrt_weights.copy()
    return State(**named)
