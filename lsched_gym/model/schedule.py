"""From an action to each user's power and airtime."""

import numpy as np

from .allocation import drop_until_fitting, fill_slot, fits_at_peak, time_at_price
from .cell import (
    Cell,
    Contenders,
    Floats,
    Integers,
    Problems,
    Schedule,
    Sending,
    Slot,
    add_contender,
    new_contenders,
    read_cell,
)
from .compiler import inlined, kernel
from .power import power_price_of, rate_at, water_filling
from .waiting import count_waiting


@inlined
def write_rt_users(contenders: Contenders, sending: Sending) -> float:
    """Add the contenders' packets and airtime to their users'. Returns Σμ."""
    served, power, airtime = sending
    total = 0.0
    for contender in contenders:
        user, time = contender["user"], contender["packets"] * contender["airtime"]
        served[user] += contender["packets"]
        power[user] = contender["power"]
        airtime[user] += time
        total += time
    return total


@inlined
def schedule_set(
    cell: Cell, contenders: Contenders, action: Integers, slot: Slot, sending: Sending
) -> None:
    """Give RT packets and one NRT user their best power and airtime. `sending` is 0 on entry."""
    arrivals, gains, peak_rates, weights, older = slot
    power_price = power_price_of(weights, cell)
    choice = min(action[cell.n_rt], cell.n_nrt)  # the caller may write to an action once checked
    nrt_user = cell.n_rt + choice - 1
    nrt_power = floor = 0.0
    if choice > 0:
        weight, gain = weights[nrt_user], gains[nrt_user]
        nrt_power, floor = water_filling(weight, gain, power_price, cell.max_power)

    count = 0
    for user in range(cell.n_rt):
        packets = min(action[user], count_waiting(cell, arrivals, older, user))
        add_contender(contenders, count, user, gains[user], peak_rates[user])
        contenders[count]["packets"] = packets
        count += (packets > 0) & (gains[user] > 0)

    if not fits_at_peak(contenders[:count], cell):
        for contender in contenders[:count]:
            contender["priority"] = contender["gain"]
            contender["airtime"] = cell.packet_size / contender["peak_rate"]
        count = drop_until_fitting(contenders, count, cell.slot_duration)
    if time_at_price(contenders[:count], floor, power_price, cell) > cell.slot_duration:
        fill_slot(contenders[:count], floor, power_price, cell)
        nrt_power = 0.0

    time_left = cell.slot_duration - write_rt_users(contenders[:count], sending)
    if nrt_power > 0 and time_left > 0:
        _, power, airtime = sending
        power[nrt_user], airtime[nrt_user] = nrt_power, time_left


@kernel
def _schedule(
    constants: Floats, contenders: Contenders, problems: Problems, actions: Integers, plan: Schedule
) -> None:
    cell = read_cell(constants)
    arrivals, gains, peak_rates, weights, older = problems
    served, power, airtime = plan
    for row in range(len(weights)):
        slot = (arrivals[row], gains[row], peak_rates[row], weights[row], older[row])
        schedule_set(cell, contenders, actions[row], slot, (served[row], power[row], airtime[row]))


def schedule(constants: Floats, problems: Problems, actions: Integers) -> Schedule:
    """What legal set actions send."""
    shape = problems.gains.shape
    plan = Schedule(np.zeros((shape[0], int(constants[0]))), np.zeros(shape), np.zeros(shape))
    _schedule(constants, new_contenders(constants), problems, actions, plan)
    return plan


@kernel
def _write_use(constants: Floats, gains: Floats, plan: Schedule, use: Floats) -> None:
    cell = read_cell(constants)
    served, power, airtime = plan
    for row in range(len(gains)):
        energy = 0.0
        for user in range(gains.shape[1]):
            time = airtime[row, user]
            energy += power[row, user] * time
            if user < cell.n_rt:
                use[row, user] = served[row, user]
            elif time > 0:
                rate = rate_at(power[row, user], gains[row, user])
                use[row, user] = time * rate / cell.packet_size
        use[row, -1] = energy / cell.slot_duration


def use_of(constants: Floats, gains: Floats, plan: Schedule) -> Floats:
    """For each slot, with endless buffers: each user's packets, then the slot's power."""
    use = np.zeros((len(gains), gains.shape[1] + 1))
    _write_use(constants, gains, plan, use)
    return use
