"""From an action to each user's power and airtime."""

import numpy as np

from .allocation import drop_until_fitting, fill_slot, time_at_price
from .cell import (
    Cell,
    Contenders,
    Floats,
    Integers,
    Problems,
    Slot,
    add_contender,
    new_contenders,
    read_cell,
)
from .compiler import formula, kernel
from .power import power_price_of, rate_at, water_filling


@formula
def write_rt_users(users: Contenders, power: Floats, airtime: Floats) -> float:
    """Copy the users' power and airtime to their places. Returns Σμ."""
    total = 0.0
    for user in users:
        power[user["user"]], airtime[user["user"]] = user["power"], user["airtime"]
        total += user["airtime"]
    return total


@formula
def schedule_set(
    cell: Cell, contenders: Contenders, action: Integers, slot: Slot, power: Floats, airtime: Floats
) -> None:
    """Give a set of RT users and one NRT user their best power and airtime, both 0 on entry."""
    arrivals, gains, peak_rates, weights = slot
    power_price = power_price_of(weights, cell)
    nrt_user = cell.n_rt + action[cell.n_rt] - 1
    nrt_power = floor = 0.0
    if action[cell.n_rt] > 0:
        weight, gain = weights[nrt_user], gains[nrt_user]
        nrt_power, floor = water_filling(weight, gain, power_price, cell.max_power)

    count = 0
    for user in range(cell.n_rt):
        add_contender(contenders, count, user, gains[user], peak_rates[user])
        count += action[user] & arrivals[user] & (gains[user] > 0)

    if time_at_price(contenders[:count], floor, power_price, cell) > cell.slot_duration:
        for contender in contenders[:count]:
            contender["priority"] = contender["gain"]
            contender["airtime"] = cell.packet_size / contender["peak_rate"]
        chosen, count = count, drop_until_fitting(contenders, count, cell.slot_duration)
        if count == chosen or (
            time_at_price(contenders[:count], floor, power_price, cell) > cell.slot_duration
        ):
            fill_slot(contenders[:count], floor, power_price, cell)
            nrt_power = 0.0

    time_left = cell.slot_duration - write_rt_users(contenders[:count], power, airtime)
    if nrt_power > 0 and time_left > 0:
        power[nrt_user], airtime[nrt_user] = nrt_power, time_left


@kernel
def _schedule(
    constants: Floats, contenders: Contenders, problems: Problems, actions: Integers, plan: Floats
) -> None:
    cell = read_cell(constants)
    arrivals, gains, peak_rates, weights = problems
    for row in range(len(weights)):
        slot = (arrivals[row], gains[row], peak_rates[row], weights[row])
        schedule_set(cell, contenders, actions[row], slot, plan[0, row], plan[1, row])


def schedule(constants: Floats, problems: Problems, actions: Integers) -> tuple[Floats, Floats]:
    """Every user's power and airtime in each slot, for legal set actions."""
    plan = np.zeros((2, *problems.gains.shape))
    _schedule(constants, new_contenders(int(constants[0])), problems, actions, plan)
    return plan[0], plan[1]


@kernel
def _write_use(
    constants: Floats, gains: Floats, power: Floats, airtime: Floats, use: Floats
) -> None:
    cell = read_cell(constants)
    for row in range(len(gains)):
        energy = 0.0
        for user in range(gains.shape[1]):
            time = airtime[row, user]
            energy += power[row, user] * time
            if user < cell.n_rt:
                use[row, user] = time > 0
            elif time > 0:
                rate = rate_at(power[row, user], gains[row, user])
                use[row, user] = time * rate / cell.packet_size
        use[row, -1] = energy / cell.slot_duration


def use_of(constants: Floats, gains: Floats, power: Floats, airtime: Floats) -> Floats:
    """For each slot, with endless buffers: each user's packets, then the slot's power."""
    use = np.zeros((len(gains), gains.shape[1] + 1))
    _write_use(constants, gains, power, airtime, use)
    return use
