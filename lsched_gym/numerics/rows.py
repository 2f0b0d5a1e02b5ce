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
    """The length of a row, given the function that cuts it into parts. Two may be one view."""
    endless = np.broadcast_to(0.0, 2**40)  # takes no memory
    return sum(
        {id(part): len(part) for part in name_parts(endless) if part is not endless}.values()
    )


@also_compiled
def index_at(values: Any, n_choices: int) -> Any:
    """The indices that numbers from −1 to 1 stand for."""
    return np.int64((np.minimum(np.maximum(values, -1), 1) + 1) / 2 * (n_choices - 1) + 0.5)


def values_of(indices: Integers, n_choices: int) -> NDArray[np.float32]:
    """The numbers from −1 to 1 that stand for these indices."""
    return (indices * (2 / max(n_choices - 1, 1)) - 1).astype(np.float32)


@also_compiled
def claim_for(packets: float, most: int) -> float:
    """The number from −1 to 1 that asks for so many packets, with a margin against rounding."""
    if packets == 0:
        return -1.0
    return 1.0 if packets == most else (packets - 0.5) / most


@kernel
def are_below(actions: Integers, choices: Integers) -> bool:
    """Whether every entry of every action is at least 0, and below its number of choices."""
    signs = 0  # negative once any term is, which needs no branch
    for action in actions:
        for place in range(len(choices)):
            signs |= action[place] | (choices[place] - 1 - action[place])
    return signs >= 0


def as_slice(columns: Integers) -> slice:
    """Columns that follow one another."""
    return slice(int(columns[0]), int(columns[-1]) + 1) if len(columns) else slice(0, 0)
