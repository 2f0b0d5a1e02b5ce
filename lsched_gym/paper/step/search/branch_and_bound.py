"""The best set of RT packets, by branch and bound. Each is a "user" here, with a debt of its own.

User i is worth serving while ν is below its break-even price, where Y_i = cost_i(ν). That price
is the water-filling worth of a backlog Y_i/L, so in its order the sets {i: Y_i > cost_i(ν)} are
prefixes, and bisection finds the ν whose bound is tightest.
"""

import math
from typing import Any

from ....numerics.compiler import inlined, routine, small_routine
from ..contenders import Contenders, sort_by_priority
from ..power import water_filling
from ..records import Cell
from ..time_price import fill_slot, fits_at_peak, price_set, time_at_price, worth_at_price

MAX_SETS = 100_000
# A set takes time in proportion to its users, so a slot of many gets fewer sets.
MAX_SETS_TIMES_USERS = 10_000_000
ROUNDING = 1e-12

_FREE = -1


@small_routine
def dominates(first: Any, second: Any) -> bool:
    """Whether `first` has no less debt and no worse a channel. Of two equals, the earlier does."""
    if first["debt"] == second["debt"] and first["gain"] == second["gain"]:
        return bool(first["order"] < second["order"])
    return bool(first["debt"] >= second["debt"] and first["gain"] >= second["gain"])


@small_routine
def remember_as_best(users: Contenders) -> None:
    for user in users:
        user["best"] = user["served"]
        user["best_power"], user["best_airtime"] = user["power"], user["airtime"]


@small_routine
def _serve_prefix(users: Contenders, length: int) -> None:
    for place in range(len(users)):
        if users[place]["fixed_at"] == _FREE:
            users[place]["served"] = place < length


@inlined
def _serve_longest_prefix(users: Contenders, power_price: float, cell: Cell) -> int:
    """Serve free users in order while they fit at the last one's break-even price.

    Returns the place of the first free user left out, or the number of users if none is.
    """
    low, high, reach = 0, len(users), 0
    while low < high:
        # Nearly all users usually fit, so the first tries are near the end.
        length, reach = max(high - reach // 2, (low + high + 1) // 2), 2 * reach + 1
        _serve_prefix(users, length)
        price = users[length - 1]["priority"]
        if time_at_price(users, price, power_price, cell) <= cell.slot_duration:
            low = length
        else:
            high = length - 1
    _serve_prefix(users, low)
    while low < len(users) and users[low]["fixed_at"] != _FREE:
        low += 1
    return low


@inlined
def _explore(
    users: Contenders, floor: float, power_price: float, cell: Cell, best: float
) -> tuple[float, float, int]:
    """Evaluate one node. Returns the best worth so far, the node's bound and where to branch."""
    pivot = _serve_longest_prefix(users, power_price, cell)
    if not fits_at_peak(users, cell):
        return best, -math.inf, pivot
    price = users[pivot]["priority"] if pivot < len(users) else floor
    fits = time_at_price(users, price, power_price, cell) <= cell.slot_duration
    # At any price, this is an upper bound for the prefix. If the prefix fits at that price, it is
    # one for every set of this node.
    worth = worth_at_price(users, price, power_price, cell)
    bound = worth if fits and pivot < len(users) else -math.inf
    if worth <= best:
        return best, bound, pivot
    if not fits:
        price = fill_slot(users, price, power_price, cell)
    elif price > floor:
        price = price_set(users, floor, power_price, cell)
    worth = worth_at_price(users, price, power_price, cell)
    if worth > best * (1 + ROUNDING):
        best = worth
        remember_as_best(users)
    return best, bound, pivot


@routine
def _fix(users: Contenders, pivot: int, served: bool, depth: int) -> None:
    """Decide a user, and with it those that dominate it (if served) or that it dominates."""
    for place in range(len(users)):
        user = users[place]
        follows = dominates(user, users[pivot]) if served else dominates(users[pivot], user)
        if user["fixed_at"] == _FREE and (follows or place == pivot):
            user["served"], user["fixed_at"] = served, depth


@inlined
def _release(users: Contenders, depth: int) -> int:
    """Undo the decisions of one depth. Returns the place that was branched on there."""
    pivot = 0
    for place in range(len(users)):
        user = users[place]
        if user["pivot_at"] == depth:
            pivot, user["pivot_at"] = place, _FREE
        if user["fixed_at"] == depth:
            user["fixed_at"] = _FREE
    return pivot


@inlined
def _branch_and_bound(
    contenders: Contenders, count: int, floor: float, power_price: float, cell: Cell
) -> tuple[int, float]:
    users = contenders[:count]
    for user in users:
        backlog = user["debt"] / cell.packet_size
        _, break_even = water_filling(backlog, user["gain"], power_price, user["peak_power"])
        user["priority"] = max(break_even, floor)
        user["fixed_at"] = user["pivot_at"] = _FREE
        user["best"] = False
    sort_by_priority(contenders, count)

    best = floor * cell.slot_duration
    ceiling = 0.0
    depth = 0
    budget = min(MAX_SETS, MAX_SETS_TIMES_USERS // count)
    for sets in range(1, budget + 1):
        best, bound, pivot = _explore(users, floor, power_price, cell, best)
        if sets == 1:
            ceiling = bound
        if bound > best * (1 + ROUNDING):
            depth += 1
            users[pivot]["pivot_at"] = depth
            _fix(users, pivot, False, depth)
        elif depth > 0:
            pivot = _release(users, depth)
            depth -= 1
            _fix(users, pivot, True, depth)
        else:
            return sets, 0.0
    return budget, max(1 - best / ceiling, 0.0)


@inlined
def find_best_set(
    contenders: Contenders, count: int, floor: float, power_price: float, cell: Cell
) -> tuple[int, float]:
    """Mark the best set among the first `count` users as `best`. `floor` is the best NRT user's Ψ.

    All of them come marked, with their best power and airtime at the price `floor`.
    Returns how many sets were evaluated, and the share of the slot's worth that may be lost,
    which is 0 unless the budget of sets ran out.
    """
    total = 0.0
    for user in contenders[:count]:
        total += user["best_airtime"]
    if total <= cell.slot_duration:
        return 1, 0.0
    return _branch_and_bound(contenders, count, floor, power_price, cell)
