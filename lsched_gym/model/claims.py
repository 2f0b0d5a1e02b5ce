"""The action of the power environment: a level for each user, then a claim for each."""

import numpy as np
from numpy.typing import NDArray

from .allocation import drop_until_fitting
from .cell import Cell, Contenders, Floats, Slot, Slots, read_cell
from .compiler import formula, kernel
from .encoding import gains_of
from .power import rate_at
from .schedule import write_rt_users


@formula
def _clipped(value: float) -> float:
    return min(max(value, -1.0), 1.0)


@formula
def _power_at(level: float, max_power: float) -> float:
    """P = Pmax·(level + 1)/2."""
    return max_power * (_clipped(level) + 1) / 2


@formula
def schedule_claims(
    cell: Cell, contenders: Contenders, action: Floats, slot: Slot, power: Floats, airtime: Floats
) -> None:
    """RT users get L/R in order of claim, and NRT users their shares of the time left."""
    arrivals, gains, _, _ = slot
    n_users = cell.n_rt + cell.n_nrt
    levels, claims = action[:n_users], action[n_users:]
    count = 0
    for user in range(cell.n_rt):
        contender = contenders[count]
        contender["user"], contender["priority"] = user, _clipped(claims[user])
        contender["power"] = _power_at(levels[user], cell.max_power)
        contender["airtime"] = cell.packet_size / rate_at(contender["power"], gains[user])
        count += arrivals[user] & (claims[user] > 0) & (contender["airtime"] <= cell.slot_duration)
    count = drop_until_fitting(contenders, count, cell.slot_duration)
    time_left = cell.slot_duration - write_rt_users(contenders[:count], power, airtime)

    shares = 0.0
    for user in range(cell.n_rt, n_users):
        shares += max(_clipped(claims[user]), 0.0)
    for user in range(cell.n_rt, n_users):
        time = time_left * max(_clipped(claims[user]), 0.0) / max(shares, 1.0)
        chosen_power = _power_at(levels[user], cell.max_power)
        if time > 0 and chosen_power > 0:
            power[user], airtime[user] = chosen_power, time


@kernel
def _write_claims(
    constants: Floats, power: Floats, airtime: Floats, actions: NDArray[np.float32]
) -> None:
    cell = read_cell(constants)
    n_users = cell.n_rt + cell.n_nrt
    for row in range(len(actions)):
        time_left = cell.slot_duration
        for user in range(n_users):
            level = np.float32(2 * power[row, user] / cell.max_power - 1)
            if _power_at(np.float64(level), cell.max_power) < power[row, user]:
                level = np.nextafter(level, np.float32(1))
            time, claim = airtime[row, user], -1.0
            if time > 0:
                claim = 1.0 if user < cell.n_rt else min(time / time_left, 1.0)
            time_left -= time if user < cell.n_rt else 0.0
            actions[row, user], actions[row, n_users + user] = level, claim


def as_claims(constants: Floats, power: Floats, airtime: Floats) -> NDArray[np.float32]:
    """The actions that ask for a schedule. Levels are rounded up, so no packet takes longer."""
    actions = np.empty((len(power), 2 * power.shape[1]), np.float32)
    _write_claims(constants, power, airtime, actions)
    return actions


def at_worst(slots: Slots, max_power: float) -> Slots:
    """The slots with the lowest gains that their float32 observations allow.

    A schedule that fills the slot on these still fits on the true ones.
    """
    peak_rates = np.nextafter(slots.peak_rates.astype(np.float32), 0).astype(np.float64)
    return slots._replace(gains=gains_of(peak_rates, max_power), peak_rates=peak_rates)
