"""The RT packets that contend for a slot: their record, their order, and which of them fit."""

import threading
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from ..compiler import inlined, routine, small_routine
from ..records import Cell, Records, Slots
from .power import peak_power_of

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
SPARE_PLACES = 24


def new_contenders(cell: Cell) -> Contenders:
    """Working space for all packets that can wait, and spare places for sorting them."""
    return np.zeros(cell.n_rt * cell.longest_deadline + SPARE_PLACES, _CONTENDER)


def working_space(cell: Cell) -> Contenders:
    """The calling thread's own. With long deadlines, a new one costs as much as a decision."""
    return _space_of_thread(cell, threading.get_ident())


@lru_cache(maxsize=16)
def _space_of_thread(cell: Cell, thread: int) -> Contenders:
    return new_contenders(cell)


@small_routine
def add_contender(cell: Cell, contenders: Contenders, place: int, slot: Slots, user: int) -> None:
    contender, gain, peak_rate = contenders[place], slot.gains[user], slot.peak_rates[user]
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
def _sort_by_ranks(users: Contenders, spare: Contenders) -> None:
    """Compares every pair, but has no branch to mispredict, so it is quickest for a few."""
    for user in users:
        rank = 0
        for other in users:
            rank += _precedes(other, user)
        spare[rank] = user
    for place in range(len(users)):
        users[place] = spare[place]


@inlined
def _shell_sort(users: Contenders, spare: Contenders) -> None:
    gap = len(users)
    while gap > 1:
        gap = max(gap * 5 // 11, 1) if gap > 12 else 1
        for first in range(gap, len(users)):
            spare[0], place = users[first], first
            while place >= gap and _precedes(spare[0], users[place - gap]):
                users[place] = users[place - gap]
                place -= gap
            users[place] = spare[0]


@routine
def sort_by_priority(contenders: Contenders, count: int) -> None:
    """Sort the first `count` in place, highest priority first. numba's sort would allocate."""
    users, spare = contenders[:count], contenders[len(contenders) - SPARE_PLACES :]
    if count <= SPARE_PLACES:
        _sort_by_ranks(users, spare)
    else:
        _shell_sort(users, spare)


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
