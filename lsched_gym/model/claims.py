"""The action of the power environment: a level for each user, then a claim for each."""

import numpy as np
from numpy.typing import NDArray

from .allocation import drop_until_fitting
from .cell import (
    Cell,
    Contenders,
    Floats,
    Schedule,
    Sending,
    Slot,
    Slots,
    add_contender,
    deadline_of,
    read_cell,
)
from .compiler import formula, inlined, kernel
from .encoding import gains_of
from .power import rate_at
from .schedule import write_rt_users
from .waiting import count_waiting


@formula
def _clipped(value: float) -> float:
    return min(max(value, -1.0), 1.0)


@formula
def _power_at(level: float, max_power: float) -> float:
    """P = Pmax·(level + 1)/2."""
    return max_power * (_clipped(level) + 1) / 2


@inlined
def schedule_claims(
    cell: Cell,
    constants: Floats,
    contenders: Contenders,
    action: Floats,
    slot: Slot,
    sending: Sending,
) -> None:
    """RT packets get L/R in order of claim, and NRT users their shares of the time left.

    A user's k-th oldest packet has the claim `claim·D − (k − 1)`.
    """
    arrivals, gains, peak_rates, _, older = slot
    _, power, airtime = sending
    n_users = cell.n_rt + cell.n_nrt
    levels, claims = action[:n_users], action[n_users:]
    count = 0
    for user in range(cell.n_rt):
        chosen_power = _power_at(levels[user], cell.max_power)
        time = cell.packet_size / rate_at(chosen_power, gains[user])
        first_claim = _clipped(claims[user]) * deadline_of(constants, cell, user)
        for ahead in range(count_waiting(cell, arrivals, older, user)):
            add_contender(contenders, count, user, gains[user], peak_rates[user])
            contender = contenders[count]
            contender["power"], contender["airtime"] = chosen_power, time
            contender["priority"] = first_claim - ahead
            count += (first_claim > ahead) & (time <= cell.slot_duration)
    count = drop_until_fitting(contenders, count, cell.slot_duration)
    time_left = cell.slot_duration - write_rt_users(contenders[:count], sending)

    shares = 0.0
    for user in range(cell.n_rt, n_users):
        shares += max(_clipped(claims[user]), 0.0)
    for user in range(cell.n_rt, n_users):
        time = time_left * max(_clipped(claims[user]), 0.0) / max(shares, 1.0)
        chosen_power = _power_at(levels[user], cell.max_power)
        if time > 0 and chosen_power > 0:
            power[user], airtime[user] = chosen_power, time


def claim_for(packets: float, deadline: int) -> float:
    """A claim that asks for just so many packets, however it is rounded."""
    if packets == 0:
        return -1.0
    return 1.0 if packets == deadline else (packets - 0.5) / deadline


_compiled_claim_for = formula(claim_for)


@kernel
def _write_claims(constants: Floats, plan: Schedule, actions: NDArray[np.float32]) -> None:
    cell = read_cell(constants)
    served, power, airtime = plan
    n_users = cell.n_rt + cell.n_nrt
    for row in range(len(actions)):
        time_left = cell.slot_duration
        for user in range(n_users):
            level = np.float32(2 * power[row, user] / cell.max_power - 1)
            if _power_at(np.float64(level), cell.max_power) < power[row, user]:
                level = np.nextafter(level, np.float32(1))
            time, claim = airtime[row, user], -1.0
            if user < cell.n_rt:
                claim = _compiled_claim_for(served[row, user], deadline_of(constants, cell, user))
                time_left -= time
            elif time > 0:
                claim = min(time / time_left, 1.0)
            actions[row, user], actions[row, n_users + user] = level, claim


def as_claims(constants: Floats, plan: Schedule) -> NDArray[np.float32]:
    """The actions that ask for a schedule. Levels are rounded up, so no packet takes longer."""
    actions = np.empty((len(plan.power), 2 * plan.power.shape[1]), np.float32)
    _write_claims(constants, plan, actions)
    return actions


def at_worst(slots: Slots, max_power: float) -> Slots:
    """The slots with the lowest gains that their float32 observations allow.

    A schedule that fills the slot on these still fits on the true ones.
    """
    peak_rates = np.nextafter(slots.peak_rates.astype(np.float32), 0).astype(np.float64)
    return slots._replace(gains=gains_of(peak_rates, max_power), peak_rates=peak_rates)
