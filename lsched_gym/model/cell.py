"""The data that the model's functions share."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .compiler import formula

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Observations: TypeAlias = NDArray[np.float32]
Contenders: TypeAlias = NDArray[Any]
Slot: TypeAlias = tuple[Flags, Floats, Floats, Floats, Flags]  # a row of `Slots` or `Problems`
Sending: TypeAlias = tuple[Floats, Floats, Floats]  # a row of `Schedule`


class Cell(NamedTuple):
    """A radio cell's scalars. Kernels take them as the one array `constants`, which is far cheaper
    to pass. After them it holds each delivery target, each deadline, and each NRT batch."""

    n_rt: int
    n_nrt: int
    packet_size: float  # L
    slot_duration: float  # T
    avg_power: float  # Pavg
    max_power: float  # Pmax
    queue_threshold: float  # Bmax
    longest_deadline: int  # D


@formula
def read_cell(constants: Floats) -> Cell:
    n_rt, n_nrt, longest = int(constants[0]), int(constants[1]), int(constants[7])
    size, duration, threshold = constants[2], constants[3], constants[6]
    return Cell(n_rt, n_nrt, size, duration, constants[4], constants[5], threshold, longest)


@formula
def target_of(constants: Floats, cell: Cell, user: int) -> float:
    return float(constants[len(cell) + user])


@formula
def deadline_of(constants: Floats, cell: Cell, user: int) -> int:
    return int(constants[len(cell) + cell.n_rt + user])


@formula
def batch_of(constants: Floats, cell: Cell, user: int) -> float:
    """For an NRT user, counted with the RT users."""
    return float(constants[len(cell) + cell.n_rt + user])


class Problems(NamedTuple):
    """Slots to be scheduled, and the weights Y, Q and X of each one's objective."""

    arrivals: Flags
    gains: Floats
    peak_rates: Floats
    weights: Floats
    older: Flags


class Slots(NamedTuple):
    """What a scheduler knows at the start of a slot: a row a cell, RT users first."""

    arrivals: Flags  # a
    gains: Floats  # γ
    peak_rates: Floats  # ln(1 + Pmax·γ)
    queues: Floats  # each RT debt Y, each backlog Q, then the power debt X
    older: Flags  # for each RT user, whether its packet of 1, 2, … D − 1 slots ago still waits

    def problems(self, prices: Floats | None = None) -> Problems:
        """Weighted by the queues, as in Lambert-Strict, or else by prices."""
        return Problems(*self[:3], self.queues if prices is None else prices, self.older)


class Schedule(NamedTuple):
    """What is sent in each slot."""

    served: Floats  # each RT user's packets
    power: Floats
    airtime: Floats  # a user's total


_CONTENDER = np.dtype(
    [
        ("gain", "f8"),
        ("peak_rate", "f8"),
        ("debt", "f8"),
        ("power", "f8"),
        ("airtime", "f8"),  # of one packet
        ("best_power", "f8"),  # these two, in the best set found so far
        ("best_airtime", "f8"),
        ("priority", "f8"),
        ("packets", "f8"),  # how many alike it stands for; 1 in a search
        ("user", "i4"),
        ("order", "i4"),  # breaks ties: by user, then oldest first
        ("fixed_at", "i4"),  # the depth of the search at which `served` was decided
        ("pivot_at", "i4"),  # the depth at which the search branched on this packet
        ("served", "?"),
        ("best", "?"),  # in the best set found so far
    ],
    align=True,
)
SPARE_PLACES = 24


def new_contenders(constants: Floats) -> Contenders:
    """Working space for the RT packets that contend for a slot, and spare places for sorting."""
    n_rt, longest_deadline = int(constants[0]), int(constants[7])
    return np.zeros(n_rt * longest_deadline + SPARE_PLACES, _CONTENDER)


@formula
def add_contender(
    contenders: Contenders, place: int, user: int, gain: float, peak_rate: float
) -> None:
    contender = contenders[place]
    contender["user"], contender["order"], contender["packets"] = user, place, 1
    contender["gain"] = gain
    contender["peak_rate"] = peak_rate
    contender["served"] = True
