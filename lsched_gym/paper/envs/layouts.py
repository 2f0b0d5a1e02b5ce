"""The one description of the observation and of each action, and the way back to model units."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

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


class State(NamedTuple):
    """An observation in the model's units. A batch adds its axes in front.

    The parts that a scenario does not have are None.
    """

    rt_arrivals: Flags
    """(RT users,) whether a packet arrived in this slot."""
    rt_debt: Floats
    """(RT users,) the virtual queues Y."""
    rt_gains: Floats
    """(RT users,) with a link, as they are reported."""
    nrt_arrivals: Flags
    """(NRT users,)"""
    nrt_backlog: Floats
    """(NRT users,) the queues Q."""
    nrt_gains: Floats
    """(NRT users,)"""
    power_debt: Floats
    """The virtual queue X."""
    rt_waiting: Flags
    """(RT users, longest deadline) whether a packet of that age waits. Column 0 is the arrival."""
    acks: Flags | None = None
    """(users,) with a link, whether the last slot's block was received."""
    nacks: Flags | None = None
    """(users,) with a link, whether it was lost."""
    history: Floats | None = None
    """(users, history) the gains of 1, 2, … slots ago."""
    nrt_mean_rates: Floats | None = None
    """(NRT users,) with fairness, the running means of admitted packets."""
    nrt_weights: Floats | None = None
    """(NRT users,) with fairness, what a packet adds to the objective at those means."""


def state_of(cell: Cell, slots: Slots) -> State:
    """A copy of each observed part of the slots, by name."""
    parts: dict[str, Any] = {}
    for segment, columns in observed(cell):
        values: Any = slots.values[..., columns][()]
        if segment.kind == "peak rate":
            values = gains_of(values, cell.max_power)
        if segment.kind == "flag":
            values = values > 0.5
        parts[state_name(segment)] = values
    parts["rt_waiting"] = waiting_by_age(cell, slots)  # the segment has only the older packets
    if cell.fairness:
        parts["nrt_weights"] = slots.nrt_weights.copy()
    return State(**parts)
