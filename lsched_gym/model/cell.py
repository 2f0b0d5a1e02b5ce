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
Slot: TypeAlias = tuple[Flags, Floats, Floats, Floats]  # one row of `Slots` or `Problems`


class Cell(NamedTuple):
    """A radio cell's scalars. Kernels take them, and then each RT user's delivery target, as the
    one array `constants`, which is far cheaper to pass."""

    n_rt: int
    n_nrt: int
    packet_size: float  # L
    slot_duration: float  # T
    avg_power: float  # Pavg
    max_power: float  # Pmax
    queue_threshold: float  # Bmax


@formula
def read_cell(constants: Floats) -> Cell:
    n_rt, n_nrt = int(constants[0]), int(constants[1])
    return Cell(n_rt, n_nrt, constants[2], constants[3], constants[4], constants[5], constants[6])


@formula
def target_of(constants: Floats, cell: Cell, user: int) -> float:
    return float(constants[len(cell) + user])


class Problems(NamedTuple):
    """Slots to be scheduled, and the weights Y, Q and X of each one's objective."""

    arrivals: Flags
    gains: Floats
    peak_rates: Floats
    weights: Floats


class Slots(NamedTuple):
    """What a scheduler knows at the start of a slot: a row a cell, RT users first."""

    arrivals: Flags  # a
    gains: Floats  # γ
    peak_rates: Floats  # ln(1 + Pmax·γ)
    queues: Floats  # each RT debt Y, each backlog Q, then the power debt X

    def problems(self, prices: Floats | None = None) -> Problems:
        """Weighted by the queues, as in Lambert-Strict, or else by prices."""
        return Problems(*self[:3], self.queues if prices is None else prices)


_CONTENDER = np.dtype(
    [
        ("gain", "f8"),
        ("peak_rate", "f8"),
        ("debt", "f8"),
        ("power", "f8"),
        ("airtime", "f8"),
        ("priority", "f8"),
        ("user", "i4"),
        ("fixed_at", "i4"),  # the depth of the search at which `served` was decided
        ("pivot_at", "i4"),  # the depth at which the search branched on this user
        ("served", "?"),
        ("best", "?"),  # in the best set found so far
    ],
    align=True,
)


def new_contenders(n_rt: int) -> Contenders:
    """Working space for the RT users that contend for a slot, and a spare place for sorting."""
    return np.empty(n_rt + 1, _CONTENDER)


@formula
def add_contender(
    contenders: Contenders, place: int, user: int, gain: float, peak_rate: float
) -> None:
    contender = contenders[place]
    contender["user"] = user
    contender["gain"] = gain
    contender["peak_rate"] = peak_rate
    contender["served"] = True
