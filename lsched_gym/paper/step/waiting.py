"""The RT packets that wait, by age. A user's oldest packet is always sent first."""

import numpy as np

from ...numerics import Flags, Floats, Integers
from ...numerics.compiler import inlined, kernel, small_routine
from .records import Cell, Slots, slots_of


@inlined
def older_packets(cell: Cell, slot: Slots, user: int) -> Floats:
    """Whether the user's packet of 1, 2, … slots ago still waits."""
    width = cell.longest_deadline - 1
    return slot.older[user * width : (user + 1) * width]


@small_routine
def count_waiting(cell: Cell, slot: Slots, user: int) -> int:
    count = int(slot.arrivals[user])
    if cell.longest_deadline > 1:  # even an empty slice takes time
        for flag in older_packets(cell, slot, user):
            count += flag > 0
    return count


@small_routine
def age_packets(cell: Cell, slot: Slots, user: int, deadline: int, received: float) -> None:
    """Remove the `received` oldest packets and the one that expires, and age the rest by a slot."""
    flags = older_packets(cell, slot, user)[: deadline - 1]
    if len(flags) == 0:
        return
    to_remove = received - flags[len(flags) - 1]
    for place in range(len(flags) - 1, 0, -1):
        waits = flags[place - 1]
        flags[place] = 0.0 if to_remove > 0 else waits
        to_remove -= waits
    flags[0] = 0.0 if to_remove > 0 else slot.arrivals[user]


def waiting_by_age(cell: Cell, slots: Slots) -> Flags:
    """Whether a packet waits, by RT user and age. Age 0 is this slot's arrival."""
    shape = (*slots.values.shape[:-1], cell.n_rt, cell.longest_deadline)
    waiting = np.empty(shape, np.bool_)
    waiting[..., 0] = slots.arrivals[..., : cell.n_rt]
    waiting[..., 1:] = slots.older.reshape(*shape[:-1], cell.longest_deadline - 1)
    return waiting


@kernel
def _count_in_rows(cell: Cell, states: Floats, counts: Integers) -> None:
    for row in range(len(states)):
        slot = slots_of(cell, states[row])
        for user in range(cell.n_rt):
            counts[row, user] = count_waiting(cell, slot, user)


def waiting_packets(cell: Cell, slots: Slots) -> Integers:
    """How many packets wait, by slot and RT user."""
    counts = np.empty((len(slots.values), cell.n_rt), np.int64)
    _count_in_rows(cell, slots.values, counts)
    return counts


@kernel
def _keep_oldest(waiting: Flags, counts: Floats) -> None:
    for row in range(len(counts)):
        rank = 0
        for age in range(waiting.shape[1] - 1, -1, -1):
            rank += waiting[row, age]
            waiting[row, age] &= rank <= counts[row]


def oldest_of(waiting: Flags, counts: Floats) -> Flags:
    """Keep only each user's `counts` oldest packets. The last axis of `waiting` is the age."""
    oldest = waiting.copy()
    _keep_oldest(oldest.reshape(-1, oldest.shape[-1]), counts.ravel())
    return oldest
