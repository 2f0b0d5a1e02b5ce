"""The decision of Lambert-Strict, the paper's scheduler, for a batch of slots.

The scheduler takes two steps (docs/5-background/lambert-strict.md, "The policy"):

1. It chooses the non-real-time (NRT) user that adds the most to the objective per unit of airtime.
   That user gets all unused time, so a unit of time is worth at least what this user would earn
   with it. This amount is `min_time_price`.
2. It chooses the best set of real-time (RT) packets among the candidates, called `contenders`. A
   packet earns its user's weight, and costs its airtime and its energy, each times its price.

`weights` are the coefficients of the slot's objective: Y (the "debt") for each RT user, Q for each
NRT user, and X for the power. Lambert-Strict uses its queues as the weights, while the optimum and
the PriceTracker agent use Lagrange multipliers (prices).

A user's "assumed" gain is its reported gain, lowered by any safety margin, and its assumed rate is
the highest rate that this gain supports. `working_space` returns the calling thread's scratch array
for the contenders.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np

from ....errors import InputValueError
from ....numerics import Floats, Integers
from ....numerics.compiler import numba_inlined, numba_kernel, numba_small_helper
from ....numerics.threads import split_over_threads
from ..contenders import Contenders, add_contender, working_space
from ..power import (
    lambert_power,
    packet_cost,
    peak_power_of,
    power_price_of,
    price_ratio_of,
    rate_at,
    water_filling_power,
)
from ..records import Constants, SlotState, slot_state_of
from ..waiting import older_packets
from .branch_and_bound import find_best_set
from .enumeration import MAX_ENUMERATED, enumerate_sets
from .nrt_users import best_nrt_user

# A packet's *urgency* is the share of its user's Y that it earns, given as (slots, RT users, ages).
# This empty array stands for an urgency of 1 everywhere.
NO_URGENCY = np.empty((0, 0, 0))

# The mean share of the objective that `best_use` may lose to searches that stop early. The optimum
# itself is not much more accurate than this.
_MAX_MEAN_LOSS = 1e-3
_has_warned = False


class Decisions(NamedTuple):
    """The choices for a batch of slots."""

    # (slots, n_rt + 1) the number of packets for each RT user, then the chosen NRT user. NRT users
    # are counted from 1, and 0 means none.
    actions: Integers
    sets: Integers  # (slots,) how many sets the search evaluated


class _Transmission(NamedTuple):
    """The power, airtime and cost of sending one of a user's packets."""

    power: float
    airtime: float
    cost: float


@numba_small_helper
def _add_packets(
    constants: Constants,
    contenders: Contenders,
    count: int,
    slot: SlotState,
    user: int,
    debt: float,
    urgency: Floats,
    row: int,
    sending: _Transmission,
) -> int:
    """Add a user's waiting packets whose value exceeds their cost, oldest first.

    They are appended after the first `count` contenders, and the new count is returned. A packet's
    value is its user's `debt`. If urgencies are given, the debt is weighted by the packet's entry
    of `urgency[row]`.

    A contender's field "best" says whether it is in the best set found so far, and "best_power" and
    "best_airtime" say how it is sent there. The search's first guess is to send all contenders.
    """
    older = older_packets(constants, slot, user)  # older[0] is 1 if a packet of age 1 waits, etc.
    for age in range(constants.longest_deadline - 1, -1, -1):
        weighted_debt = debt * urgency[row, user, age] if len(urgency) else debt
        add_contender(constants, contenders, count, slot, user)  # fills in `contenders[count]`
        packet = contenders[count]
        packet["debt"] = weighted_debt
        packet["best"] = True
        packet["best_power"] = sending.power
        packet["best_airtime"] = sending.airtime
        waiting_flag = slot.arrivals[user] if age == 0 else older[age - 1]
        is_kept = (waiting_flag > 0) & (weighted_debt > sending.cost)
        # A record that is not kept is overwritten by the next. This is faster than an `if`, whose
        # outcome the processor could not predict.
        count += is_kept
    return count


@numba_small_helper
def _add_worthwhile_packets(
    constants: Constants,
    contenders: Contenders,
    slot: SlotState,
    weights: Floats,
    urgency: Floats,
    row: int,
    min_time_price: float,
) -> int:
    """Add the packets whose value exceeds their cost at the lowest price of time.

    The cost rises with the price of time, so no other packet can be in the best set. A packet that
    alone would overrun the slot at peak power is also left out. Returns the number added.
    """
    power_price = power_price_of(weights, constants)
    price_ratio = price_ratio_of(min_time_price, power_price)  # their quotient; ∞ if power is free
    count = 0
    for user in range(constants.n_rt):
        gain = slot.assumed_gains[user]
        peak_rate = slot.assumed_rates[user]
        peak_power = peak_power_of(constants, gain, peak_rate)
        power, rate = lambert_power(price_ratio, gain, peak_rate, peak_power)
        airtime = constants.packet_size / rate
        cost = packet_cost(min_time_price, power_price, power, airtime)
        debt = weights[user]
        if debt > cost:
            shortest_airtime = constants.packet_size / peak_rate
            if shortest_airtime <= constants.slot_duration:
                sending = _Transmission(power, airtime, cost)
                count = _add_packets(
                    constants, contenders, count, slot, user, debt, urgency, row, sending
                )
    return count


@numba_inlined
def _write_action(action: Integers, packets: Contenders, nrt_choice: int) -> None:
    """Count each user's packets in the best set into a zeroed action, and append `nrt_choice`."""
    for packet in packets:
        action[packet["user"]] += packet["best"]
    action[len(action) - 1] = nrt_choice


@numba_kernel
def _decide(
    constants: Constants,
    contenders: Contenders,
    states: Floats,
    weights: Floats,
    urgency: Floats,
    actions: Integers,
    set_counts: Integers,
) -> float:
    """Write `actions` and `set_counts`, and return the largest possible loss in any slot.

    The loss is a share of the slot's objective, and is 0 unless the search stopped early.
    """
    worst_loss = 0.0
    for row in range(len(states)):
        slot = slot_state_of(constants, states[row])
        power_price = power_price_of(weights[row], constants)
        nrt_choice, min_time_price = best_nrt_user(slot, weights[row], power_price, constants)
        count = _add_worthwhile_packets(
            constants, contenders, slot, weights[row], urgency, row, min_time_price
        )
        n_sets, loss = find_best_set(contenders, count, min_time_price, power_price, constants)
        set_counts[row] = n_sets
        _write_action(actions[row], contenders[:count], nrt_choice)
        worst_loss = max(worst_loss, loss)
    return worst_loss


@numba_kernel
def _decide_by_enumeration(
    constants: Constants, contenders: Contenders, pruned: bool, states: Floats, decisions: Decisions
) -> bool:
    """Write the `decisions`. Returns False if a slot has too many sets to enumerate."""
    no_cost = _Transmission(0.0, 0.0, -np.inf)  # so that every waiting packet contends
    for row in range(len(states)):
        slot = slot_state_of(constants, states[row])
        power_price = power_price_of(slot.queues, constants)
        nrt_choice, min_time_price = best_nrt_user(slot, slot.queues, power_price, constants)
        count = 0
        for user in range(constants.n_rt):
            if slot.assumed_rates[user] > 0:
                debt = slot.queues[user]
                count = _add_packets(
                    constants, contenders, count, slot, user, debt, NO_URGENCY, row, no_cost
                )
        decisions.sets[row] = enumerate_sets(
            contenders, count, min_time_price, power_price, constants, pruned
        )
        if decisions.sets[row] > MAX_ENUMERATED:
            return False
        _write_action(decisions.actions[row], contenders[:count], nrt_choice)
    return True


@numba_kernel
def _add_best_use(
    constants: Constants,
    contenders: Contenders,
    states: Floats,
    weights: Floats,
    group_size: int,
    totals: Floats,
) -> float:
    """Add the packets and the power of each slot's best choice to its group's row of `totals`.

    Returns the sum of the shares of each slot's objective that the search may have lost.
    """
    power_price = power_price_of(weights, constants)
    total_loss = 0.0
    for row in range(len(states)):
        slot = slot_state_of(constants, states[row])
        nrt_choice, min_time_price = best_nrt_user(slot, weights, power_price, constants)
        count = _add_worthwhile_packets(
            constants, contenders, slot, weights, NO_URGENCY, row, min_time_price
        )
        _, loss = find_best_set(contenders, count, min_time_price, power_price, constants)
        total_loss += loss

        group_totals = totals[row // group_size]  # a view: each user's packets, then the power
        time_left = constants.slot_duration
        energy = 0.0
        for packet in contenders[:count]:
            if packet["best"]:
                group_totals[packet["user"]] += 1
                time_left -= packet["best_airtime"]
                energy += packet["best_power"] * packet["best_airtime"]

        if nrt_choice > 0 and time_left > 0:
            user = constants.n_rt + nrt_choice - 1  # `nrt_choice` counts from 1
            gain = slot.assumed_gains[user]
            peak_power = peak_power_of(constants, gain, slot.assumed_rates[user])
            power = water_filling_power(weights[user], gain, power_price, peak_power)
            group_totals[user] += time_left * rate_at(power, gain) / constants.packet_size
            energy += power * time_left
        group_totals[-1] += energy / constants.slot_duration  # the slot's mean power
    return total_loss


def _warn_once_of_loss(loss: float) -> None:
    """Warn, once per process, that a search stopped early and may have missed the best set."""
    global _has_warned
    if loss > 0 and not _has_warned:
        _has_warned = True
        warnings.warn(
            "The search for the best RT set reached its budget of sets and returned the best that "
            f"it had found, which loses at most {100 * loss:.2g}% of that slot's objective. "
            "Later slots that do so are not reported.",
            RuntimeWarning,
            stacklevel=4,
        )


def _new_decisions(constants: Constants, n_slots: int) -> Decisions:
    actions = np.zeros((n_slots, constants.n_rt + 1), np.int64)
    set_counts = np.empty(n_slots, np.int64)
    return Decisions(actions, set_counts)


def decide(
    constants: Constants, slots: SlotState, weights: Floats, urgency: Floats = NO_URGENCY
) -> Decisions:
    """Choose the RT packets and the NRT user that earn the most in each slot.

    Let P be a transmission's power, μ its airtime and R its rate. Its energy P·μ has the price
    c = X/T, where T is the duration of a slot. Then

        each RT packet earns  Y − c·P·μ,
        the NRT user earns    Q·R·μ − c·P·μ.

    Args:
        constants: the scenario's constants.
        slots: a batch of states.
        weights: (slots, users + 1) the weights Y, Q and X in each slot.
        urgency: (slots, RT users, ages) the share of its user's Y that each packet is worth.
            Without it every packet is worth the whole of Y.

    Warns:
        RuntimeWarning: once in a process, if the search runs out of its budget of sets.
    """
    decisions = _new_decisions(constants, len(weights))
    weights = np.ascontiguousarray(weights)

    def decide_rows(rows: slice) -> float:
        return _decide(
            constants,
            working_space(constants),
            slots.values[rows],
            weights[rows],
            urgency[rows],
            decisions.actions[rows],
            decisions.sets[rows],
        )

    n_slots, n_users = slots.assumed_gains.shape
    losses = split_over_threads(decide_rows, n_slots, n_users)
    _warn_once_of_loss(max(losses))
    return decisions


def decide_by_enumeration(constants: Constants, slots: SlotState, pruned: bool) -> Decisions:
    """The same choice as `decide` makes with the queues as weights, by the paper's searches.

    These try every set of RT packets. With `pruned`, they skip the sets that serve a packet but
    not one with a larger Y and a better gain (the paper's Theorem 3).

    Raises:
        InputValueError: if a slot has more than `MAX_ENUMERATED` such sets.
    """
    decisions = _new_decisions(constants, len(slots.values))
    contenders = working_space(constants)
    has_finished = _decide_by_enumeration(constants, contenders, pruned, slots.values, decisions)
    if not has_finished:
        raise InputValueError(
            f"this slot leaves the search more than {MAX_ENUMERATED:,} sets; use the default search"
        )
    return decisions


def best_use(
    constants: Constants, slots: SlotState, weights: Floats, group_size: int = 1
) -> Floats:
    """Make the best choice in each slot at fixed `weights`, and sum the packets and the power.

    The slots are summed in groups of `group_size`. The result has the shape (groups, users + 1):
    the packets sent to each user, then the power used. Each group is summed by one thread, so the
    result does not depend on the number of threads.

    This is the inner loop of the search for the optimum, so it decides and allocates in one pass.

    Raises:
        InputValueError: if the search's budget of sets may lose too much of the objective.
    """
    n_slots, n_users = slots.assumed_gains.shape
    n_groups = math.ceil(n_slots / group_size)
    totals = np.zeros((n_groups, n_users + 1))

    def add_groups(groups: slice) -> float:
        first, end, _ = groups.indices(n_groups)
        states = slots.values[first * group_size : end * group_size]
        return _add_best_use(
            constants, working_space(constants), states, weights, group_size, totals[groups]
        )

    total_loss = sum(split_over_threads(add_groups, n_groups, group_size * n_users))
    if total_loss > _MAX_MEAN_LOSS * n_slots:
        raise InputValueError(
            "the optimum of this scenario cannot be found: the search for the best RT set runs out "
            f"of its budget, and may lose {total_loss / n_slots:.2%} of the objective. Lower n_rt, "
            "or measure without a score, with --no-bound."
        )
    return totals
