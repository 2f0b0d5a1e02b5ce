"""The records that the model's functions share.

The state of a slot and its outcome are each one row of floats, because a single array is quick to
allocate, copy and pass to compiled code. `Slots` and `Outcomes` name the parts of such rows.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .compiler import formula

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Observations: TypeAlias = NDArray[np.float32]
Records: TypeAlias = NDArray[Any]  # a structured array


class Cell(NamedTuple):
    """The numbers of a scenario that hold for all of its users."""

    n_rt: int
    n_nrt: int
    longest_deadline: int = 1  # D
    packet_size: float = 1.0  # L
    slot_duration: float = 1.0  # T
    avg_power: float = 1.0  # Pavg
    max_power: float = 1.0  # Pmax
    queue_threshold: float = 1.0  # Bmax


CELL = np.dtype(list(Cell.__annotations__.items()), align=True)
# The numbers that each user has for itself. RT users come first, here and in every other array.
USER = np.dtype([("delivery_target", float), ("deadline", int), ("batch", float)])


@formula
def read_cell(record: Any) -> Cell:
    """A row of a `CELL` array as a tuple, which compiled code can keep in registers."""
    return Cell(
        record["n_rt"],
        record["n_nrt"],
        record["longest_deadline"],
        record["packet_size"],
        record["slot_duration"],
        record["avg_power"],
        record["max_power"],
        record["queue_threshold"],
    )


class Slots(NamedTuple):
    """What a scheduler knows at the start of a slot, as views of `values`. Flags are 0 or 1."""

    values: Floats
    arrivals: Floats  # a
    gains: Floats  # γ
    peak_rates: Floats  # ln(1 + Pmax·γ)
    queues: Floats  # each RT debt Y, each backlog Q, then the power debt X
    older: Floats  # for each RT user, whether its packet of 1, 2, … D − 1 slots ago still waits


def state_size(cell: Cell) -> int:
    return 4 * (cell.n_rt + cell.n_nrt) + 1 + cell.n_rt * (cell.longest_deadline - 1)


def slots_of(cell: Cell, values: Any) -> Slots:
    """Name the parts of one state, or of an array with a state in each row."""
    n_users = cell.n_rt + cell.n_nrt
    older = 4 * n_users + 1
    return Slots(
        values,
        values[..., :n_users],
        values[..., n_users : 2 * n_users],
        values[..., 2 * n_users : 3 * n_users],
        values[..., 3 * n_users : older],
        values[..., older:],
    )


class Outcomes(NamedTuple):
    """What a slot did, as views of `values`."""

    values: Floats
    # The result of allocating, for each user. All are 0 for a user that is not sent to.
    sent: Floats  # in packets
    power: Floats
    rate: Floats
    airtime: Floats
    # The result of transmitting, for each user, in packets.
    received: Floats
    # The result of accounting.
    nrt_admitted: Floats  # each NRT user's packets
    nrt_delivered: Floats  # less than it received if its buffer ran empty
    costs: Floats  # a·q − received for each RT user, then the slot's power less Pavg
    totals: Floats  # indexed by the names below


LYAPUNOV_REWARD, PRICED_REWARD, DELIVERED, ADMITTED, SLOT_POWER, N_TOTALS = range(6)


def outcome_size(cell: Cell) -> int:
    return 6 * (cell.n_rt + cell.n_nrt) + cell.n_nrt + 1 + N_TOTALS


def outcomes_of(cell: Cell, values: Any) -> Outcomes:
    """Name the parts of one outcome, or of an array with an outcome in each row."""
    n_users = cell.n_rt + cell.n_nrt
    delivered = 5 * n_users + cell.n_nrt
    costs = delivered + cell.n_nrt
    totals = costs + cell.n_rt + 1
    return Outcomes(
        values,
        values[..., :n_users],
        values[..., n_users : 2 * n_users],
        values[..., 2 * n_users : 3 * n_users],
        values[..., 3 * n_users : 4 * n_users],
        values[..., 4 * n_users : 5 * n_users],
        values[..., 5 * n_users : delivered],
        values[..., delivered:costs],
        values[..., costs:totals],
        values[..., totals:],
    )


# The same two functions, for one row in compiled code.
slot_of, outcome_of = formula(slots_of), formula(outcomes_of)
