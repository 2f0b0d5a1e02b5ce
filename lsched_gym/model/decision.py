"""Lambert-Strict's decision for a batch of slots."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from .cell import (
    Cell,
    Contenders,
    Flags,
    Floats,
    Integers,
    Slot,
    Slots,
    add_contender,
    new_contenders,
    read_cell,
)
from .compiler import formula, kernel
from .enumeration import MAX_ENUMERATED, enumerate_sets
from .power import power_price_of, rate_at, water_filling, water_filling_power
from .search import find_best_set
from .threads import MIN_SHARE, over_rows


class Decisions(NamedTuple):
    actions: Integers  # a flag for each RT user, then the NRT user counted from 1
    sets: Integers  # how many sets the search evaluated


@formula
def best_nrt_user(
    gains: Floats, queues: Floats, power_price: float, cell: Cell
) -> tuple[int, float]:
    """The NRT user with the largest Ψ, counted from 1 (0 if all are worthless), and that Ψ."""
    if cell.n_nrt == 0:
        return 0, 0.0
    gains, backlogs = gains[cell.n_rt :], queues[cell.n_rt : cell.n_rt + cell.n_nrt]
    choice, largest = 0, 0.0
    for user in range(len(backlogs)):
        product = backlogs[user] * gains[user]
        choice, largest = (user, product) if product > largest else (choice, largest)
    power, best = water_filling(backlogs[choice], gains[choice], power_price, cell.max_power)

    # The logarithm's tangent at that likely winner rules most others out without taking theirs.
    likely, slope = choice, 1 / (1 + power * gains[choice])
    intercept = rate_at(power, gains[choice]) + slope - 1 + 1e-9
    for user in range(len(backlogs)):
        backlog, gain = backlogs[user], gains[user]
        power = water_filling_power(backlog, gain, power_price, cell.max_power)
        bound = backlog * (intercept + slope * power * gain) - power_price * power
        if (bound >= best) & (user != likely) & (power > 0):
            _, worth = water_filling(backlog, gain, power_price, cell.max_power)
            if worth > best or (worth == best and user < choice):
                choice, best = user, worth
    return (choice + 1 if best > 0 else 0), best


@formula
def add_arrivals(contenders: Contenders, slot: Slot, cell: Cell) -> int:
    """Put the RT users that have a packet among the contenders. Returns how many they are."""
    arrivals, gains, peak_rates, queues = slot
    count = 0
    for user in range(cell.n_rt):
        add_contender(contenders, count, user, gains[user], peak_rates[user])
        contenders[count]["debt"] = queues[user]
        count += arrivals[user] & (gains[user] > 0)
    return count


@formula
def write_action(action: Integers, users: Contenders, nrt_choice: int) -> None:
    action[:] = 0
    for user in users:
        action[user["user"]] = user["best"]
    action[len(action) - 1] = nrt_choice


@kernel
def _decide(
    constants: Floats,
    contenders: Contenders,
    arrivals: Flags,
    gains: Floats,
    peak_rates: Floats,
    queues: Floats,
    actions: Integers,
    sets: Integers,
) -> float:
    cell = read_cell(constants)
    worst_loss = 0.0
    for row in range(len(queues)):
        power_price = power_price_of(queues[row], cell)
        choice, floor = best_nrt_user(gains[row], queues[row], power_price, cell)
        slot = (arrivals[row], gains[row], peak_rates[row], queues[row])
        count = add_arrivals(contenders, slot, cell)
        count, sets[row], loss = find_best_set(contenders, count, floor, power_price, cell)
        write_action(actions[row], contenders[:count], choice)
        worst_loss = max(worst_loss, loss)
    return worst_loss


@kernel
def _decide_by_enumeration(
    constants: Floats, contenders: Contenders, pruned: bool, slots: Slots, decisions: Decisions
) -> bool:
    cell = read_cell(constants)
    for row in range(len(slots.queues)):
        slot = (slots.arrivals[row], slots.gains[row], slots.peak_rates[row], slots.queues[row])
        power_price = power_price_of(slot[3], cell)
        choice, floor = best_nrt_user(slot[1], slot[3], power_price, cell)
        count = add_arrivals(contenders, slot, cell)
        decisions.sets[row] = enumerate_sets(contenders, count, floor, power_price, cell, pruned)
        if decisions.sets[row] > MAX_ENUMERATED:
            return False
        write_action(decisions.actions[row], contenders[:count], choice)
    return True


@kernel
def _choose_nrt_users(constants: Floats, gains: Floats, queues: Floats, choices: Integers) -> None:
    cell = read_cell(constants)
    for row in range(len(queues)):
        power_price = power_price_of(queues[row], cell)
        choices[row], _ = best_nrt_user(gains[row], queues[row], power_price, cell)


def best_nrt_users(constants: Floats, slots: Slots) -> Integers:
    """`best_nrt_user` for each slot."""
    choices = np.empty(len(slots.queues), np.int64)
    _choose_nrt_users(constants, slots.gains, slots.queues, choices)
    return choices


_has_warned = False


def _warn_once(loss: float) -> None:
    global _has_warned
    if not _has_warned:
        _has_warned = True
        warnings.warn(
            "The search for the best RT set reached its budget of sets and returned the best that "
            f"it had found, which loses at most {100 * loss:.2g}% of that slot's objective. "
            "Later slots that do so are not reported.",
            RuntimeWarning,
            stacklevel=4,
        )


def new_decisions(n_slots: int, n_rt: int) -> Decisions:
    return Decisions(np.empty((n_slots, n_rt + 1), np.int64), np.empty(n_slots, np.int64))


def decide(constants: Floats, slots: Slots) -> Decisions:
    """The choice that maximises Σ_served (Y − c·Pμ) + Σ_NRT μ·(Q·R − c·P) in each slot."""
    n_rt = int(constants[0])
    decisions = new_decisions(len(slots.queues), n_rt)
    arrays: tuple[Any, ...] = (*slots, *decisions)
    if slots.gains.size < 2 * MIN_SHARE:
        loss = _decide(constants, new_contenders(n_rt), *arrays)
    else:
        loss = max(
            over_rows(
                lambda rows: _decide(
                    constants, new_contenders(n_rt), *(each[rows] for each in arrays)
                ),
                *slots.gains.shape,
            )
        )
    if loss > 0:
        _warn_once(loss)
    return decisions


def decide_by_enumeration(constants: Floats, slots: Slots, pruned: bool) -> Decisions:
    """The same choice, by the paper's searches."""
    n_rt = int(constants[0])
    decisions = new_decisions(len(slots.queues), n_rt)
    if not _decide_by_enumeration(constants, new_contenders(n_rt), pruned, slots, decisions):
        raise ValueError(
            f"this slot leaves the search more than {MAX_ENUMERATED:,} sets; use the default search"
        )
    return decisions
