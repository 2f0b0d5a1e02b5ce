"""The steps that simple schedulers share."""

import numpy as np

from lsched_gym import Scenario
from lsched_gym.model.cell import Floats, Integers
from lsched_gym.observation import State


def set_action(rt_packets: Integers, nrt_user: Integers) -> Integers:
    return np.column_stack([rt_packets, nrt_user])


def waiting_packets(now: State) -> Integers:
    packets: Integers = now.rt_waiting.sum(axis=2)
    return packets


def in_debt(now: State) -> Integers:
    """The waiting packets of the users in debt."""
    # A debt that is paid off can leave a rounding error: 0.9 less nine times 0.1 is not 0.
    return waiting_packets(now) * (now.rt_debt > 1e-9)


def largest(values: Floats) -> Integers:
    """The NRT user with the largest value, counted from 1; 0 if there is no user."""
    users: Integers = np.column_stack([np.full(len(values), -np.inf), values]).argmax(axis=1)
    return users


def in_order_while_they_fit(
    now: State, peak_rates: Floats, keys: tuple[Floats, ...], scenario: Scenario
) -> Integers:
    """Each RT user's packets, when they are taken at peak power until the slot is full.

    `keys` are by user and age. The lowest of the first goes first, and the others break ties.
    """
    waiting = now.rt_waiting
    with np.errstate(divide="ignore"):
        airtime = scenario.packet_size / peak_rates[:, : scenario.n_rt, None]
    flat = len(waiting), waiting[:1].size
    needs = np.where(waiting & (airtime <= scenario.slot_duration), airtime, 0).reshape(flat)
    order = np.lexsort([np.broadcast_to(key, waiting.shape).reshape(flat) for key in keys[::-1]])
    ends = np.empty(flat)
    np.put_along_axis(ends, order, np.take_along_axis(needs, order, 1).cumsum(axis=1), 1)
    fits = (needs > 0) & (ends <= scenario.slot_duration)
    packets: Integers = fits.reshape(waiting.shape).sum(axis=2)
    return packets
