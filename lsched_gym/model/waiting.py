"""The RT packets that wait, by age. A user's oldest packet is always sent first."""

import numpy as np

from .cell import Cell, Flags, Floats
from .compiler import inlined


@inlined
def is_waiting(cell: Cell, arrivals: Flags, older: Flags, user: int, age: int) -> bool:
    if age == 0:
        return bool(arrivals[user])
    return bool(older[user * (cell.longest_deadline - 1) + age - 1])


@inlined
def count_waiting(cell: Cell, arrivals: Flags, older: Flags, user: int) -> int:
    count, width = int(arrivals[user]), cell.longest_deadline - 1
    for flag in older[user * width : (user + 1) * width]:
        count += flag
    return count


@inlined
def age_packets(
    cell: Cell, arrivals: Flags, older: Flags, user: int, deadline: int, served: int
) -> None:
    """Take out the `served` oldest and the one that expires. The rest become a slot older."""
    first = user * (cell.longest_deadline - 1)
    flags = older[first : first + deadline - 1]
    if len(flags):
        served -= flags[len(flags) - 1]
        for place in range(len(flags) - 1, 0, -1):
            waits = flags[place - 1]
            flags[place] = waits & (served <= 0)
            served -= waits
        flags[0] = arrivals[user] & (served <= 0)


def oldest_of(waiting: Flags, counts: Floats) -> Flags:
    """Which packets are sent, given flags by age on the last axis and each user's count."""
    ranks = np.cumsum(waiting[..., ::-1], axis=-1)[..., ::-1]
    return waiting & (ranks <= counts[..., None])
