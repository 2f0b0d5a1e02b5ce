"""Lambert-Strict's decision for a batch of slots, and what that decision uses at fixed prices.

`weights` stand in for the queues Y, Q and X in a slot's objective. They are the queues themselves
for Lambert-Strict, and prices for the optimum and for PriceTracker.
"""

import warnings
from typing import NamedTuple

import numpy as np

from ..compiler import inlined, kernel, small_routine
from ..numerics.threads import over_rows
from ..records import Cell, Floats, Integers, Slots, slot_of
from ..step.contenders import Contenders, add_contender, working_space
from ..step.power import peak_power_of, power_price_of, rate_at, water_filling_power
from ..step.waiting import older_packets
from .branch_and_bound import find_best_set
from .enumeration import MAX_ENUMERATED, enumerate_sets
from .nrt_users import best_nrt_user

NO_PLANNING = np.empty((0, 0, 0))
_LONG_DEADLINE = 8


class Decisions(NamedTuple):
    actions: Integers  # how many packets each RT user sends, then the NRT user counted from 1
    sets: Integers  # how many sets the search evaluated


@small_routine
def _add_packets(
    cell: Cell,
    contenders: Contenders,
    slot: Slots,
    weights: Floats,
    urgency: Floats,
    row: int,
    floor: float,
) -> int:
    """Put the waiting packets among the contenders. Returns how many there are.

    A long queue is left out whole if time at the price `floor` already costs more than its debt.
    """
    count = 0
    for user in range(cell.n_rt):
        is_long = cell.longest_deadline > _LONG_DEADLINE
        if is_long and weights[user] * slot.peak_rates[user] < floor * cell.packet_size:
            continue
        older = older_packets(cell, slot, user)
        for age in range(cell.longest_deadline - 1, -1, -1):
            is_waiting = older[age - 1] if age else slot.arrivals[user]
            if age == 0 or is_waiting:  # new packets are too unpredictable for a branch
                add_contender(cell, contenders, count, slot, user)
                share = urgency[row, user, age] if len(urgency) else 1
                contenders[count]["debt"] = weights[user] * share
                count += (is_waiting > 0) & (slot.peak_rates[user] > 0)
    return count


@inlined
def _write_action(action: Integers, packets: Contenders, nrt_choice: int) -> None:
    for packet in packets:
        action[packet["user"]] += packet["best"]
    action[len(action) - 1] = nrt_choice


@kernel
def _decide(
    cell: Cell,
    contenders: Contenders,
    states: Floats,
    weights: Floats,
    urgency: Floats,
    actions: Integers,
    sets: Integers,
) -> float:
    worst_loss = 0.0
    for row in range(len(states)):
        slot, power_price = slot_of(cell, states[row]), power_price_of(weights[row], cell)
        choice, floor = best_nrt_user(slot, weights[row], power_price, cell)
        count = _add_packets(cell, contenders, slot, weights[row], urgency, row, floor)
        count, sets[row], loss = find_best_set(contenders, count, floor, power_price, cell)
        _write_action(actions[row], contenders[:count], choice)
        worst_loss = max(worst_loss, loss)
    return worst_loss


@kernel
def _decide_by_enumeration(
    cell: Cell, contenders: Contenders, pruned: bool, states: Floats, decisions: Decisions
) -> bool:
    for row in range(len(states)):
        slot = slot_of(cell, states[row])
        power_price = power_price_of(slot.queues, cell)
        choice, floor = best_nrt_user(slot, slot.queues, power_price, cell)
        count = _add_packets(cell, contenders, slot, slot.queues, NO_PLANNING, row, 0.0)
        decisions.sets[row] = enumerate_sets(contenders, count, floor, power_price, cell, pruned)
        if decisions.sets[row] > MAX_ENUMERATED:
            return False
        _write_action(decisions.actions[row], contenders[:count], choice)
    return True


@kernel
def _add_best_use(
    cell: Cell,
    contenders: Contenders,
    states: Floats,
    weights: Floats,
    group_size: int,
    totals: Floats,
) -> float:
    power_price, worst_loss = power_price_of(weights, cell), 0.0
    for row in range(len(states)):
        slot = slot_of(cell, states[row])
        choice, floor = best_nrt_user(slot, weights, power_price, cell)
        count = _add_packets(cell, contenders, slot, weights, NO_PLANNING, row, floor)
        count, _, loss = find_best_set(contenders, count, floor, power_price, cell)
        worst_loss = max(worst_loss, loss)

        use, time_left, energy = totals[row // group_size], cell.slot_duration, 0.0
        for packet in contenders[:count]:
            if packet["best"]:
                use[packet["user"]] += 1
                time_left -= packet["best_airtime"]
                energy += packet["best_power"] * packet["best_airtime"]
        if choice > 0 and time_left > 0:
            user = cell.n_rt + choice - 1
            gain = slot.gains[user]
            limit = peak_power_of(cell, gain, slot.peak_rates[user])
            power = water_filling_power(weights[user], gain, power_price, limit)
            use[user] += time_left * rate_at(power, gain) / cell.packet_size
            energy += power * time_left
        use[-1] += energy / cell.slot_duration
    return worst_loss


_has_warned = False


def _warn_once_of_loss(loss: float) -> None:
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


def _new_decisions(cell: Cell, n_slots: int) -> Decisions:
    return Decisions(np.zeros((n_slots, cell.n_rt + 1), np.int64), np.empty(n_slots, np.int64))


def decide(cell: Cell, slots: Slots, weights: Floats, urgency: Floats = NO_PLANNING) -> Decisions:
    """The choice that maximises Σ_served (Y − c·Pμ) + Σ_NRT μ·(Q·R − c·P) in each slot.

    `urgency` gives, by slot, RT user and age, the share of its user's Y that a packet is worth.
    Without it every packet is worth the whole of Y.
    """
    actions, sets = decisions = _new_decisions(cell, len(weights))
    states, weights = slots.values, np.ascontiguousarray(weights)

    def decide_rows(rows: slice) -> float:
        own = states[rows], weights[rows], urgency[rows], actions[rows], sets[rows]
        return _decide(cell, working_space(cell), *own)

    _warn_once_of_loss(max(over_rows(decide_rows, *slots.gains.shape)))
    return decisions


def decide_by_enumeration(cell: Cell, slots: Slots, pruned: bool) -> Decisions:
    """The same choice as `decide` makes with the queues as weights, by the paper's searches."""
    decisions = _new_decisions(cell, len(slots.values))
    if not _decide_by_enumeration(cell, working_space(cell), pruned, slots.values, decisions):
        raise ValueError(
            f"this slot leaves the search more than {MAX_ENUMERATED:,} sets; use the default search"
        )
    return decisions


def best_use(cell: Cell, slots: Slots, weights: Floats, group_size: int = 1) -> Floats:
    """Each user's packets, then the power, of the best choice at one row of `weights`.

    This is the optimum's inner loop, so it decides and allocates in one pass. The result has the
    sum over each group of slots. No thread splits a group, so no sum depends on the threads.
    """
    n_slots, n_users = slots.gains.shape
    totals = np.zeros((-(-n_slots // group_size), n_users + 1))

    def fill(groups: slice) -> float:
        first, end, _ = groups.indices(len(totals))
        states, space = slots.values[first * group_size : end * group_size], working_space(cell)
        return _add_best_use(cell, space, states, weights, group_size, totals[groups])

    _warn_once_of_loss(max(over_rows(fill, len(totals), group_size * n_users)))
    return totals
