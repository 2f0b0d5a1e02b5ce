"""Track the real-time (RT) packets that wait to be sent, by their age in slots.

At most one packet arrives per user and slot, so a user's queue is one 0/1 flag for each age. A
user's oldest packet is always sent first, and a packet expires when its age reaches the user's
deadline. See docs/4-reference/cell.md, "Deadlines".

A `SlotState` holds the state of one slot, or of a batch of slots, as named views of the flat array
`values`. Its `arrivals` are the flags of age 0, with the RT users first. Its `older` are the flags
of the ages 1 to `longest_deadline` − 1, for one RT user after another.
"""

import numpy as np

from ...numerics import Flags, Floats, Integers
from ...numerics.compiler import numba_inlined, numba_kernel, numba_small_helper
from .records import Constants, SlotState, slot_state_of


@numba_inlined
def older_packets(constants: Constants, slot: SlotState, user: int) -> Floats:
    """A view of the user's flags for the ages 1, 2, …, which are 1 where a packet waits."""
    width = constants.longest_deadline - 1
    return slot.older[user * width : (user + 1) * width]


@numba_small_helper
def count_waiting(constants: Constants, slot: SlotState, user: int) -> int:
    """The number of this RT user's waiting packets, including this slot's arrival."""
    count = int(slot.arrivals[user])
    if constants.longest_deadline > 1:  # skips an empty slice, which takes time to create
        for flag in older_packets(constants, slot, user):
            count += flag > 0
    return count


@numba_small_helper
def age_packets(
    constants: Constants, slot: SlotState, user: int, deadline: int, received: float
) -> None:
    """Remove the `received` oldest packets and the one that expires, and age the rest by a slot."""
    flags = older_packets(constants, slot, user)[: deadline - 1]  # flags[i] is for age i + 1
    if len(flags) == 0:
        return

    # A packet of the last age always leaves. It is the first of the received packets if there are
    # any, and otherwise it expires.
    last = len(flags) - 1
    left_to_remove = received - flags[last]  # 0 or less means that all younger packets stay

    # From old to young, move each other flag up by one age, and clear those of received packets.
    for index in range(last, 0, -1):
        moving_flag = flags[index - 1]
        flags[index] = 0.0 if left_to_remove > 0 else moving_flag
        left_to_remove -= moving_flag
    flags[0] = 0.0 if left_to_remove > 0 else slot.arrivals[user]  # age 0 becomes age 1


def waiting_by_age(constants: Constants, slots: SlotState) -> Flags:
    """Whether a packet waits, in the shape (..., RT users, ages). Age 0 is this slot's arrival."""
    batch_shape = slots.values.shape[:-1]
    waiting = np.empty((*batch_shape, constants.n_rt, constants.longest_deadline), np.bool_)
    waiting[..., 0] = slots.arrivals[..., : constants.n_rt]
    waiting[..., 1:] = slots.older.reshape(
        *batch_shape, constants.n_rt, constants.longest_deadline - 1
    )
    return waiting


@numba_kernel
def _count_in_rows(constants: Constants, states: Floats, counts: Integers) -> None:
    """Fill `counts`, (slots, RT users). Each row of `states` is the `values` of one slot."""
    for row in range(len(states)):
        slot = slot_state_of(constants, states[row])
        for user in range(constants.n_rt):
            counts[row, user] = count_waiting(constants, slot, user)


def waiting_packets(constants: Constants, slots: SlotState) -> Integers:
    """The number of waiting packets, in the shape (slots, RT users)."""
    counts = np.empty((len(slots.values), constants.n_rt), np.int64)
    _count_in_rows(constants, slots.values, counts)
    return counts


@numba_kernel
def _keep_oldest(waiting: Flags, counts: Floats) -> None:
    """In each row of `waiting`, (rows, ages), clear all but the `counts[row]` oldest flags."""
    for row in range(len(counts)):
        packets_seen = 0
        for age in range(waiting.shape[1] - 1, -1, -1):  # oldest first
            packets_seen += waiting[row, age]
            is_among_oldest = packets_seen <= counts[row]
            waiting[row, age] &= is_among_oldest


def oldest_of(waiting: Flags, counts: Floats) -> Flags:
    """A copy of `waiting`, (..., ages), with only each user's oldest `counts` packets flagged."""
    oldest = waiting.copy()
    _keep_oldest(oldest.reshape(-1, oldest.shape[-1]), counts.ravel())
    return oldest
