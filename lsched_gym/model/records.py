"""The records that the model's functions share.

The state of a slot and its outcome are each one row of floats, because a single array is quick to
allocate, copy and pass to compiled code. `Slots` and `Outcomes` name the parts of such rows.
"""

from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .compiler import small_routine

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
    n_backoffs: int = 0  # 0 for the ideal link
    history: int = 0
    fairness: float = 0.0  # α
    n_mcs: int = 0  # the entries of the MCS table; 0 if any rate is allowed
    packet_size: float = 1.0  # L
    slot_duration: float = 1.0  # T
    avg_power: float = 1.0  # Pavg
    max_power: float = 1.0  # Pmax
    queue_threshold: float = 1.0  # Bmax


CELL = np.dtype(list(Cell.__annotations__.items()), align=True)
# The numbers that each user has for itself. RT users come first, here and in every other array.
USER = np.dtype(
    [("delivery_target", float), ("deadline", int), ("batch", float), ("has_traffic", bool)],
    align=True,
)


@small_routine
def _size(number: int) -> Any:
    """The same number. Passing it through an unsigned type proves to the compiler that it is not
    negative, so the places that follow from it need no test for a negative index."""
    return np.int64(np.uint32(number))


@small_routine
def read_cell(record: Any) -> Cell:
    """A row of a `CELL` array as a tuple, which compiled code can keep in registers."""
    return Cell(
        _size(record["n_rt"]),
        _size(record["n_nrt"]),
        _size(record["longest_deadline"]),
        _size(record["n_backoffs"]),
        _size(record["history"]),
        record["fairness"],
        _size(record["n_mcs"]),
        record["packet_size"],
        record["slot_duration"],
        record["avg_power"],
        record["max_power"],
        record["queue_threshold"],
    )


class Slots(NamedTuple):
    """The state at the start of a slot, as views of `values`. Flags are 0 or 1.

    A part that the scenario does not have is empty.
    """

    values: Floats
    arrivals: Floats  # a
    gains: Floats  # γ; with a link, the reports
    peak_rates: Floats  # ln(1 + Pmax·γ)
    queues: Floats  # each RT debt Y, each backlog Q, then the power debt X
    older: Floats  # for each RT user, whether its packet of 1, 2, … D − 1 slots ago still waits
    acks: Floats  # whether each user's block of the last slot was received
    nacks: Floats  # or was lost
    decodable: Floats  # the largest assumed gain that will get through; never observed
    history: Floats  # for each user, its peak rates of 1, 2, … slots ago
    nrt_mean_rates: Floats  # r̄
    nrt_weights: Floats  # v, which follows from r̄


def slots_of(cell: Cell, values: Any) -> Slots:
    """Name the parts of one state, or of an array with a state in each row."""
    n_users = cell.n_rt + cell.n_nrt
    n_linked = n_users if cell.n_backoffs else 0
    n_weighted = cell.n_nrt if cell.fairness else 0
    older = 4 * n_users + 1
    acks = older + cell.n_rt * (cell.longest_deadline - 1)
    history = acks + 3 * n_linked
    rates = history + n_users * cell.history
    return Slots(
        values,
        values[..., :n_users],
        values[..., n_users : 2 * n_users],
        values[..., 2 * n_users : 3 * n_users],
        values[..., 3 * n_users : older],
        values[..., older:acks],
        values[..., acks : acks + n_linked],
        values[..., acks + n_linked : acks + 2 * n_linked],
        values[..., acks + 2 * n_linked : history],
        values[..., history:rates],
        values[..., rates : rates + n_weighted],
        values[..., rates + n_weighted : rates + 2 * n_weighted],
    )


class Outcomes(NamedTuple):
    """What a slot did, as views of `values`."""

    values: Floats
    # The result of allocating, for each user. All are 0 for a user that is not sent to.
    sent: Floats  # in packets
    power: Floats
    rate: Floats
    airtime: Floats
    backoffs: Floats  # with a link, each user's back-off as an index
    # The result of transmitting, for each user.
    received: Floats  # in packets
    block_errors: Floats  # with a link
    # The result of accounting.
    nrt_admitted: Floats  # each NRT user's packets
    nrt_delivered: Floats  # less than it received if its buffer ran empty
    costs: Floats  # a·q − received for each RT user, then the slot's power less Pavg
    totals: Floats  # indexed by the names below


LYAPUNOV_REWARD, PRICED_REWARD, THROUGHPUT_REWARD = range(3)
DELIVERED, ADMITTED, SLOT_POWER, N_TOTALS = range(3, 7)


def outcomes_of(cell: Cell, values: Any) -> Outcomes:
    """Name the parts of one outcome, or of an array with an outcome in each row."""
    n_users = cell.n_rt + cell.n_nrt
    n_linked = n_users if cell.n_backoffs else 0
    received = 4 * n_users + n_linked
    admitted = received + n_users + n_linked
    costs = admitted + 2 * cell.n_nrt
    totals = costs + cell.n_rt + 1
    return Outcomes(
        values,
        values[..., :n_users],
        values[..., n_users : 2 * n_users],
        values[..., 2 * n_users : 3 * n_users],
        values[..., 3 * n_users : 4 * n_users],
        values[..., 4 * n_users : received],
        values[..., received : received + n_users],
        values[..., received + n_users : admitted],
        values[..., admitted : admitted + cell.n_nrt],
        values[..., admitted + cell.n_nrt : costs],
        values[..., costs:totals],
        values[..., totals : totals + N_TOTALS],
    )


_ENDLESS_ROW = np.broadcast_to(0.0, 2**40)  # takes no memory, and is long enough to be measured


@lru_cache(maxsize=64)
def state_size(cell: Cell) -> int:
    return sum(map(len, slots_of(cell, _ENDLESS_ROW)[1:]))


@lru_cache(maxsize=64)
def outcome_size(cell: Cell) -> int:
    return sum(map(len, outcomes_of(cell, _ENDLESS_ROW)[1:]))


# The same two functions, for one row in compiled code.
slot_of, outcome_of = small_routine(slots_of), small_routine(outcomes_of)
