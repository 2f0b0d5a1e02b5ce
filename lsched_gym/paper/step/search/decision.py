"""Lambert-Strict's decision for a batch of slots, and what that decision uses at fixed prices.

`weights` stand in for the queues Y, Q and X in a slot's objective. They are the queues themselves
for Lambert-Strict, and prices for the optimum and for PriceTracker.
"""

import warnings
from typing import NamedTuple

import numpy as np

from ....errors import InputError
from ....numerics import Floats, Integers
from ....numerics.compiler import inlined, kernel, small_routine
from ....numerics.threads import over_rows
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
from ..records import Cell, Slots, slots_of
from ..waiting import older_packets
from .branch_and_bound import find_best_set
from .enumeration import MAX_ENUMERATED, enumerate_sets
from .nrt_users import best_nrt_user

NO_PLANNING = np.empty((0, 0, 0))


class Decisions(NamedTuple):
    actions: Integers  # how many packets each RT user sends, then the NRT user counted from 1
    sets: Integers  # how many sets the search evaluated


class _Sending(NamedTuple):
    """What one of a user's packets takes."""

    power: float
    airtime: float
    cost: float


@small_routine
def _add_packets(
    cell: Cell,
    contenders: Contenders,
    count: int,
    slot: Slots,
    user: int,
    debt: float,
    urgency: Floats,
    row: int,
    sending: _Sending,
) -> int:
    """Add a user's waiting packets that are worth more than their cost. Returns the new count."""
    older = older_packets(cell, slot, user)
    for age in range(cell.longest_deadline - 1, -1, -1):
        worth = debt * urgency[row, user, age] if len(urgency) else debt
        add_contender(cell, contenders, count, slot, user)
        packet = contenders[count]
        packet["debt"], packet["best"] = worth, True
        packet["best_power"], packet["best_airtime"] = sending.power, sending.airtime
        # Counting the packet or not is quicker than a branch, which could not be predicted.
        is_waiting = (older[age - 1] if age else slot.arrivals[user]) > 0
        count += is_waiting & (worth > sending.cost)
    return count


@small_routine
def _add_worthwhile_packets(
    cell: Cell,
    contenders: Contenders,
    slot: Slots,
    weights: Floats,
    urgency: Floats,
    row: int,
    floor: float,
) -> int:
    """Add the packets that are worth their cost at the price `floor`, with their power at it.

    Cost rises with the price of time, so the others are never sent. Returns how many there are.
    """
    count, power_price = 0, power_price_of(weights, cell)
    price_ratio = price_ratio_of(floor, power_price)
    for user in range(cell.n_rt):
        gain, peak_rate = slot.assumed_gains[user], slot.assumed_rates[user]
        limit = peak_power_of(cell, gain, peak_rate)
        power, rate = lambert_power(price_ratio, gain, peak_rate, limit)
        airtime, debt = cell.packet_size / rate, weights[user]
        sending = _Sending(power, airtime, packet_cost(floor, power_price, power, airtime))
        if debt > sending.cost and cell.packet_size / peak_rate <= cell.slot_duration:
            count = _add_packets(cell, contenders, count, slot, user, debt, urgency, row, sending)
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
        slot, power_price = slots_of(cell, states[row]), power_price_of(weights[row], cell)
        choice, floor = best_nrt_user(slot, weights[row], power_price, cell)
        count = _add_worthwhile_packets(cell, contenders, slot, weights[row], urgency, row, floor)
        sets[row], loss = find_best_set(contenders, count, floor, power_price, cell)
        _write_action(actions[row], contenders[:count], choice)
        worst_loss = max(worst_loss, loss)
    return worst_loss


@kernel
def _decide_by_enumeration(
    cell: Cell, contenders: Contenders, pruned: bool, states: Floats, decisions: Decisions
) -> bool:
    for row in range(len(states)):
        slot = slots_of(cell, states[row])
        power_price = power_price_of(slot.queues, cell)
        choice, floor = best_nrt_user(slot, slot.queues, power_price, cell)
        count = 0
        for user in range(cell.n_rt):
            if slot.assumed_rates[user] > 0:
                debt, free = slot.queues[user], _Sending(0.0, 0.0, -np.inf)
                count = _add_packets(
                    cell, contenders, count, slot, user, debt, NO_PLANNING, row, free
                )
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
    """Returns the sum of the shares of each slot's objective that the search may have lost."""
    power_price = power_price_of(weights, cell)
    total_loss = 0.0
    for row in range(len(states)):
        slot = slots_of(cell, states[row])
        choice, floor = best_nrt_user(slot, weights, power_price, cell)
        count = _add_worthwhile_packets(cell, contenders, slot, weights, NO_PLANNING, row, floor)
        _, loss = find_best_set(contenders, count, floor, power_price, cell)
        total_loss += loss

        use, time_left, energy = totals[row // group_size], cell.slot_duration, 0.0
        for packet in contenders[:count]:
            if packet["best"]:
                use[packet["user"]] += 1
                time_left -= packet["best_airtime"]
                energy += packet["best_power"] * packet["best_airtime"]
        if choice > 0 and time_left > 0:
            user = cell.n_rt + choice - 1
            gain = slot.assumed_gains[user]
            limit = peak_power_of(cell, gain, slot.assumed_rates[user])
            power = water_filling_power(weights[user], gain, power_price, limit)
            use[user] += time_left * rate_at(power, gain) / cell.packet_size
            energy += power * time_left
        use[-1] += energy / cell.slot_duration
    return total_loss


_MAX_MEAN_LOSS = 1e-3  # of the objective; the optimum is not known much better than that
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

    _warn_once_of_loss(max(over_rows(decide_rows, *slots.assumed_gains.shape)))
    return decisions


def decide_by_enumeration(cell: Cell, slots: Slots, pruned: bool) -> Decisions:
    """The same choice as `decide` makes with the queues as weights, by the paper's searches."""
    decisions = _new_decisions(cell, len(slots.values))
    if not _decide_by_enumeration(cell, working_space(cell), pruned, slots.values, decisions):
        raise InputError(
            f"this slot leaves the search more than {MAX_ENUMERATED:,} sets; use the default search"
        )
    return decisions


def best_use(cell: Cell, slots: Slots, weights: Floats, group_size: int = 1) -> Floats:
    """Each user's packets, then the power, of the best choice at one row of `weights`.

    This is the optimum's inner loop, so it decides and allocates in one pass. The result has the
    sum over each group of slots. No thread splits a group, so no sum depends on the threads.
    """
    n_slots, n_users = slots.assumed_gains.shape
    totals = np.zeros((-(-n_slots // group_size), n_users + 1))

    def fill(groups: slice) -> float:
        first, end, _ = groups.indices(len(totals))
        states, space = slots.values[first * group_size : end * group_size], working_space(cell)
        return _add_best_use(cell, space, states, weights, group_size, totals[groups])

    total_loss = sum(over_rows(fill, len(totals), group_size * n_users))
    if total_loss > _MAX_MEAN_LOSS * n_slots:
        raise InputError(
            "the optimum of this scenario cannot be found: the search for the best RT set runs out "
            f"of its budget, and may lose {total_loss / n_slots:.2%} of the objective. Lower n_rt, "
            "or measure without a score, with --no-bound."
        )
    return totals
