"""Estimate the value of postponing a real-time (RT) packet, and the probability that one waits.

Both are averages over a sample of slots, computed separately for each "state": an integer that
classifies an RT user's situation in a slot. A packet earns its user's price y (a Lagrange
multiplier) if it is received. With d slots left, V[d] is its expected earnings less the cost of
sending it, and p[d] is the probability that such a packet waits. Its "surplus" is the expected gain
from sending it now instead of keeping it. See docs/5-background/bounds.md, "Deadlines".

In the tables, column k is for a packet with k spare slots: k more after the present one.
`reception` holds the probabilities of reception for each back-off (an "option"), `demand` the cost
and amount of what is sent in each slot, and `waiting` the current estimates of V/y and p, with each
user's state in `waiting.rows`.
"""

from typing import NamedTuple

import numpy as np

from ....numerics import Floats, Integers
from ....numerics.compiler import numba_kernel
from .mean_demand import Demand, Waiting
from .options import Reception, best_option

# A lower limit on p, so that the probability of sending, (packets sent)/p, is defined even for an
# age that no packet reaches.
_LEAST_CHANCE = 1e-9


@numba_kernel
def split_states_by_bin(values: Floats, edges: Floats, states: Integers) -> None:
    """Split each of `states` in place into substates, by the range in which a value lies.

    `values` and `states` have the shape (slots, users). `edges`, of the shape (users, ranges − 1),
    has the borders between each user's ranges.
    """
    n_ranges = edges.shape[1] + 1
    for slot in range(len(values)):
        for user in range(len(edges)):
            value = values[slot, user]
            n_edges_below = 0
            for edge in edges[user]:
                n_edges_below += edge < value
            states[slot, user] = states[slot, user] * n_ranges + n_edges_below


class Neighbours(NamedTuple):
    """Each RT user's state in the slot before or after, in the shape (slots, RT users)."""

    states: Integers  # has no meaning where there is no such slot
    weights: Floats  # averaging weights: 1/(entries with the same state), or 0 if no such slot


def neighbours_at(states: Integers, run_slots: int, offset: int) -> Neighbours:
    """The states in the slot before, for an `offset` of −1, or in the slot after, for 1.

    `states` has the shape (slots, RT users), and consists of independent runs of `run_slots`
    consecutive slots. If `run_slots` is 1, each slot is treated as its own neighbour.
    """
    has_neighbour = np.ones(states.shape, np.bool_)
    if run_slots > 1:
        states = np.roll(states, -offset, axis=0)
        slot_at_edge = 0 if offset < 0 else run_slots - 1
        has_neighbour[slot_at_edge::run_slots] = False
    count_by_state = np.bincount(states.ravel(), weights=has_neighbour.ravel())
    weights = has_neighbour / count_by_state.clip(min=1)[states]
    return Neighbours(states, weights)


@numba_kernel
def _add_shares(
    reception: Reception,
    demand: Demand,
    rt_prices: Floats,
    states: Integers,
    before: Neighbours,
    shares: Floats,
) -> None:
    """Fill the zeroed `shares`, V/y, by induction from a packet's last slot back to its first."""
    for spare in range(shares.shape[1] - 1):
        for slot in range(len(states)):
            for user in range(len(rt_prices)):
                price = rt_prices[user]
                kept_share = shares[states[slot, user], spare]
                reception_chances = reception.chances[reception.rows[slot, user]]
                worth = price * (1 - kept_share)  # y, less the worth of keeping the packet
                surplus, _ = best_option(reception_chances, demand.packet_costs[slot, user], worth)
                share = kept_share + surplus / price if surplus > 0 else kept_share
                # Accumulate the mean over all slots that follow the same earlier state.
                earlier_state = before.states[slot, user]
                shares[earlier_state, spare + 1] += before.weights[slot, user] * share


def kept_shares(
    reception: Reception, demand: Demand, rt_prices: Floats, waiting: Waiting, before: Neighbours
) -> Floats:
    """The worth of keeping a packet, as a share of y: V[0]/y to V[D]/y for each state.

    V[d] is the mean of V[d−1] + the best surplus in the next slot, and V[0] is 0. The result has
    the shape (states, D + 1), where D is the longest deadline.
    """
    n_states, longest_deadline = waiting.shares.shape
    shares = np.zeros((n_states, longest_deadline + 1))
    _add_shares(reception, demand, rt_prices, waiting.rows, before, shares)
    return shares


@numba_kernel
def _add_chances(
    reception: Reception,
    demand: Demand,
    rt_prices: Floats,
    waiting: Waiting,
    more_urgent: Floats,
    after: Neighbours,
    chances: Floats,
) -> None:
    """Carry the `chances` of waiting forward, from a packet's first slot to its last.

    `more_urgent` has, by state and column, the mean number of packets with fewer slots left.
    """
    for spare in range(chances.shape[1] - 1, 0, -1):
        for slot in range(len(waiting.rows)):
            for user in range(len(rt_prices)):
                state = waiting.rows[slot, user]
                # The most urgent packets are sent first, so only the rest can be from this column.
                mean_sent = demand.use[slot, user]["sent"]
                remaining_sends = mean_sent - more_urgent[state, spare]
                staying_chance = 1.0
                if remaining_sends > 0 and waiting.chances[state, spare] > 0:
                    reception_chances = reception.chances[reception.rows[slot, user]]
                    worth = rt_prices[user] * (1 - waiting.shares[state, spare])
                    _, option = best_option(
                        reception_chances, demand.packet_costs[slot, user], worth
                    )
                    sending_chance = min(remaining_sends / waiting.chances[state, spare], 1.0)
                    staying_chance -= sending_chance * reception_chances[option]
                carried = after.weights[slot, user] * chances[state, spare] * staying_chance
                next_state = after.states[slot, user]
                chances[next_state, spare - 1] += carried


def waiting_chances(
    reception: Reception,
    demand: Demand,
    rt_prices: Floats,
    waiting: Waiting,
    after: Neighbours,
    arriving: Floats,
) -> Floats:
    """The chance that a packet waits, in the shape (states, longest deadline).

    p[d−1] is the mean of p[d]·(1 − the chance of reception) in the slot before.
    `arriving` has the arrival rate in the column of each state's deadline, and 0 elsewhere.
    """
    chances = arriving.copy()
    more_urgent = waiting.chances.cumsum(axis=1) - waiting.chances
    _add_chances(reception, demand, rt_prices, waiting, more_urgent, after, chances)
    return np.maximum(chances, _LEAST_CHANCE)
