"""Estimate the value of postponing a real-time (RT) packet, and the probability that one waits.

A received packet earns its user's price y, a Lagrange multiplier. For a packet with d slots left:

    V[d]     its expected earnings, less the cost of sending it; V[d]/y is called its "share"
    V[d−1]   the worth of keeping it, since it then enters the next slot with d − 1 slots left
    p[d]     the probability that such a packet is waiting
    surplus  the expected gain from sending it now instead of keeping it

V and p are averages over a sample of slots. Their tables have a row for each "state", an integer
that stands for one RT user and one class of its channel conditions. The column is the packet's
number of `spare` slots after the present one, d − 1. See docs/5-background/bounds.md, "Deadlines".

The functions read these fields of their arguments:

    waiting.rows         (slots, RT users) each user's state
    waiting.shares       the current table of V[d−1]/y, the worth of keeping a packet
    waiting.chances      the current table of p[d]
    demand.packet_costs  (slots, RT users, options) a packet's cost with each rate back-off option
    demand.use           (slots, RT users) a structured array; field "sent" is the mean packets sent
    reception.chances    a look-up table of the probability of reception with each option
    reception.rows       (slots, RT users) the row of that look-up table that applies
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
    # For averaging over all entries that have the same value in `states`: 1 / their number. The
    # weight is 0 where there is no such slot.
    weights: Floats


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
def _fill_shares(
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
                surplus_share = surplus / price if surplus > 0 else 0.0
                share = kept_share + surplus_share  # of having the packet in this slot
                # That is what it was worth to keep the packet one slot earlier, when it had one
                # more spare slot. Average it over all slots that follow the same earlier state.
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
    _fill_shares(reception, demand, rt_prices, waiting.rows, before, shares)
    return shares


@numba_kernel
def _carry_chances_forward(
    reception: Reception,
    demand: Demand,
    rt_prices: Floats,
    waiting: Waiting,
    more_urgent: Floats,
    after: Neighbours,
    new_p: Floats,
) -> None:
    """Fill `new_p`, the next estimate of p, by following a packet from its first slot to its last.

    On entry, `new_p` holds only the packets that have just arrived.
    `more_urgent[state, spare]` is the mean number of waiting packets with fewer spare slots.
    """
    for spare in range(new_p.shape[1] - 1, 0, -1):
        for slot in range(len(waiting.rows)):
            for user in range(len(rt_prices)):
                state = waiting.rows[slot, user]
                old_p = waiting.chances[state, spare]  # also the mean number of such packets
                mean_sent = demand.use[slot, user]["sent"]
                # More urgent packets go first, and use up that many of the user's transmissions.
                remaining_sends = mean_sent - more_urgent[state, spare]
                staying_chance = 1.0  # that a waiting packet is not received in this slot
                if remaining_sends > 0 and old_p > 0:
                    reception_chances = reception.chances[reception.rows[slot, user]]
                    worth = rt_prices[user] * (1 - waiting.shares[state, spare])
                    _, option = best_option(
                        reception_chances, demand.packet_costs[slot, user], worth
                    )
                    sending_chance = min(remaining_sends / old_p, 1.0)  # sends per waiting packet
                    staying_chance -= sending_chance * reception_chances[option]
                # A packet waits in the next slot if it waits now and stays. The chance that it
                # waits now is already in `new_p`, because `spare` counts down. The weight averages
                # over all slots that lead to the same next state.
                carried = after.weights[slot, user] * new_p[state, spare] * staying_chance
                next_state = after.states[slot, user]
                new_p[next_state, spare - 1] += carried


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
    `arriving` has the result's shape, and is p for new packets alone: each row has its user's
    arrival rate where d is that user's deadline, and 0 elsewhere.
    """
    new_p = arriving.copy()
    more_urgent = waiting.chances.cumsum(axis=1) - waiting.chances
    _carry_chances_forward(reception, demand, rt_prices, waiting, more_urgent, after, new_p)
    return np.maximum(new_p, _LEAST_CHANCE)
