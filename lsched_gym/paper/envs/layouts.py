"""The layouts of the observation and the actions of the paper's environments.

A layout is a list of segments: named, consecutive entries of the flat array. The spaces, the
compiled encoder and `State` (an observation converted back to the model's units) are all derived
from the layouts here.

Real-time (RT) users have packets that expire, and non-real-time (NRT) users have buffers. Also:

- A *debt* is a virtual queue: packets owed to an RT user, or power spent beyond the budget.
- A *peak rate* is the rate at maximum power. Channel gains are observed in this form.
- A *link* is an optional model of imperfect reports, safety margins (back-offs) and lost blocks.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from ...core.layout import ActionLayout, IntegerActions, ObservationLayout, Segment
from ...numerics import Flags, Floats, Integers, Records
from ..step.encoding import ENCODING, gains_of
from ..step.records import (
    Constants,
    SlotState,
    by_kind,
    power_action_size,
    power_actions_of,
    slot_state_of,
    state_size,
)
from ..step.waiting import waiting_by_age

DISCRETE_ENV_ID = "LambertSched-v0"
POWER_ENV_ID = "LambertSchedPower-v0"

# The highest value of each kind of segment. These bounds do not depend on the scenario, so that a
# trained model can be used on any scenario of its size.
HIGHEST = {"flag": 1.0, "amount": 1e38, "debt": 1e38, "peak rate": 100.0}


@lru_cache(maxsize=64)
def segments_with_columns(constants: Constants) -> list[tuple[Segment, Integers]]:
    """Return the observation's segments in order, as (segment, state columns) pairs.

    The simulator's state is a flat row, and a segment shows the entries in those columns.
    """
    segments = []

    def add(
        name: str,
        owner: Literal["rt", "nrt", "all", "shared"],
        kind: str,
        columns: Any,
        unit: float = 1,
        is_past: bool = False,
    ) -> None:
        """Append a segment. It is observed in multiples of `unit`.

        `is_past` marks a segment that describes earlier slots.
        """
        segment = Segment(
            name, owner, kind, columns.shape, highest=HIGHEST[kind], unit=unit, is_past=is_past
        )
        segments.append((segment, columns))

    # Split the row [0, 1, 2, …] like a state, so that each field holds its own column indices.
    columns_of = slot_state_of(constants, np.arange(state_size(constants)))
    queue_columns = by_kind(columns_of.queues, constants.n_rt)
    power_column = queue_columns.power.reshape(())  # a scalar segment has the shape ()
    n_users = constants.n_rt + constants.n_nrt
    n_past_slots = constants.history
    older_packet_columns = columns_of.older.reshape(constants.n_rt, constants.longest_deadline - 1)
    history_columns = columns_of.history.reshape(n_users, n_past_slots)
    rt = slice(constants.n_rt)
    nrt = slice(constants.n_rt, None)
    # This product weighs throughput against queue growth in the drift-plus-penalty objective (it is
    # usually called V), and so sets the typical size of every debt.
    debt_unit = constants.queue_threshold * constants.packet_size

    add("rt_arrivals", "rt", "flag", columns_of.arrivals[rt])
    add("rt_debt", "rt", "debt", queue_columns.rt, unit=debt_unit)
    add("rt_peak_rates", "rt", "peak rate", columns_of.peak_rates[rt])
    add("nrt_arrivals", "nrt", "flag", columns_of.arrivals[nrt])
    add("nrt_backlog", "nrt", "amount", queue_columns.nrt, unit=constants.queue_threshold)
    add("nrt_peak_rates", "nrt", "peak rate", columns_of.peak_rates[nrt])
    add("power_debt", "shared", "debt", power_column, unit=debt_unit)
    add("rt_waiting", "rt", "flag", older_packet_columns, is_past=True)
    if constants.n_backoffs:  # the scenario has a link
        add("acks", "all", "flag", columns_of.acks, is_past=True)
        add("nacks", "all", "flag", columns_of.nacks, is_past=True)
    if n_past_slots:
        add("history", "all", "peak rate", history_columns, is_past=True)
    if constants.fairness:
        add("nrt_mean_rates", "nrt", "amount", columns_of.nrt_mean_rates)
    return segments


@lru_cache(maxsize=64)
def observation_layout_of(constants: Constants) -> ObservationLayout:
    """The layout of the observation, which both environments share."""
    segments = [segment for segment, _ in segments_with_columns(constants)]
    return ObservationLayout(*segments)


def state_name(segment: Segment) -> str:
    """A segment's name in `State`, which has gains in place of peak rates."""
    return segment.name.replace("peak_rates", "gains")


def action_layout_of(constants: Constants, deadlines: Sequence[int], env_id: str) -> ActionLayout:
    """The layout of this environment's action. `deadlines` has one entry per RT user."""
    if env_id == POWER_ENV_ID:
        return _power_action_layout(constants)
    return _set_action_layout(constants, deadlines)


def _backoffs_segment(constants: Constants) -> Segment:
    """The last segment of both actions. It is empty unless the link has two back-offs or more."""
    # Split a dummy action into its parts, only to learn the shape of the back-offs.
    dummy_action = power_actions_of(constants, np.arange(power_action_size(constants)))
    shape = dummy_action.backoffs.shape
    return Segment("backoffs", "all", "index", shape, highest=constants.n_backoffs - 1)


def _power_action_layout(constants: Constants) -> ActionLayout:
    """The layout of `POWER_ENV_ID`'s action, with the description that error messages quote.

    Each user has a power level, and a claim, which is a request for airtime.
    """
    n_users = constants.n_rt + constants.n_nrt
    backoffs = _backoffs_segment(constants)
    description = (
        f"{power_action_size(constants)} finite numbers from -1 to 1: "
        f"{n_users} levels, then {n_users} claims"
    )
    if backoffs.size:
        description += f", then {n_users} back-offs"
    return ActionLayout(
        description,
        Segment("levels", "all", "real", (n_users,)),
        Segment("claims", "all", "real", (n_users,)),
        backoffs,
    )


def _set_action_layout(constants: Constants, deadlines: Sequence[int]) -> ActionLayout:
    """The layout of `DISCRETE_ENV_ID`'s action, with the description that error messages quote.

    The action chooses the set to serve: a number of packets for each RT user, and one NRT user.
    """
    backoffs = _backoffs_segment(constants)
    size = constants.n_rt + 1 + backoffs.size
    packets = "0 or 1" if constants.longest_deadline == 1 else "from 0 to its deadline"
    description = (
        f"{size} whole numbers: {packets} for each of the {constants.n_rt} RT users, "
        f"then the NRT user from 0 (none) to {constants.n_nrt}"
    )
    if backoffs.size:
        description += f", then each user's back-off as an index from 0 to {backoffs.highest}"
    # An action that has the size of a power action was probably meant for `POWER_ENV_ID`. The error
    # message then names that environment, and the baseline scheduler that uses it.
    hint = f"{POWER_ENV_ID}, where PriceTracker acts"
    hints_by_wrong_size = {power_action_size(constants): hint}
    return IntegerActions(
        description,
        Segment("packets", "rt", "count", (constants.n_rt,), highest=tuple(deadlines)),
        Segment("nrt_user", "shared", "user", (1,), highest=constants.n_nrt),
        backoffs,
        lookalikes=hints_by_wrong_size,
    )


@lru_cache(maxsize=64)
def encoding_of(constants: Constants) -> Records:
    """The table that the compiled encoder reads: one `ENCODING` record per non-empty segment.

    A record says where to copy the segment from and to, how long it is, and how to scale it.
    """
    layout = observation_layout_of(constants)  # its segments have their `start` in the observation
    state_columns = [columns for _, columns in segments_with_columns(constants)]
    records = []
    for segment, columns in zip(layout, state_columns, strict=True):
        if segment.size:
            state_start = columns.min()  # A segment's columns are consecutive in the state too.
            scale = 1 / segment.unit
            records.append((state_start, segment.start, segment.size, segment.unit, scale))
    return np.array(records, ENCODING)


class State(NamedTuple):
    """An observation in the model's units. A batch adds its axes in front.

    The parts that a scenario does not have are None.
    """

    rt_arrivals: Flags
    """(RT users,) whether a packet arrived in this slot."""
    rt_debt: Floats
    """(RT users,) the virtual queues Y."""
    rt_gains: Floats
    """(RT users,) the channel gains; with a link, the reported gains."""
    nrt_arrivals: Flags
    """(NRT users,) whether packets arrived in this slot."""
    nrt_backlog: Floats
    """(NRT users,) the queues Q."""
    nrt_gains: Floats
    """(NRT users,) the channel gains; with a link, the reported gains."""
    power_debt: Floats
    """The virtual queue X of the power budget."""
    rt_waiting: Flags
    """(RT users, longest deadline) whether a packet of that age waits. Column 0 is the arrival."""
    acks: Flags | None = None
    """(users,) with a link, whether the last slot's block was received."""
    nacks: Flags | None = None
    """(users,) with a link, whether the last slot's block was lost."""
    history: Floats | None = None
    """(users, history) the gains of 1, 2, … slots ago."""
    nrt_mean_rates: Floats | None = None
    """(NRT users,) with fairness, the running means of admitted packets."""
    nrt_weights: Floats | None = None
    """(NRT users,) with fairness, what a packet adds to the objective at those means."""


def state_of(constants: Constants, slots: SlotState) -> State:
    """Copy the observed parts of `slots`, the simulator's state row or rows, into a `State`."""
    parts: dict[str, Any] = {}
    for segment, columns in segments_with_columns(constants):
        values: Any = slots.values[..., columns]
        values = values[()]  # turns a 0-d array into a scalar, and leaves other arrays as they are
        if segment.kind == "peak rate":
            values = gains_of(values, constants.max_power)
        if segment.kind == "flag":
            values = values > 0.5
        parts[state_name(segment)] = values
    # The observed segment has only the ages from 1, while `State.rt_waiting` includes age 0.
    parts["rt_waiting"] = waiting_by_age(constants, slots)
    if constants.fairness:
        parts["nrt_weights"] = slots.nrt_weights.copy()
    return State(**parts)
