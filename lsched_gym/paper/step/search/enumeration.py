"""The paper's two searches: every set, or those that Theorem 3 leaves."""

from ....numerics.compiler import routine, small_routine
from ..contenders import Contenders, sort_by_priority
from ..records import Cell
from ..time_price import fits_at_peak, price_set, worth_at_price
from .branch_and_bound import ROUNDING, dominates, remember_as_best

MAX_ENUMERATED = 2**22


@small_routine
def _may_join(users: Contenders, place: int) -> bool:
    """By Theorem 3, a user may join only if all with more debt and a better channel are served."""
    for ahead in users[:place]:
        if not ahead["served"] and dominates(ahead, users[place]):
            return False
    return True


@routine
def _next_set(users: Contenders, pruned: bool) -> bool:
    """Count up in binary, skipping what is pruned. Returns False after the last set."""
    for place in range(len(users) - 1, -1, -1):
        if not users[place]["served"] and (not pruned or _may_join(users, place)):
            users[place]["served"] = True
            return True
        users[place]["served"] = False
    return False


@routine
def enumerate_sets(
    contenders: Contenders, count: int, floor: float, power_price: float, cell: Cell, pruned: bool
) -> int:
    """Mark the best set as `best`. Returns the count of sets, above the limit if it gave up."""
    users = contenders[:count]
    for user in users:
        user["priority"] = user["debt"] + user["peak_rate"]  # a user precedes those it dominates
        user["served"] = user["best"] = False
    sort_by_priority(contenders, count)

    best, best_size, sets = floor * cell.slot_duration, 0, 1
    while sets <= MAX_ENUMERATED and _next_set(users, pruned):
        sets += 1
        if fits_at_peak(users, cell):
            price = price_set(users, floor, power_price, cell)
            worth = worth_at_price(users, price, power_price, cell)
            size = 0
            for user in users:
                size += user["served"]
            # Of equal sets the smaller wins, then the later, which has the lower indices.
            if worth > best * (1 - ROUNDING if size <= best_size else 1 + ROUNDING):
                best, best_size = worth, size
                remember_as_best(users)
    return sets
