"""Rows of numbers: cutting them into parts, and whole-number choices as numbers from −1 to 1."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import Integers
from .compiler import also_compiled, kernel


@also_compiled
def cut(rows: Any, start: int, size: int) -> tuple[Any, int]:
    """A view of `size` entries of a row, or of each of many, and where the next part starts.

    Cutting each part from the rest of the row would double the time to compile a step.
    """
    return rows[..., start : start + size], start + size


def row_size(name_parts: Callable[[Any], Sequence[Any]]) -> int:
    """The length of a row, given the function that cuts a row into its parts.

    A view that appears under two names counts once, and the whole row does not count as a part.
    """
    endless_row = np.broadcast_to(0.0, 2**40)  # takes no memory
    parts = [part for part in name_parts(endless_row) if part is not endless_row]
    size_of_view = {id(part): len(part) for part in parts}
    return sum(size_of_view.values())


@also_compiled
def index_at(values: Any, n_choices: int) -> Any:
    """The nearest indices for numbers from −1, the first choice, to 1, the last."""
    clipped = np.minimum(np.maximum(values, -1), 1)
    position = (clipped + 1) / 2 * (n_choices - 1)
    return np.int64(position + 0.5)


def values_of(indices: Integers, n_choices: int) -> NDArray[np.float32]:
    """The numbers from −1 to 1 that stand for these indices."""
    spacing = 2 / max(n_choices - 1, 1)
    return (indices * spacing - 1).astype(np.float32)


@also_compiled
def claim_for(packets: float, most: int) -> float:
    """The claim, from −1 to 1, that asks for `packets` of a user's `most` packets.

    A claim asks for ⌈claim·most⌉ packets. Aiming half a packet lower leaves room for rounding.
    """
    if packets == 0:
        return -1.0
    if packets == most:
        return 1.0
    return (packets - 0.5) / most


@kernel
def are_below(actions: Integers, choices: Integers) -> bool:
    """Whether every entry of every action is at least 0, and below its number of choices.

    `actions` has the shape (environments, entries), and `choices` the shape (entries,).
    """
    signs = 0  # A bitwise OR is negative once any of its terms is, which needs no branch.
    for action in actions:
        for place in range(len(choices)):
            room_above = choices[place] - 1 - action[place]
            signs |= action[place] | room_above
    return signs >= 0


def as_slice(columns: Integers) -> slice:
    """The slice that selects these columns, which must follow one another."""
    if len(columns) == 0:
        return slice(0, 0)
    return slice(int(columns[0]), int(columns[-1]) + 1)
