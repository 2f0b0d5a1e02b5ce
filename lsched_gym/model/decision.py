"""Lambert-Strict's decision for a batch of slots."""

import warnings
from typing import NamedTuple

import numpy as np

from .cell import (
    Cell,
    Contenders,
    Floats,
    Integers,
    Problems,
    Slot,
    add_contender,
    new_contenders,
    read_cell,
)
from .compiler import inlined, kernel
from .enumeration import MAX_ENUMERATED, enumerate_sets
from .power import power_price_of, rate_at, water_filling, water_filling_power
from .search import find_best_set
from .threads import MIN_SHARE, over_rows
from .waiting import is_waiting

NO_PLANNING = np.empty((0, 0))


class Decisions(NamedTuple):
    actions: Integers  # how many packets each RT user sends, then the NRT user counted from 1
    sets: Integers  # how many sets the search evaluated


@inlined
def best_nrt_user(
    gains: Floats, weights: Floats, power_price: float, cell: Cell
) -> tuple[int, float]:
    """The NRT user with the largest Ψ, counted from 1 (0 if all are worthless), and that Ψ."""
    if cell.n_nrt == 0:
        return 0, 0.0
    gains, backlogs = gains[cell.n_rt :], weights[cell.n_rt : cell.n_rt + cell.n_nrt]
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


@inlined
def add_packets(contenders: Contenders, slot: Slot, urgency: Floats, cell: Cell) -> int:
    """Put the waiting packets among the contenders. Returns how many they are."""
    arrivals, gains, peak_rates, weights, older = slot
    count = 0
    for user in range(cell.n_rt):
        for age in range(cell.longest_deadline - 1, -1, -1):
            add_contender(contenders, count, user, gains[user], peak_rates[user])
            contenders[count]["debt"] = weights[user] * (urgency[user, age] if len(urgency) else 1)
            count += is_waiting(cell, arrivals, older, user, age) & (gains[user] > 0)
    return count


@inlined
def write_action(action: Integers, packets: Contenders, nrt_choice: int) -> None:
    action[:] = 0
    for packet in packets:
        action[packet["user"]] += packet["best"]
    action[len(action) - 1] = nrt_choice


@kernel
def _decide(
    constants: Floats,
    contenders: Contenders,
    problems: Problems,
    urgency: Floats,
    actions: Integers,
    sets: Integers,
) -> float:
    cell = read_cell(constants)
    arrivals, gains, peak_rates, weights, older = problems
    worst_loss = 0.0
    for row in range(len(weights)):
        power_price = power_price_of(weights[row], cell)
        choice, floor = best_nrt_user(gains[row], weights[row], power_price, cell)
        slot = (arrivals[row], gains[row], peak_rates[row], weights[row], older[row])
        count = add_packets(contenders, slot, urgency, cell)
        count, sets[row], loss = find_best_set(contenders, count, floor, power_price, cell)
        write_action(actions[row], contenders[:count], choice)
        worst_loss = max(worst_loss, loss)
    return worst_loss


@kernel
def _decide_by_enumeration(
    constants: Floats,
    contenders: Contenders,
    pruned: bool,
    problems: Problems,
    urgency: Floats,
    decisions: Decisions,
) -> bool:
    cell = read_cell(constants)
    arrivals, gains, peak_rates, weights, older = problems
    for row in range(len(weights)):
        slot = (arrivals[row], gains[row], peak_rates[row], weights[row], older[row])
        power_price = power_price_of(weights[row], cell)
        choice, floor = best_nrt_user(gains[row], weights[row], power_price, cell)
        count = add_packets(contenders, slot, urgency, cell)
        decisions.sets[row] = enumerate_sets(contenders, count, floor, power_price, cell, pruned)
        if decisions.sets[row] > MAX_ENUMERATED:
            return False
        write_action(decisions.actions[row], contenders[:count], choice)
    return True


@kernel
def _choose_nrt_users(constants: Floats, gains: Floats, weights: Floats, choices: Integers) -> None:
    cell = read_cell(constants)
    for row in range(len(weights)):
        power_price = power_price_of(weights[row], cell)
        choices[row], _ = best_nrt_user(gains[row], weights[row], power_price, cell)


def best_nrt_users(constants: Floats, problems: Problems) -> Integers:
    """`best_nrt_user` for each slot."""
    choices = np.empty(len(problems.weights), np.int64)
    _choose_nrt_users(constants, problems.gains, problems.weights, choices)
    return choices


_has_warned = False


def warn_once_of_loss(loss: float) -> None:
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


def new_decisions(n_slots: int, n_rt: int) -> Decisions:
    return Decisions(np.empty((n_slots, n_rt + 1), np.int64), np.empty(n_slots, np.int64))


def decide(constants: Floats, problems: Problems, urgency: Floats = NO_PLANNING) -> Decisions:
    """The choice that maximises Σ_served (Y − c·Pμ) + Σ_NRT μ·(Q·R − c·P) in each slot.

    `urgency`, by RT user and age, is the share of its user's Y that a packet has; else all of it.
    """
    decisions = new_decisions(len(problems.weights), int(constants[0]))

    def decide_rows(rows: slice) -> float:
        part = Problems._make(each[rows] for each in problems)
        actions, sets = decisions.actions[rows], decisions.sets[rows]
        return _decide(constants, new_contenders(constants), part, urgency, actions, sets)

    if problems.gains.size < 2 * MIN_SHARE:  # slicing would take longer than the search
        loss = _decide(constants, new_contenders(constants), problems, urgency, *decisions)
    else:
        loss = max(over_rows(decide_rows, *problems.gains.shape))
    warn_once_of_loss(loss)
    return decisions


def decide_by_enumeration(constants: Floats, problems: Problems, pruned: bool) -> Decisions:
    """The same choice, by the paper's searches."""
    n_rt = int(constants[0])
    decisions = new_decisions(len(problems.weights), n_rt)
    if not _decide_by_enumeration(
        constants, new_contenders(constants), pruned, problems, NO_PLANNING, decisions
    ):
        raise ValueError(
            f"this slot leaves the search more than {MAX_ENUMERATED:,} sets; use the default search"
        )
    return decisions
