"""Which NRT users get the time that the RT users leave."""

import numpy as np

from ....numerics import Floats, Integers, Records
from ....numerics.compiler import inlined, kernel
from ..account import admitted_packets
from ..allocate import send_data
from ..link import power_and_rate, tables_of
from ..power import peak_power_of, power_price_of, rate_at, water_filling, water_filling_power
from ..records import Cell, Slots, outcomes_of, slots_of


@inlined
def best_nrt_user(
    slot: Slots, weights: Floats, power_price: float, cell: Cell
) -> tuple[int, float]:
    """The NRT user with the largest Ψ, counted from 1 (0 if all are worthless), and that Ψ."""
    if cell.n_nrt == 0:
        return 0, 0.0
    gains, peak_rates = slot.assumed_gains[cell.n_rt :], slot.assumed_rates[cell.n_rt :]
    backlogs = weights[cell.n_rt : cell.n_rt + cell.n_nrt]
    choice, largest = 0, 0.0
    for user in range(len(backlogs)):
        product = backlogs[user] * gains[user]
        choice, largest = (user, product) if product > largest else (choice, largest)
    limit = peak_power_of(cell, gains[choice], peak_rates[choice])
    power, best = water_filling(backlogs[choice], gains[choice], power_price, limit)

    # The logarithm lies below its tangent at that likely winner. This bounds the others' Ψ, and
    # rules most of them out without computing a logarithm.
    likely, slope = choice, 1 / (1 + power * gains[choice])
    intercept = rate_at(power, gains[choice]) + slope - 1 + 1e-9
    for user in range(len(backlogs)):
        backlog, gain = backlogs[user], gains[user]
        limit = peak_power_of(cell, gain, peak_rates[user])
        power = water_filling_power(backlog, gain, power_price, limit)
        bound = backlog * (intercept + slope * power * gain) - power_price * power
        if (bound >= best) & (user != likely) & (power > 0):
            _, worth = water_filling(backlog, gain, power_price, limit)
            if worth > best or (worth == best and user < choice):
                choice, best = user, worth
    return (choice + 1 if best > 0 else 0), best


@kernel
def _choose_nrt_users(cell: Cell, states: Floats, weights: Floats, choices: Integers) -> None:
    for row in range(len(states)):
        slot, power_price = slots_of(cell, states[row]), power_price_of(weights[row], cell)
        choices[row], _ = best_nrt_user(slot, weights[row], power_price, cell)


def best_nrt_users(cell: Cell, slots: Slots, weights: Floats) -> Integers:
    """`best_nrt_user` for each slot of a batch."""
    choices = np.empty(len(weights), np.int64)
    _choose_nrt_users(cell, slots.values, np.ascontiguousarray(weights), choices)
    return choices


@kernel
def share_time_left(
    cell: Cell, users: Records, link: Floats, states: Floats, weights: Floats, allocations: Floats
) -> None:
    """Allocate the NRT time anew: to users in order of Ψ, each only until its buffer is empty.

    The weight of each user that has had its turn is set to 0.
    """
    for row in range(len(states)):
        slot, planned = slots_of(cell, states[row]), outcomes_of(cell, allocations[row])
        time_left = 0.0
        for user in range(cell.n_rt, cell.n_rt + cell.n_nrt):
            time_left += planned.airtime[user]
            planned.power[user] = planned.airtime[user] = planned.sent[user] = 0
        power_price = power_price_of(weights[row], cell)
        while time_left > 0:
            choice, _ = best_nrt_user(slot, weights[row], power_price, cell)
            if choice == 0:
                break
            user = cell.n_rt + choice - 1
            gain = slot.assumed_gains[user]
            power = water_filling_power(weights[row, user], gain, power_price, cell.max_power)
            power, rate = power_and_rate(cell, tables_of(cell, link), power, gain, True)
            data = slot.queues[user] + cell.packet_size * admitted_packets(cell, users, slot, user)
            send_data(cell, planned, user, power, rate, min(data / rate, time_left))
            time_left -= planned.airtime[user]
            weights[row, user] = 0
