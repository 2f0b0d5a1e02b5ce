"""The steps that simple schedulers share."""

import numpy as np

from lsched_gym.model.records import Cell, Floats, Integers, Slots
from lsched_gym.model.step.waiting import waiting_by_age


def set_action(rt_packets: Integers, nrt_user: Integers) -> Integers:
    return np.column_stack([rt_packets, nrt_user])


def waiting_packets(cell: Cell, slots: Slots) -> Integers:
    packets: Integers = waiting_by_age(cell, slots).sum(axis=2)
    return packets


def in_debt(cell: Cell, slots: Slots) -> Integers:
    """The waiting packets of the users in debt."""
    # A debt that is paid off can leave a rounding error: 0.9 less nine times 0.1 is not 0.
    return waiting_packets(cell, slots) * (slots.queues[:, : cell.n_rt] > 1e-9)


def largest(values: Floats) -> Integers:
    """The NRT user with the largest value, counted from 1; 0 if there is no user."""
    users: Integers = np.column_stack([np.full(len(values), -np.inf), values]).argmax(axis=1)
    return users


def in_order_while_they_fit(cell: Cell, slots: Slots, keys: tuple[Floats, ...]) -> Integers:
    """Each RT user's packets, when they are taken at peak power until the slot is full.

    `keys` are by user and age. The lowest of the first goes first, and the others break ties.
    """
    waiting = waiting_by_age(cell, slots)
    with np.errstate(divide="ignore"):
        airtime = cell.packet_size / slots.peak_rates[:, : cell.n_rt, None]
    flat = len(waiting), waiting[:1].size
    needs = np.where(waiting & (airtime <= cell.slot_duration), airtime, 0).reshape(flat)
    order = np.lexsort([np.broadcast_to(key, waiting.shape).reshape(flat) for key in keys[::-1]])
    ends = np.empty(flat)
    np.put_along_axis(ends, order, np.take_along_axis(needs, order, 1).cumsum(axis=1), 1)
    fits = (needs > 0) & (ends <= cell.slot_duration)
    packets: Integers = fits.reshape(waiting.shape).sum(axis=2)
    return packets
