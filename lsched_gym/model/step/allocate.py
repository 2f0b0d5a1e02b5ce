"""The first stage: from an action to each user's packets, power, rate and airtime.

A set action selects users, and the best power and airtime for them are worked out here. A power
action gives a power level and a claim to airtime for each user.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compiler import formula, inlined, kernel, small_routine
from ..records import (
    Cell,
    Floats,
    Integers,
    Outcomes,
    Records,
    Slots,
    outcome_of,
    outcome_size,
    outcomes_of,
    slot_of,
)
from .contenders import Contenders, add_contender, drop_until_fitting, working_space
from .link import LinkTables, power_and_rate, tables_of
from .power import peak_power_of, power_price_of, water_filling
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
    action: Integers,
    slot: Slots,
    weights: Floats,
    outcome: Outcomes,
) -> None:
    """Give the chosen RT packets and NRT user the power and airtime that are best at `weights`."""
    power_price = power_price_of(weights, cell)
    # The bound keeps the index safe even if the caller has changed an action since its check.
    choice = min(action[cell.n_rt], cell.n_nrt)
    nrt_user = cell.n_rt + choice - 1
    nrt_power = floor = 0.0
    if choice > 0:
        weight, gain = weights[nrt_user], slot.gains[nrt_user]
        limit = peak_power_of(cell, gain, slot.peak_rates[nrt_user])
        nrt_power, floor = water_filling(weight, gain, power_price, limit)

    count = 0
    for user in range(cell.n_rt):
        packets = min(action[user], count_waiting(cell, slot, user))
        add_contender(cell, contenders, count, slot, user)
        contenders[count]["packets"] = packets
        count += (packets > 0) & (slot.peak_rates[user] > 0)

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
        power, rate = power_and_rate(cell, link, nrt_power, slot.gains[nrt_user], True)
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
    action: Floats,
    slot: Slots,
    outcome: Outcomes,
) -> None:
    """Give RT packets their airtime in order of claim, and NRT users shares of the time left.

    A user's k-th oldest packet has the claim `claim·deadline − (k − 1)`.
    """
    n_users = cell.n_rt + cell.n_nrt
    levels, claims = action[:n_users], action[n_users:]
    count = 0
    for user in range(cell.n_rt):
        power = _power_at(levels[user], cell.max_power)
        power, rate = power_and_rate(cell, link, power, slot.gains[user], False)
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
            power, rate = power_and_rate(cell, link, power, slot.gains[user], False)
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
        slot, outcome = slot_of(cell, states[row]), outcome_of(cell, outcomes[row])
        allocate_set(
            cell, tables_of(cell, link), contenders, actions[row], slot, weights[row], outcome
        )


def allocation_of(
    cell: Cell, link: Floats, slots: Slots, weights: Floats, actions: Integers
) -> Outcomes:
    """What legal set actions would send in a batch of slots, with a row of weights for each."""
    outcomes = np.zeros((len(actions), outcome_size(cell)))
    weights = np.ascontiguousarray(weights)
    _allocate_sets(cell, link, working_space(cell), actions, slots.values, weights, outcomes)
    return outcomes_of(cell, outcomes)


def backoffs_at(values: Any, n_backoffs: int) -> Any:
    """The indices of the back-offs that numbers from −1 to 1 stand for."""
    return np.int64((np.minimum(np.maximum(values, -1), 1) + 1) / 2 * (n_backoffs - 1) + 0.5)


backoff_at = formula(backoffs_at)


def backoff_values(backoffs: Integers, n_backoffs: int) -> NDArray[np.float32]:
    """The numbers from −1 to 1 that stand for these indices."""
    return (backoffs * (2 / max(n_backoffs - 1, 1)) - 1).astype(np.float32)


def claim_for(packets: float, deadline: int) -> float:
    """The claim that asks for exactly so many packets, with a margin against rounding."""
    if packets == 0:
        return -1.0
    return 1.0 if packets == deadline else (packets - 0.5) / deadline


_compiled_claim_for = formula(claim_for)


@kernel
def _write_claims(
    cell: Cell, users: Records, allocations: Floats, actions: NDArray[np.float32]
) -> None:
    n_users = cell.n_rt + cell.n_nrt
    for row in range(len(actions)):
        planned, time_left = outcome_of(cell, allocations[row]), cell.slot_duration
        for user in range(n_users):
            level = np.float32(2 * planned.power[user] / cell.max_power - 1)
            if _power_at(np.float64(level), cell.max_power) < planned.power[user]:
                level = np.nextafter(level, np.float32(1))
            time, claim = planned.airtime[user], -1.0
            if user < cell.n_rt:
                claim = _compiled_claim_for(planned.sent[user], users[user]["deadline"])
                time_left -= time
            elif time > 0:
                claim = min(time / time_left, 1.0)
            actions[row, user], actions[row, n_users + user] = level, claim


def as_claims(cell: Cell, users: Records, allocation: Outcomes) -> NDArray[np.float32]:
    """The power actions for an allocation. Levels are rounded up, so no packet takes longer."""
    actions = np.empty((len(allocation.values), 2 * len(users)), np.float32)
    _write_claims(cell, users, allocation.values, actions)
    return actions
