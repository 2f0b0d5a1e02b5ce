"""The RT packets that contend for a slot: their record, their order, and which of them fit."""

import threading
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from ...numerics import Records
from ...numerics.compiler import inlined, routine, small_routine
from .power import peak_power_of
from .records import Cell, Slots

Contenders: TypeAlias = Records
_CONTENDER = np.dtype(
    [
        ("gain", "f8"),
        ("peak_rate", "f8"),
        ("peak_power", "f8"),
        ("debt", "f8"),
        ("power", "f8"),
        ("rate", "f8"),
        ("airtime", "f8"),  # of one packet
        ("best_power", "f8"),  # the power and airtime in the best set found so far
        ("best_airtime", "f8"),
        ("priority", "f8"),
        ("packets", "f8"),  # how many equal packets this entry stands for; 1 in a search
        ("user", "i4"),
        ("order", "i4"),  # breaks ties: by user, then oldest first
        ("fixed_at", "i4"),  # the depth of the search at which `served` was decided
        ("pivot_at", "i4"),  # the depth at which the search branched on this packet
        ("served", "?"),
        ("best", "?"),  # in the best set found so far
    ],
    align=True,
)
_RUN = 24  # so many are sorted by their ranks, and such runs are merged


def new_contenders(cell: Cell) -> Contenders:
    """Working space for all packets that can wait, and as many places again for sorting them."""
    return np.zeros(2 * cell.n_rt * cell.longest_deadline + 1, _CONTENDER)


def working_space(cell: Cell) -> Contenders:
    """The calling thread's own. With long deadlines, reusing it saves a third of a slot."""
    return _space_of_thread(cell, threading.get_ident())


@lru_cache(maxsize=16)
def _space_of_thread(cell: Cell, thread: int) -> Contenders:
    return new_contenders(cell)


@small_routine
def add_contender(cell: Cell, contenders: Contenders, place: int, slot: Slots, user: int) -> None:
    contender, gain, peak_rate = (
        contenders[place],
        slot.assumed_gains[user],
        slot.assumed_rates[user],
    )
    contender["user"], contender["order"], contender["packets"] = user, place, 1
    contender["gain"] = gain
    contender["peak_rate"], contender["peak_power"] = (
        peak_rate,
        peak_power_of(cell, gain, peak_rate),
    )
    contender["served"] = True


@small_routine
def _precedes(first: Any, second: Any) -> bool:
    is_tied = first["priority"] == second["priority"]
    is_earlier = first["order"] < second["order"]
    return bool((first["priority"] > second["priority"]) | (is_tied & is_earlier))


@inlined
def _sort_by_ranks(users: Contenders, ranked: Contenders) -> None:
    """Compares every pair, but has no branch to mispredict, so it is quickest for a few.

    Against merging alone, it saves nearly a tenth of a step of 256 environments on `deadlines`.
    """
    for user in users:
        rank = 0
        for other in users:
            rank += _precedes(other, user)
        ranked[rank] = user


@inlined
def _merge_runs(runs: Contenders, length: int, merged: Contenders) -> None:
    """Merge each pair of sorted runs of this length, with no branch on the priorities."""
    for start in range(0, len(runs), 2 * length):
        middle, end = min(start + length, len(runs)), min(start + 2 * length, len(runs))
        left, right = start, middle
        while left < middle and right < end:
            takes_right = _precedes(runs[right], runs[left])
            merged[left + right - middle] = runs[right if takes_right else left]
            left, right = left + 1 - takes_right, right + takes_right
        rest = left if left < middle else right
        for place in range(left + right - middle, end):
            merged[place] = runs[rest]
            rest += 1


@routine
def sort_by_priority(contenders: Contenders, count: int) -> None:
    """Sort the first `count` in place, highest priority first. numba's sort would allocate."""
    users, spare = contenders[:count], contenders[count : 2 * count]
    for start in range(0, count, _RUN):
        _sort_by_ranks(users[start : start + _RUN], spare[start : start + _RUN])
    length, runs, merged = _RUN, spare, users
    while length < count:
        _merge_runs(runs, length, merged)
        length, runs, merged = 2 * length, merged, runs
    for place in range(count):
        users[place] = runs[place]


@routine
def drop_until_fitting(contenders: Contenders, count: int, slot_duration: float) -> int:
    """Drop the lowest priority while Σμ > T. Returns how many contenders stay, at the front."""
    total = 0.0
    for contender in contenders[:count]:
        total += contender["packets"] * contender["airtime"]
    if total <= slot_duration:
        return count
    sort_by_priority(contenders, count)
    total = 0.0
    for place in range(count):
        contender = contenders[place]
        wanted = packets = contender["packets"]
        while packets > 0 and total + packets * contender["airtime"] > slot_duration:
            packets -= 1
        if packets < wanted:
            contender["packets"] = packets
            return place + int(packets > 0)
        total += packets * contender["airtime"]
    return count
