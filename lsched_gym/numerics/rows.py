"""Helpers for states and actions that are stored as flat rows of numbers.

`cut`, `row_size` and `as_slice` split a row into named parts. `index_at`, `values_at_indices` and
`claim_for_packets` convert between integer choices and the entries of a continuous action, which
range from −1 to 1. `are_in_range` checks the range of integer actions.

A `numba_kernel` is compiled and called from Python. A `numba_small_helper` is called only from
compiled code, and a `python_and_numba` function from either.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import Floats, Integers
from .compiler import numba_kernel, numba_small_helper, python_and_numba


@python_and_numba
def cut(rows: Any, start: int, size: int) -> tuple[Any, int]:
    """A view of `size` entries from `start` on the last axis, and the index where it ends.

    Each call continues where the previous one ended:

        arrivals, start = cut(rows, 0, n_users)
        reports, start = cut(rows, start, n_users)
    """
    end = start + size
    # Returning the rest of the row in place of `end` would be simpler for callers, but numba would
    # take twice as long to compile the simulator.
    return rows[..., start:end], end


@numba_small_helper
def copy_row(source: Floats, target: Floats) -> None:
    """Copy element by element, because numba's slice assignment may allocate a temporary array."""
    for place in range(len(source)):
        target[place] = source[place]


def row_size(split_row: Callable[[Any], Sequence[Any]]) -> int:
    """The length of a row: the total length of the parts that `split_row` cuts it into.

    `split_row` returns a named tuple of views. One of its fields may be the whole row, which is not
    counted as a part.
    """
    # Split a row that is longer than any real one. A broadcast array takes no memory.
    endless_row = np.broadcast_to(0.0, 2**40)
    parts = [field for field in split_row(endless_row) if field is not endless_row]
    # A field may be an alias of another. For example, on an ideal link a state's `assumed_gains`
    # is the same view as its `reports`. Keying by `id` counts such a view only once.
    length_by_id = {id(part): len(part) for part in parts}
    return sum(length_by_id.values())


@python_and_numba
def index_at(values: Any, n_choices: int) -> Any:
    """Map numbers from −1 (the first choice) to 1 (the last) to the index of the nearest choice."""
    clipped = np.minimum(np.maximum(values, -1), 1)
    position = (clipped + 1) / 2 * (n_choices - 1)
    return np.int64(position + 0.5)  # rounds to the nearest integer


def values_at_indices(indices: Integers, n_choices: int) -> NDArray[np.float32]:
    """The inverse of `index_at`: the numbers from −1 to 1 that select these indices."""
    spacing = 2 / max(n_choices - 1, 1)
    return (indices * spacing - 1).astype(np.float32)


@python_and_numba
def claim_for_packets(packets: float, max_packets: int) -> float:
    """The action entry ("claim"), from −1 to 1, that requests this number of packets.

    A positive claim requests ⌈claim·max_packets⌉ packets, so a whole interval of claims gives the
    same request. For 0 < `packets` < `max_packets` the result is the middle of that interval, where
    a rounding error cannot change the request.
    """
    if packets == 0:
        return -1.0
    if packets == max_packets:
        return 1.0
    return (packets - 0.5) / max_packets


@numba_kernel
def are_in_range(actions: Integers, choices: Integers) -> bool:
    """Whether every entry of every action is at least 0, and below its number of choices.

    `actions` has the shape (environments, entries), and `choices` the shape (entries,).
    """
    # An entry is in range if its margins to the lowest and the highest choice are both at least 0.
    # For speed, all margins are combined by bitwise OR and tested once. A negative margin sets the
    # sign bit, which then stays set.
    combined_margins = 0
    for action in actions:
        for place in range(len(choices)):
            highest_choice = choices[place] - 1
            lower_margin = action[place]  # the lowest choice is 0
            upper_margin = highest_choice - action[place]
            combined_margins |= lower_margin | upper_margin
    return combined_margins >= 0


def as_slice(indices: Integers) -> slice:
    """The slice that selects these indices, which must be consecutive."""
    if len(indices) == 0:
        return slice(0, 0)
    return slice(int(indices[0]), int(indices[-1]) + 1)
