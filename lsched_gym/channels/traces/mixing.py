"""Detects tables in which one user's rows actually come from several radio links.

A log often interleaves the rows of different users, cells, directions or carriers. Read as one
series, such rows would look like fast fading, so they are refused. The evidence comes from the
columns that the caller did not use. A column's *role* is what it identifies: "user" (a permanent ID
such as an IMSI), "connection" (a temporary ID such as an RNTI), "node", "cell", "carrier", "band",
"bandwidth part" or "direction". A *clock* is a column of times or row indices.

`sheet.fields(column)` is a column's values, as floats or as lower-case text, and `is_given` marks
those that are not missing.
"""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...errors import InputValueError
from ...numerics import Flags, Integers
from ...support.text import quoted
from . import labels, spelling
from .long_layout import clocks, numbered
from .request import plain_number
from .selection import column_key
from .sheet import Sheet, is_given

_LINK_DIRECTIONS = {"dl", "ul", "downlink", "uplink"}
_ANY_DIRECTIONS = {*_LINK_DIRECTIONS, "up", "down", "tx", "rx"}
_SAMPLED_ROWS = 5000  # the rows examined to find a column's role, or to test one without a role
_MAX_LISTED = 4  # an error message lists at most this many values
# A numeric "direction" column with more distinct values than this is a compass heading.
_MAX_NUMBERED_DIRECTIONS = 3
# A "user" column with fractions, and more distinct values than this, holds readings and not IDs.
_MAX_FRACTIONAL_USERS = 20
# Values count as alternating if they change in at least this share of the rows.
_MIN_CHANGE_SHARE = 0.45
# Values count as simultaneous if this share of the rows change value while the time stays the same.
_MIN_SIMULTANEOUS_SHARE = 0.1
# Times count as repeated if a user's distinct times number at most this share of the rows. Two rows
# for each time give 0.5.
_MAX_DISTINCT_TIME_SHARE = 0.6


class _History(NamedTuple):
    """The rows in which a column has a value, ordered by user and then by time."""

    rows: Integers
    values: NDArray[Any]
    users: Integers

    def changes(self) -> Flags:
        """For each row but the first, whether its user had another value in the row before."""
        is_same_user = self.users[1:] == self.users[:-1]
        is_change: Flags = is_same_user & (self.values[1:] != self.values[:-1])
        return is_change


def refuse_mixed_rows(
    sheet: Sheet, row_users: Integers, user_columns: Sequence[int], used_columns: Collection[int]
) -> None:
    """Refuse a sheet if an unused column shows that one user's rows come from several links.

    Args:
        sheet: The table.
        row_users: For each row, the index of its user.
        user_columns: The columns that name the user.
        used_columns: All columns that the arguments name, or that hold the readings.
    """
    clock_columns = clocks(sheet)
    unused_roles = {}  # the role of each unused column
    for column in range(len(sheet.labels)):
        if column not in used_columns and column not in clock_columns:
            unused_roles[column] = role_of_column(sheet, column)
    if not unused_roles:
        return

    user_column_roles = {labels.role_of(sheet.labels[column]) for column in user_columns}
    has_user_id = "user" in user_column_roles or "user" in unused_roles.values()
    has_handovers = _has_handovers(sheet)
    # In a column with one of these roles, a single change within a user's rows shows mixing.
    constant_roles = _constant_roles(user_column_roles, has_user_id, has_handovers)
    ordered_rows = _by_user_and_time(sheet, row_users, clock_columns)

    for column, role in unused_roles.items():
        if role is None:
            continue
        fields = sheet.fields(column)
        has_value = is_given(fields[ordered_rows])
        rows = ordered_rows[has_value]
        history = _History(rows, fields[rows], row_users[rows])
        if not history.changes().any():
            continue
        if (
            role in constant_roles
            or _values_take_turns(history, role, has_user_id)
            or _values_are_simultaneous(sheet, history, clock_columns)
        ):
            raise InputValueError(mixed_rows_message(sheet, column, role, user_columns))

    # A column without a known role can still give the mixing away, if times are repeated.
    unknown_columns = [column for column, role in unused_roles.items() if role is None]
    sampled_rows = ordered_rows[:_SAMPLED_ROWS]
    splitting_column = _splitting_column(
        sheet, row_users, unknown_columns, clock_columns, sampled_rows
    )
    if splitting_column is not None:
        role = "thing"  # the role is unknown, so the message says "belong to several things"
        raise InputValueError(mixed_rows_message(sheet, splitting_column, role, user_columns))


def role_of_column(sheet: Sheet, column: int) -> str | None:
    """Return a column's role, judging by its values as well as its label; None if it has none."""
    role = labels.role_of(sheet.labels[column])
    if role is None and not sheet.is_text(column):
        return None
    values = np.unique(sheet.fields(column)[:_SAMPLED_ROWS])
    values = values[is_given(values)]

    if values.dtype.kind == "f":  # a numeric column
        if role == "direction" and len(values) > _MAX_NUMBERED_DIRECTIONS:
            return None
        if role == "user" and len(values) > _MAX_FRACTIONAL_USERS:
            has_fractions = (values % 1).any()
            return None if has_fractions else role
        return role

    words = set(values.tolist())
    if role == "direction" and words.isdisjoint(_ANY_DIRECTIONS):
        return None
    if words and words <= _LINK_DIRECTIONS:  # only "DL", "UL" and the like, whatever the label
        return "direction"
    return role


def _has_handovers(sheet: Sheet) -> bool:
    """Whether a column of cell IDs holds more than one ID."""
    for column, label in enumerate(sheet.labels):
        # The role "cell" also covers sites, beams and gateways, which do not count here.
        names_a_cell = labels.role_of(label) == "cell" and "cell" in label.casefold()
        if not names_a_cell:
            continue
        cell_ids = sheet.fields(column)
        if len(np.unique(cell_ids[is_given(cell_ids)])) > 1:
            return True
    return False


def _constant_roles(
    user_column_roles: set[str | None], has_user_id: bool, has_handovers: bool
) -> set[str]:
    """The roles whose value never changes in the rows of one user.

    Args:
        user_column_roles: The roles of the columns that the caller gave as `user_column`.
        has_user_id: Whether any column identifies the user itself, as an IMSI does.
        has_handovers: Whether the table has several cells.
    """
    roles = {"direction", "carrier", "bandwidth part"}
    if "user" not in user_column_roles:  # the rows are not already split by a permanent ID
        roles.add("user")
        # A "node" may be a user's device or a base station. If the table has several cells, a new
        # node may just be a handover. Otherwise it is taken to be another device.
        if not has_handovers:
            roles.add("node")
    # Different cells reuse connection IDs. If nothing else identifies the users, one that seems to
    # change its cell is therefore taken to be two users with the same ID.
    if user_column_roles == {"connection"} and not has_user_id:
        roles.add("cell")
    return roles


def _by_user_and_time(sheet: Sheet, row_users: Integers, clock_columns: list[int]) -> Integers:
    """Return the row indices sorted by user, and then by time.

    Sorting by time interleaves recordings that cover the same period but are stored one after
    another. Wrapping counters and plain row indices do not count as times.
    """
    for column in clock_columns:
        label = sheet.labels[column]
        if not labels.names_a_counter(label) and label != "index":
            return np.lexsort([sheet.fields(column), row_users])
    return row_users.argsort(kind="stable")


def _count_distinct_pairs(first: NDArray[Any], second: NDArray[Any]) -> int:
    """The number of distinct pairs `(first[i], second[i])`."""
    pair_ids = numbered([first, second])  # 0, 1, 2, ...; equal pairs share an ID
    return int(pair_ids.max()) + 1


def _values_take_turns(history: _History, role: str, has_user_id: bool) -> bool:
    """Whether the column goes back to earlier values more often than it would for one real user."""
    n_changes = history.changes().sum()
    changes_are_rare = n_changes < _MIN_CHANGE_SHARE * len(history.rows)
    # Rare changes are usually harmless: a moving user may go back to an earlier cell now and then.
    # But a released connection ID is not expected again, so it is checked even if it rarely
    # changes, unless a permanent ID names the user.
    checks_rare_changes = role == "connection" and not has_user_id
    if changes_are_rare and not checks_rare_changes:
        return False

    # Every change is either to a value that is new for that user, or a return to an earlier one.
    n_user_value_pairs = _count_distinct_pairs(history.users, history.values)
    n_changes_to_new_values = n_user_value_pairs - len(np.unique(history.users))
    n_returns = n_changes - n_changes_to_new_values
    min_returns = 8 if has_user_id else 2  # a permanent user ID makes mixing less likely
    return bool(n_returns >= min_returns)


def _values_are_simultaneous(sheet: Sheet, history: _History, clock_columns: list[int]) -> bool:
    """Whether one user often has two values at one time."""
    if not clock_columns:
        return False
    is_simultaneous = history.changes()
    for column in clock_columns:
        times = sheet.fields(column)[history.rows]
        is_simultaneous &= times[1:] == times[:-1]
    min_count = max(_MIN_SIMULTANEOUS_SHARE * len(history.rows), 2)
    return int(is_simultaneous.sum()) >= min_count


def _splitting_column(
    sheet: Sheet, row_users: Integers, columns: list[int], clock_columns: list[int], rows: Integers
) -> int | None:
    """Return the first of `columns` that tells apart one user's rows at the same time, or None.

    An example is an antenna number, in a log that has one row for each antenna at each *moment* (a
    user and a time). Its value differs between the rows of a moment. Unlike a measurement, it has
    no more distinct values than the largest moment has rows. Only `rows` are examined.
    """
    if not columns:
        return None
    repeating_clocks = []
    for column in clock_columns:
        times = sheet.fields(column)[rows]
        if len(np.unique(times)) < len(times):  # a clock that never repeats is just a row number
            repeating_clocks.append(times)
    if not repeating_clocks:
        return None

    moments = numbered([row_users[rows], *repeating_clocks])  # each row's moment: 0, 1, 2, ...
    n_moments = moments.max() + 1
    if n_moments < 2:  # the clocks never advance, so they are no evidence
        return None
    times_are_repeated = n_moments <= _MAX_DISTINCT_TIME_SHARE * len(rows)
    if not times_are_repeated:
        return None
    most_rows_of_a_moment = np.bincount(moments).max()
    for column in columns:
        values = sheet.fields(column)[rows]
        looks_like_a_measurement = len(np.unique(values)) > most_rows_of_a_moment
        if looks_like_a_measurement:
            continue
        # If no two rows share both their moment and their value, each row is a distinct pair.
        differs_within_each_moment = _count_distinct_pairs(moments, values) == len(rows)
        if differs_within_each_moment:
            return column
    return None


def mixed_rows_message(sheet: Sheet, column: int, role: str, user_columns: Sequence[int]) -> str:
    """Return the error message for a column that shows that one user's rows are mixed.

    `role` is what the column identifies, such as "cell".
    """
    ids = sheet.comparable_entries(column)  # keeps IDs such as 1.1 and 1.10 apart
    values = np.unique(ids[is_given(ids)])
    examples = [quoted(plain_number(value)) for value in values[:_MAX_LISTED]]
    if len(values) > _MAX_LISTED:
        examples.append("…")
    noun = "user" if role in ("connection", "node") else role

    # The message suggests arguments, which `spelling` writes as Python or as command-line flags.
    key = column_key(sheet, column)  # the column's label, or its position if that label is unusable
    if user_columns:
        subject = "one user's rows"
        user_keys = [column_key(sheet, user_column) for user_column in user_columns]
        split_by_user = spelling.argument("user_column", [*user_keys, key])
    else:
        subject = "the rows"
        split_by_user = spelling.argument("user_column", key)
    keep_first = spelling.argument("where", {key: plain_number(values[0])})
    return (
        f"{sheet.name}, column {sheet.title(column)}: {subject} belong to several {noun}s "
        f"({', '.join(examples)}). Keep one by adding {keep_first}, or make "
        f"each a user with {split_by_user}. If they are one user's, "
        "list them all in where."  # `where` is the argument that selects rows by their values
    )
