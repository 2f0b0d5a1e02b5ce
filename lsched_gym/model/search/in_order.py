"""The choice of the textbook schedulers: RT packets in a given order, until the slot is full."""

import numpy as np

from ..compiler import kernel
from ..records import Cell, Floats, Integers, Slots, slot_of
from ..step.contenders import Contenders, add_contender, drop_until_fitting, working_space
from ..step.waiting import older_packets


@kernel
def _fit_in_order(
    cell: Cell, contenders: Contenders, states: Floats, priorities: Floats, packets: Integers
) -> None:
    for row in range(len(states)):
        slot, count = slot_of(cell, states[row]), 0
        for user in range(cell.n_rt):
            older, airtime = (
                older_packets(cell, slot, user),
                cell.packet_size / slot.peak_rates[user],
            )
            for age in range(cell.longest_deadline):
                priority = priorities[row, user, age]
                is_waiting = older[age - 1] if age else slot.arrivals[user]
                if is_waiting and priority > -np.inf and airtime <= cell.slot_duration:
                    add_contender(cell, contenders, count, slot, user)
                    contenders[count]["airtime"], contenders[count]["priority"] = airtime, priority
                    count += 1
        for packet in contenders[: drop_until_fitting(contenders, count, cell.slot_duration)]:
            packets[row, packet["user"]] += 1


def fit_in_order(cell: Cell, slots: Slots, priorities: Floats) -> Integers:
    """Each RT user's packets, when they are taken at peak power until the slot is full.

    `priorities` are by slot, RT user and age. The highest goes first, and −∞ never goes.
    """
    packets = np.zeros(priorities.shape[:2], np.int64)
    _fit_in_order(cell, working_space(cell), slots.values, priorities, packets)
    return packets
