"""The real-time (RT) packets that compete for a slot's airtime, called contenders.

This module defines a contender's record, sorts contenders by priority, and drops those that do not
fit in the slot. The search for the best set of packets (`search/`) keeps its state in the same
records. Compiled code cannot allocate arrays, so a slot's contenders are the first `count` records
of a scratch array that is reused for every slot.
"""

import threading
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from ...numerics import Records
from ...numerics.compiler import numba_helper, numba_inlined, numba_small_helper
from .power import peak_power_of
from .records import Constants, SlotState

Contenders: TypeAlias = Records
_CONTENDER = np.dtype(
    [
        ("gain", "f8"),
        ("peak_rate", "f8"),  # the highest rate that the gain supports
        ("peak_power", "f8"),  # the power that this rate needs
        # The number of packets owed to the user (its virtual queue Y), optionally weighted by this
        # packet's urgency. Serving the packet is worth this much.
        ("debt", "f8"),
        ("power", "f8"),
        ("rate", "f8"),
        ("airtime", "f8"),  # of one packet
        ("best_power", "f8"),  # the power and airtime in the best set found so far
        ("best_airtime", "f8"),
        ("priority", "f8"),  # the key of `sort_by_priority`
        ("packets", "f8"),  # how many equal packets this entry stands for; 1 in a search
        ("user", "i4"),
        ("order", "i4"),  # breaks ties: by user, then oldest first
        ("fixed_at", "i4"),  # the depth of the search at which `served` was decided
        ("pivot_at", "i4"),  # the depth at which the search branched on this packet
        ("served", "?"),  # in the set that is being evaluated
        ("best", "?"),  # in the best set found so far
    ],
    align=True,
)
_RUN_LENGTH = 24  # The merge sort starts from sorted runs of this many contenders.


def new_contenders(constants: Constants) -> Contenders:
    """Allocate a scratch array for the contenders of one slot.

    At most one packet arrives for an RT user in each slot, so at most `longest_deadline` of its
    packets wait. The array has room for all users' packets, as much again for `sort_by_priority`,
    and one spare record.
    """
    max_packets = constants.n_rt * constants.longest_deadline
    return np.zeros(2 * max_packets + 1, _CONTENDER)


def working_space(constants: Constants) -> Contenders:
    """The calling thread's cached scratch array.

    With long deadlines, reusing the array saves a third of the time per slot.
    """
    return _space_of_thread(constants, threading.get_ident())


@lru_cache(maxsize=16)
def _space_of_thread(constants: Constants, thread: int) -> Contenders:
    """Allocate a scratch array. `thread` is only a cache key, so that threads share no array."""
    return new_contenders(constants)


@numba_small_helper
def add_contender(
    constants: Constants, contenders: Contenders, place: int, slot: SlotState, user: int
) -> None:
    """Fill `contenders[place]` with one packet of this user and its channel, marked as served."""
    gain = slot.assumed_gains[user]  # the reported gain, lowered by the link's safety margin
    peak_rate = slot.assumed_rates[user]
    contender = contenders[place]
    contender["user"] = user
    contender["order"] = place
    contender["packets"] = 1
    contender["gain"] = gain
    contender["peak_rate"] = peak_rate
    contender["peak_power"] = peak_power_of(constants, gain, peak_rate)
    contender["served"] = True


@numba_small_helper
def _precedes(first: Any, second: Any) -> bool:
    """Whether `first` is sorted before `second`."""
    is_higher = first["priority"] > second["priority"]
    is_tied = first["priority"] == second["priority"]
    is_earlier = first["order"] < second["order"]
    # Bitwise operators are faster here than logical ones, which compile to branches.
    return bool(is_higher | (is_tied & is_earlier))


@numba_inlined
def _sort_by_ranks(run: Contenders, ranked: Contenders) -> None:
    """Sort `run` into `ranked`. A contender's index is the number of contenders that precede it.

    This compares every pair, but has no branch to mispredict, so it is fastest for short runs.
    Compared with a plain merge sort, it saves nearly a tenth of the time of a step of 256
    environments on the `deadlines` preset.
    """
    for contender in run:
        rank = 0
        for other in run:
            rank += _precedes(other, contender)
        ranked[rank] = contender


@numba_inlined
def _merge_runs(runs: Contenders, length: int, merged: Contenders) -> None:
    """Merge each pair of sorted runs of this length, with no branch on the priorities."""
    for start in range(0, len(runs), 2 * length):
        middle = min(start + length, len(runs))
        end = min(start + 2 * length, len(runs))
        # The left run is `runs[start:middle]`, and the right run is `runs[middle:end]`.
        left = start
        right = middle
        while left < middle and right < end:
            takes_right = _precedes(runs[right], runs[left])
            takes_left = not takes_right
            source = right if takes_right else left
            n_merged = (left - start) + (right - middle)
            merged[start + n_merged] = runs[source]
            # Advance in the run that was taken from: True adds 1, and False adds 0.
            left += takes_left
            right += takes_right

        # One of the two runs is used up, so copy the remainder of the other.
        source = left if left < middle else right
        n_merged = (left - start) + (right - middle)
        for place in range(start + n_merged, end):
            merged[place] = runs[source]
            source += 1


@numba_helper
def sort_by_priority(contenders: Contenders, count: int) -> None:
    """Sort the first `count` contenders in place, highest priority first.

    numba's sort would allocate. This merge sort works in the next `count` places instead.
    """
    front = contenders[:count]
    spare = contenders[count : 2 * count]
    for start in range(0, count, _RUN_LENGTH):
        end = start + _RUN_LENGTH
        _sort_by_ranks(front[start:end], spare[start:end])

    length = _RUN_LENGTH
    runs = spare
    merged = front
    while length < count:
        _merge_runs(runs, length, merged)
        runs, merged = merged, runs
        length *= 2
    for place in range(count):
        # If the last merge wrote into `front`, this copies each record onto itself.
        front[place] = runs[place]


@numba_helper
def drop_until_fitting(contenders: Contenders, count: int, slot_duration: float) -> int:
    """Drop the lowest-priority packets until the total airtime fits in the slot.

    Returns the number of contenders that remain, which are at the front of the array. If the last
    of them stands for several packets, its `packets` may have been reduced.
    """
    total_airtime = 0.0
    for contender in contenders[:count]:
        total_airtime += contender["packets"] * contender["airtime"]
    if total_airtime <= slot_duration:
        return count

    sort_by_priority(contenders, count)
    time_used = 0.0
    for place in range(count):
        contender = contenders[place]
        packets = contender["packets"]
        while packets > 0 and time_used + packets * contender["airtime"] > slot_duration:
            packets -= 1
        if packets < contender["packets"]:  # the slot is full, so all later contenders are dropped
            contender["packets"] = packets
            keeps_this_one = packets > 0
            return place + 1 if keeps_this_one else place
        time_used += packets * contender["airtime"]
    return count
