"""Sorting contenders in their own working space, as numba's sort allocates."""

from typing import Any

from .cell import SPARE_PLACES, Contenders
from .compiler import formula, inlined, routine


@formula
def _precedes(first: Any, second: Any) -> bool:
    is_tied = first["priority"] == second["priority"]
    is_earlier = first["order"] < second["order"]
    return bool((first["priority"] > second["priority"]) | (is_tied & is_earlier))


@inlined
def _sort_by_ranks(users: Contenders, spare: Contenders) -> None:
    """Compares every pair, but has no branch to mispredict, so it is quickest for a few."""
    for user in users:
        rank = 0
        for other in users:
            rank += _precedes(other, user)
        spare[rank] = user
    for place in range(len(users)):
        users[place] = spare[place]


@inlined
def _shell_sort(users: Contenders, spare: Contenders) -> None:
    gap = len(users)
    while gap > 1:
        gap = max(gap * 5 // 11, 1) if gap > 12 else 1
        for first in range(gap, len(users)):
            spare[0], place = users[first], first
            while place >= gap and _precedes(spare[0], users[place - gap]):
                users[place] = users[place - gap]
                place -= gap
            users[place] = spare[0]


@routine
def sort_by_priority(contenders: Contenders, count: int) -> None:
    """The first `count`: highest priority first, then in order."""
    users, spare = contenders[:count], contenders[len(contenders) - SPARE_PLACES :]
    if count <= SPARE_PLACES:
        _sort_by_ranks(users, spare)
    else:
        _shell_sort(users, spare)
