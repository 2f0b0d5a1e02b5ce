"""The first stage: from an action to each user's packets, power, rate and airtime.

A set action selects users, and the best power and airtime for them are worked out here. A power
action gives a power level and a claim to airtime for each user.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...numerics import Floats, Integers, Records
from ...numerics.compiler import formula, inlined, kernel, small_routine
from ...numerics.rows import claim_for, values_of
from .contenders import Contenders, add_contender, drop_until_fitting, working_space
from .link import LinkTables, power_and_rate, tables_of
from .power import peak_power_of, power_price_of, water_filling
from .records import (
    Cell,
    Outcomes,
    PowerActions,
    SetActions,
    Slots,
    outcome_size,
    outcomes_of,
    power_action_size,
    power_actions_of,
    set_actions_of,
    slots_of,
)
from .time_price import fill_slot, fits_at_peak, time_at_price
from .waiting import count_waiting


@small_routine
def _send_packets(contenders: Contenders, outcome: Outcomes) -> float:
    """Add the contenders' packets and airtime to their users'. Returns the airtime of all."""
    total = 0.0
    for contender in contenders:
        user, time = contender["user"], contender["packets"] * contender["airtime"]
        outcome.sent[user] += contender["packets"]
        outcome.power[user], outcome.rate[user] = contender["power"], contender["rate"]
        outcome.airtime[user] += time
        total += time
    return total


@small_routine
def send_data(
    cell: Cell, outcome: Outcomes, user: int, power: float, rate: float, airtime: float
) -> None:
    """Give an NRT user this power, rate and airtime, unless it would spend no energy."""
    if power > 0 and airtime > 0:
        outcome.power[user], outcome.rate[user], outcome.airtime[user] = power, rate, airtime
        outcome.sent[user] = airtime * rate / cell.packet_size


@inlined
def allocate_set(
    cell: Cell,
    link: LinkTables,
    contenders: Contenders,
    action: SetActions,
    slot: Slots,
    weights: Floats,
    outcome: Outcomes,
) -> None:
    """Give the chosen RT packets and NRT user the power and airtime that are best at `weights`."""
    power_price = power_price_of(weights, cell)
    # The bound keeps the index safe even if the caller has changed an action since its check.
    choice = min(action.nrt_user[0], cell.n_nrt)
    nrt_user = cell.n_rt + choice - 1
    nrt_power = floor = 0.0
    if choice > 0:
        weight, gain = weights[nrt_user], slot.assumed_gains[nrt_user]
        limit = peak_power_of(cell, gain, slot.assumed_rates[nrt_user])
        nrt_power, floor = water_filling(weight, gain, power_price, limit)

    count = 0
    for user in range(cell.n_rt):
        packets = min(action.packets[user], count_waiting(cell, slot, user))
        add_contender(cell, contenders, count, slot, user)
        contenders[count]["packets"] = packets
        count += (packets > 0) & (slot.assumed_rates[user] > 0)

    if not fits_at_peak(contenders[:count], cell):
        for contender in contenders[:count]:
            contender["priority"] = contender["gain"]
            contender["airtime"] = cell.packet_size / contender["peak_rate"]
        count = drop_until_fitting(contenders, count, cell.slot_duration)
    if time_at_price(contenders[:count], floor, power_price, cell) > cell.slot_duration:
        fill_slot(contenders[:count], floor, power_price, cell)
        # The slot is now full, unless rounding the rates up frees some of it again.
        nrt_power = nrt_power if cell.n_mcs else 0.0
    for contender in contenders[: count if cell.n_mcs else 0]:
        power, rate = power_and_rate(cell, link, contender["power"], contender["gain"], True)
        contender["power"], contender["rate"] = power, rate
        contender["airtime"] = cell.packet_size / rate

    time_left = cell.slot_duration - _send_packets(contenders[:count], outcome)
    if nrt_power > 0:
        power, rate = power_and_rate(cell, link, nrt_power, slot.assumed_gains[nrt_user], True)
        send_data(cell, outcome, nrt_user, power, rate, time_left)


@formula
def _clipped(value: float) -> float:
    return min(max(value, -1.0), 1.0)


@formula
def _power_at(level: float, max_power: float) -> float:
    """P = Pmax·(level + 1)/2."""
    return max_power * (_clipped(level) + 1) / 2


@inlined
def allocate_claims(
    cell: Cell,
    users: Records,
    link: LinkTables,
    contenders: Contenders,
    action: PowerActions,
    slot: Slots,
    outcome: Outcomes,
) -> None:
    """Give RT packets their airtime in order of claim, and NRT users shares of the time left.

    A user's k-th oldest packet has the claim `claim·deadline − (k − 1)`.
    """
    n_users = cell.n_rt + cell.n_nrt
    levels, claims, _ = action
    count = 0
    for user in range(cell.n_rt):
        power = _power_at(levels[user], cell.max_power)
        power, rate = power_and_rate(cell, link, power, slot.assumed_gains[user], False)
        time = cell.packet_size / rate
        first_claim = _clipped(claims[user]) * users[user]["deadline"]
        for ahead in range(count_waiting(cell, slot, user)):
            add_contender(cell, contenders, count, slot, user)
            contender = contenders[count]
            contender["power"], contender["rate"], contender["airtime"] = power, rate, time
            contender["priority"] = first_claim - ahead
            count += (first_claim > ahead) & (time <= cell.slot_duration)
    count = drop_until_fitting(contenders, count, cell.slot_duration)
    time_left = cell.slot_duration - _send_packets(contenders[:count], outcome)

    shares = 0.0
    for user in range(cell.n_rt, n_users):
        shares += max(_clipped(claims[user]), 0.0)
    for user in range(cell.n_rt, n_users):
        time = time_left * max(_clipped(claims[user]), 0.0) / max(shares, 1.0)
        if time > 0:
            power = _power_at(levels[user], cell.max_power)
            power, rate = power_and_rate(cell, link, power, slot.assumed_gains[user], False)
            send_data(cell, outcome, user, power, rate, time)


@kernel
def _allocate_sets(
    cell: Cell,
    link: Floats,
    contenders: Contenders,
    actions: Integers,
    states: Floats,
    weights: Floats,
    outcomes: Floats,
) -> None:
    for row in range(len(states)):
        slot, outcome = slots_of(cell, states[row]), outcomes_of(cell, outcomes[row])
        action = set_actions_of(cell, actions[row])
        allocate_set(cell, tables_of(cell, link), contenders, action, slot, weights[row], outcome)


def allocation_of(
    cell: Cell, link: Floats, slots: Slots, weights: Floats, actions: Integers
) -> Outcomes:
    """What legal set actions would send in a batch of slots, with a row of weights for each."""
    outcomes = np.zeros((len(actions), outcome_size(cell)))
    weights = np.ascontiguousarray(weights)
    _allocate_sets(cell, link, working_space(cell), actions, slots.values, weights, outcomes)
    return outcomes_of(cell, outcomes)


@kernel
def _write_claims(
    cell: Cell, users: Records, allocations: Floats, actions: NDArray[np.float32]
) -> None:
    for row in range(len(actions)):
        levels, claims, _ = power_actions_of(cell, actions[row])
        planned, time_left = outcomes_of(cell, allocations[row]), cell.slot_duration
        for user in range(len(levels)):
            level = np.float32(2 * planned.power[user] / cell.max_power - 1)
            if _power_at(np.float64(level), cell.max_power) < planned.power[user]:
                level = np.nextafter(level, np.float32(1))
            time, claim = planned.airtime[user], -1.0
            if user < cell.n_rt:
                claim = claim_for(planned.sent[user], users[user]["deadline"])
                time_left -= time
            elif time > 0:
                claim = min(time / time_left, 1.0)
            levels[user], claims[user] = level, claim


def as_power_actions(cell: Cell, users: Records, allocation: Outcomes, backoffs: Any) -> Any:
    """The actions for an allocation. Levels are rounded up, so that no packet takes longer."""
    actions = np.empty((len(allocation.values), power_action_size(cell)), np.float32)
    _write_claims(cell, users, allocation.values, actions)
    if (entries := power_actions_of(cell, actions).backoffs).size:
        entries[:] = values_of(backoffs, cell.n_backoffs)
    return actions
