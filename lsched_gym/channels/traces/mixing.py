"""Refusing rows of different things under one user: other users, cells, directions, carriers."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...numerics import Integers
from ...support.text import quoted
from . import labels
from .long_layout import clocks, numbered
from .request import plain_number
from .sheet import Sheet, is_given

_DIRECTIONS = {"dl", "ul", "downlink", "uplink"}
_NEVER_ONE = ("user", "direction", "carrier", "bandwidth part")
_SAMPLED_ROWS = 5000  # for columns with no known name


def refuse_mixed_rows(
    sheet: Sheet, users: Integers, user_columns: Sequence[int], settled: Collection[int]
) -> None:
    """`users` is each row's. `settled` are the columns that the arguments already name."""
    timing = clocks(sheet)
    others = [k for k in range(len(sheet.labels)) if k not in settled and k not in timing]
    if not others:
        return
    roles = {column: role_of_column(sheet, column) for column in others}
    own = {labels.role_of(sheet.labels[column]) for column in user_columns}
    has_handovers = any(
        "cell" in label.casefold() and len(np.unique(sheet.fields(column))) > 1
        for column, label in enumerate(sheet.labels)
        if labels.role_of(label) == "cell"
    )
    is_identified = "user" in {*own, *roles.values()}
    order = _by_user_and_time(sheet, users, timing)
    for column, role in roles.items():
        if role is None:
            continue
        fields = sheet.fields(column)
        kept = order[is_given(fields[order])]
        values, whose = fields[kept], users[kept]
        n_changes = int(((values[1:] != values[:-1]) & (whose[1:] == whose[:-1])).sum())
        if not n_changes:
            continue
        # An RNTI is a user's only within its cell. Where cells change, a node is a base station.
        is_never_one = role in _NEVER_ONE or (role == "node" and not has_handovers)
        is_never_one |= role == "cell" and own == {"connection"} and not is_identified
        is_never_one &= not (role in ("user", "node") and "user" in own)
        if (
            is_never_one
            or _take_turns(values, whose, n_changes, role, is_identified)
            or _are_simultaneous(sheet, kept, values, whose, timing)
        ):
            raise InputError(mixed_rows(sheet, column, role, user_columns))
    unnamed = [column for column, role in roles.items() if role is None]
    _refuse_repeated_times(sheet, users, user_columns, unnamed, timing, order[:_SAMPLED_ROWS])


def role_of_column(sheet: Sheet, column: int) -> str | None:
    role = labels.role_of(sheet.labels[column])
    if role is None and not sheet.is_text(column):
        return None
    some = np.unique(sheet.fields(column)[:_SAMPLED_ROWS])
    some = some[is_given(some)]
    if some.dtype.kind == "f":
        is_compass = role == "direction" and len(some) > 3
        is_reading = role == "user" and len(some) > 20 and bool((some % 1).any())
        return None if is_compass or is_reading else role
    words = set(some.tolist())
    if role == "direction":
        return role if words & {*_DIRECTIONS, "up", "down", "tx", "rx"} else None
    return "direction" if words and words <= _DIRECTIONS else role


def _by_user_and_time(sheet: Sheet, users: Integers, timing: list[int]) -> Integers:
    """Order the rows by user and time, so that blocks that cover the same time interleave."""
    for column in timing:
        if not labels.names_a_counter(sheet.labels[column]) and sheet.labels[column] != "index":
            return np.lexsort([sheet.fields(column), users])
    return users.argsort(kind="stable")


def _take_turns(
    values: NDArray[Any], whose: Integers, n_changes: int, role: str, is_identified: bool
) -> bool:
    """A user that moves changes its cell now and then, not in every other row."""
    if role == "connection" and not is_identified:  # one that has ended does not come back
        share, least = 0.0, 2
    else:
        share, least = 0.45, (8 if is_identified else 2)
    if n_changes < share * len(values):
        return False
    n_pairs = numbered([whose, values]).max() + 1
    n_returns = n_changes - (n_pairs - len(np.unique(whose)))
    return bool(n_returns >= least)


def _are_simultaneous(
    sheet: Sheet, rows: Integers, values: NDArray[Any], whose: Integers, timing: list[int]
) -> bool:
    """Whether one user often has two values at one time."""
    is_pair = (whose[1:] == whose[:-1]) & (values[1:] != values[:-1])
    for column in timing:
        times = sheet.fields(column)[rows]
        is_pair &= times[1:] == times[:-1]
    return bool(timing) and int(is_pair.sum()) >= max(0.1 * len(rows), 2)


def _refuse_repeated_times(
    sheet: Sheet,
    users: Integers,
    user_columns: Sequence[int],
    others: list[int],
    timing: list[int],
    head: Integers,
) -> None:
    """Refuse a column, whatever its name, that tells apart one user's rows of the same time."""
    if not timing or not others:
        return
    times = [sheet.fields(column)[head] for column in timing]
    times = [each for each in times if len(np.unique(each)) < len(each)]  # not a row's number
    if not times:
        return
    moments = numbered([users[head], *times])
    n_rows, n_moments = len(moments), moments.max() + 1
    if n_moments < 2 or n_moments > 0.6 * n_rows:
        return
    for column in others:
        values = sheet.fields(column)[head]
        is_few = len(np.unique(values)) <= np.bincount(moments).max()
        if is_few and numbered([moments, values]).max() + 1 == n_rows:
            raise InputError(mixed_rows(sheet, column, "thing", user_columns))


def column_key(sheet: Sheet, column: int) -> str | int:
    """What selects just this column, even as a key of `where`."""
    label = sheet.labels[column]
    is_usable = sheet.labels.count(label) == 1 and len(label) <= 60
    return label if is_usable and label.strip("0123456789") else column


def mixed_rows(sheet: Sheet, column: int, role: str, user_columns: Sequence[int]) -> str:
    """The message for a column that tells apart rows which were read as one user's."""
    fields = sheet.identities(column)
    distinct = np.unique(fields[is_given(fields)])
    shown = [quoted(plain_number(value)) for value in distinct[:4]]
    if len(distinct) > 4:
        shown.append("…")
    kind = "user" if role in ("connection", "node") else role
    whose = "one user's rows" if user_columns else "the rows"
    key = column_key(sheet, column)
    user_keys = [*(column_key(sheet, owner) for owner in user_columns), key]
    return (
        f"{sheet.name}, column {sheet.title(column)}: {whose} belong to several {kind}s "
        f"({', '.join(shown)}). Keep one by adding where={{{key!r}: {shown[0]}}}, or make each a "
        f"user with user_column={user_keys if user_columns else key!r}. If they are one user's, "
        "list them all in where."
    )
