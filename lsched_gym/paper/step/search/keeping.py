"""The worth of keeping a packet, and the chance that one waits, as means over a sample of slots.

Each RT user is in some state in each slot, and the means are taken for each state.
"""

from typing import NamedTuple

import numpy as np

from ....numerics import Floats, Integers
from ....numerics.compiler import kernel
from .mean_demand import Demand, Waiting
from .options import Reception, best_option

_LEAST_CHANCE = 1e-9  # so that a packet that never waits so long still has a chance of being sent


@kernel
def add_ranges(values: Floats, edges: Floats, states: Integers) -> None:
    """Split each slot's and user's state by which of that user's ranges its value is in."""
    for row in range(len(values)):
        for user in range(len(edges)):
            value, below = values[row, user], 0
            for edge in edges[user]:
                below += edge < value
            states[row, user] = states[row, user] * (edges.shape[1] + 1) + below


class Neighbours(NamedTuple):
    """By slot and RT user, its state in the slot before or after."""

    states: Integers  # 0 where there is no such slot
    weights: Floats  # 1 over the number of entries with that state; 0 where there is no slot


def neighbours_at(states: Integers, run_slots: int, offset: int) -> Neighbours:
    """The states so many slots on. In runs of one slot the states never change."""
    is_there = np.ones(states.shape, np.bool_)
    if run_slots > 1:
        states = np.roll(states, -offset, axis=0)
        is_there[(0 if offset < 0 else run_slots - 1) :: run_slots] = False
    counts = np.bincount(states.ravel(), is_there.ravel())
    return Neighbours(states, is_there / counts.clip(min=1)[states])


@kernel
def _add_shares(
    reception: Reception,
    demand: Demand,
    rt_prices: Floats,
    states: Integers,
    before: Neighbours,
    shares: Floats,
) -> None:
    for left in range(shares.shape[1] - 1):
        for row in range(len(states)):
            for user in range(len(rt_prices)):
                kept, price = shares[states[row, user], left], rt_prices[user]
                chances = reception.chances[reception.rows[row, user]]
                surplus, _ = best_option(chances, demand.packets[row, user], price * (1 - kept))
                share = kept + surplus / price if surplus > 0 else kept
                shares[before.states[row, user], left + 1] += before.weights[row, user] * share


def kept_shares(
    reception: Reception, demand: Demand, rt_prices: Floats, waiting: Waiting, before: Neighbours
) -> Floats:
    """V[0]/y to V[D]/y by state: V[d] is the mean of V[d−1] + the best surplus in the next slot."""
    shares = np.zeros((len(waiting.shares), waiting.shares.shape[1] + 1))
    _add_shares(reception, demand, rt_prices, waiting.rows, before, shares)
    return shares


@kernel
def _add_chances(
    reception: Reception,
    demand: Demand,
    rt_prices: Floats,
    waiting: Waiting,
    more_urgent: Floats,
    after: Neighbours,
    chances: Floats,
) -> None:
    for left in range(chances.shape[1] - 1, 0, -1):
        for row in range(len(waiting.rows)):
            for user in range(len(rt_prices)):
                state, staying = waiting.rows[row, user], 1.0
                # Packets are sent in order of slots left, so their mean number says which ones are.
                sent = demand.use[row, user]["sent"] - more_urgent[state, left]
                if sent > 0 and waiting.chances[state, left] > 0:
                    received = reception.chances[reception.rows[row, user]]
                    worth = rt_prices[user] * (1 - waiting.shares[state, left])
                    _, option = best_option(received, demand.packets[row, user], worth)
                    staying -= min(sent / waiting.chances[state, left], 1.0) * received[option]
                stays = after.weights[row, user] * chances[state, left] * staying
                chances[after.states[row, user], left - 1] += stays


def waiting_chances(
    reception: Reception,
    demand: Demand,
    rt_prices: Floats,
    waiting: Waiting,
    after: Neighbours,
    arriving: Floats,
) -> Floats:
    """p[d−1] by state: the mean of p[d]·(1 − the chance of reception) in the slot before.

    `arriving` has the arrival rate in the column of each state's deadline, and 0 elsewhere.
    """
    chances, more_urgent = arriving.copy(), waiting.chances.cumsum(axis=1) - waiting.chances
    _add_chances(reception, demand, rt_prices, waiting, more_urgent, after, chances)
    return np.maximum(chances, _LEAST_CHANCE)
