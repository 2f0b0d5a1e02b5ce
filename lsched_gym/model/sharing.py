"""Sharing the time that RT users leave among NRT buffers that may run dry."""

import numpy as np

from .cell import Flags, Floats, Problems, Slots, read_cell
from .compiler import kernel
from .decision import best_nrt_user
from .power import power_price_of, rate_at, water_filling_power
from .queues import admitted_packets


@kernel
def _add_admissions(constants: Floats, arrivals: Flags, queues: Floats, sendable: Floats) -> None:
    cell = read_cell(constants)
    for row in range(len(queues)):
        for member in range(cell.n_nrt):
            user = cell.n_rt + member
            backlog = queues[row, user]
            packets = admitted_packets(cell, constants, user, arrivals[row, user], backlog)
            sendable[row, member] = backlog + cell.packet_size * packets


def sendable_nats(constants: Floats, slots: Slots) -> Floats:
    """Q + L·r: what each NRT user can be sent in each slot."""
    sendable = np.empty((len(slots.queues), int(constants[1])))
    _add_admissions(constants, slots.arrivals, slots.queues, sendable)
    return sendable


@kernel
def share_time_left(
    constants: Floats, problems: Problems, sendable: Floats, power: Floats, airtime: Floats
) -> None:
    """Redo a schedule's NRT part: users in order of Ψ, each until its `sendable` nats are sent.

    The weight of each user that is served is set to 0.
    """
    cell, gains, weights = read_cell(constants), problems.gains, problems.weights
    for row in range(len(weights)):
        time_left = 0.0
        for user in range(cell.n_rt, cell.n_rt + cell.n_nrt):
            time_left += airtime[row, user]
            power[row, user] = airtime[row, user] = 0
        power_price = power_price_of(weights[row], cell)
        while time_left > 0:
            choice, _ = best_nrt_user(gains[row], weights[row], power_price, cell)
            if choice == 0:
                break
            user = cell.n_rt + choice - 1
            gain, weight = gains[row, user], weights[row, user]
            power[row, user] = water_filling_power(weight, gain, power_price, cell.max_power)
            needed = sendable[row, choice - 1] / rate_at(power[row, user], gain)
            airtime[row, user] = min(needed, time_left)
            time_left -= airtime[row, user]
            weights[row, user] = 0
