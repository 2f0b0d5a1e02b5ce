"""The steps that simple schedulers share."""

import numpy as np

from lsched_gym.model.records import Cell, Floats, Integers, Records, Slots
from lsched_gym.model.step.waiting import waiting_packets


def set_action(rt_packets: Integers, nrt_user: Integers) -> Integers:
    return np.concatenate([rt_packets, nrt_user[:, None]], axis=1)


def in_debt(cell: Cell, slots: Slots) -> Integers:
    """The waiting packets of the users in debt."""
    # A debt that is paid off can leave a rounding error: 0.9 less nine times 0.1 is not 0.
    return waiting_packets(cell, slots) * (slots.queues[:, : cell.n_rt] > 1e-9)


def largest(values: Floats) -> Integers:
    """The NRT user with the largest value, counted from 1; 0 if there is no user."""
    return values.argmax(axis=1) + 1 if values.shape[1] else np.zeros(len(values), np.int64)


def slots_left(cell: Cell, users: Records) -> Integers:
    """By RT user and age, the slots in which a packet can still be sent, this one included."""
    left: Integers = users["deadline"][: cell.n_rt, None] - np.arange(cell.longest_deadline)
    return left


def debt_shares(cell: Cell, users: Records, patience: float) -> Floats:
    """By RT user and age, the share of the debt that a packet counts for: less if it can wait."""
    if not 0 < patience <= 1:
        raise ValueError(f"patience must be above 0 and at most 1; got {patience!r}")
    spare_slots = slots_left(cell, users) - 1
    return np.where(spare_slots > 0, patience / np.sqrt(spare_slots.clip(min=1)), 1.0)
