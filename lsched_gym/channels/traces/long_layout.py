"""The long layout, with one row for each user and time, turned into a series for each user.

Throughout, `row_users` holds the number of each row's user, from 0.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import InputError
from ...numerics import Integers
from . import labels
from .sheet import USE_PANDAS, Series, Sheet, is_given

_NO_ROW = -1  # for a slot in which a user has no reading
_MIN_REPORTED_SHARE = 0.6  # of all pairs of a time and a user, if the users report together
_WHOLE_NUMBER = r"(?<![.\d])\d+"  # digits that are not those of a fraction


def numbered(columns: Sequence[NDArray[Any]]) -> Integers:
    """A number for each row of these columns: from 0, equal for equal rows, and in sorted order."""
    numbers: Integers
    _, numbers = np.unique(columns[0], return_inverse=True)
    for column in columns[1:]:
        distinct_values, ranks = np.unique(column, return_inverse=True)
        pair_codes = numbers * len(distinct_values) + ranks
        _, numbers = np.unique(pair_codes, return_inverse=True)
    return numbers


def _ranks(sheet: Sheet, column: int) -> tuple[Integers, NDArray[Any]]:
    """The rank of each row's value in a column that names users, and the values by their rank.

    Numbers are ranked in rising order, and texts in order of appearance.
    """
    fields = sheet.identities(column)
    is_blank = ~is_given(fields)
    if is_blank.any():
        place = sheet.place(int(is_blank.argmax()), column)
        raise InputError(f"{place}: the user is missing; fill it in, or remove the row")

    values, first_rows, sorted_ranks = np.unique(fields, return_index=True, return_inverse=True)
    if fields.dtype.kind != "U":
        return sorted_ranks, values
    order_of_appearance = first_rows.argsort()
    rank_of_value = order_of_appearance.argsort()
    return rank_of_value[sorted_ranks], values[order_of_appearance]


def number_users(sheet: Sheet, user_columns: Sequence[int]) -> tuple[Integers, list[str]]:
    """The number of each row's user, and the users' names.

    If several columns tell the user, as a cell and an RNTI do, a name is like `1/17`.
    """
    rankings = [_ranks(sheet, column) for column in user_columns]
    column_ranks = [ranks for ranks, _ in rankings]
    row_users = numbered(column_ranks) if len(column_ranks) > 1 else column_ranks[0]

    a_row_of_user = np.empty(row_users.max() + 1, np.int64)
    a_row_of_user[row_users] = np.arange(len(row_users))
    user_names = []
    for row in a_row_of_user:
        fields = [values[ranks[row]].item() for ranks, values in rankings]
        user_names.append("/".join(str(field).removesuffix(".0") for field in fields))
    return row_users, user_names


def clocks(sheet: Sheet) -> list[int]:
    """The columns of times or indices that have a value in every row."""
    columns = []
    for column, label in enumerate(sheet.labels):
        if sheet.holds_times(column) or labels.names_a_clock(label):
            times = sheet.fields(column)
            if times.dtype.kind == "U" or np.isfinite(times).all():
                columns.append(column)
    return columns


def series_by_user(
    sheet: Sheet, column: int, row_users: Integers, user_names: list[str]
) -> list[Series]:
    """The readings in `column`, split by user.

    The users share one `Series`, and so stay in step, if a clock shows which rows are of one slot
    or if all have equally many rows. Otherwise each user gets a `Series` of its own.
    """
    readings = np.append(sheet.numbers(column), np.nan)  # so that _NO_ROW reads as missing

    def series_of(rows: Integers, names: list[str]) -> Series:
        """`rows` holds the sheet's row for each slot and each of the named users."""

        def place(slot: int, user: int) -> str:
            row = rows[slot, user]
            if row == _NO_ROW:
                row = rows[:, user].max()
            return f"{sheet.place(int(row), column)} (user {names[user]})"

        return Series(readings[rows], place, names)

    row_slots = _slots_by_time(sheet, row_users)
    if row_slots is not None:
        rows = np.full((row_slots.max() + 1, len(user_names)), _NO_ROW)
        rows[row_slots, row_users] = np.arange(len(row_users))
        return [series_of(rows, user_names)]

    row_counts = np.bincount(row_users)
    rows_of_users = np.split(row_users.argsort(kind="stable"), row_counts.cumsum()[:-1])
    if row_counts.min() == row_counts.max():
        rows = np.column_stack(rows_of_users)
        if _times_differ(sheet, rows):
            sheet.notes += (f"{sheet.name}: its users' times differ, so rows are paired in order.",)
        return [series_of(rows, user_names)]

    sheet.notes += (
        f"{sheet.name}: its {len(user_names)} users have from {row_counts.min()} to "
        f"{row_counts.max()} rows, and each covers only a part of the times, so each is replayed "
        "on its own.",
    )
    return [
        series_of(user_rows[:, None], [name])
        for user_rows, name in zip(rows_of_users, user_names, strict=True)
    ]


def _times_differ(sheet: Sheet, rows: Integers) -> bool:
    """Whether some clock differs between the users of one slot. `rows` is slots × users."""
    for column in clocks(sheet):
        times = sheet.fields(column)[rows]
        first_user_times = times[:, :1]
        if (times != first_user_times).any():
            return True
    return False


def _slots_by_time(sheet: Sheet, row_users: Integers) -> Integers | None:
    """Each row's slot, if a time column shows that the users mostly report together."""
    n_rows = len(row_users)
    n_users = row_users.max() + 1
    for column in clocks(sheet):
        if not sheet.is_text(column) and not sheet.holds_times(column):
            sheet.numbers(column)  # which refuses a row of text among the times
        times, first_rows, time_indices = np.unique(
            sheet.fields(column), return_index=True, return_inverse=True
        )
        n_pairs = len(np.unique(time_indices * n_users + row_users))
        is_once_a_time = n_pairs == n_rows
        report_together = n_rows > _MIN_REPORTED_SHARE * len(times) * n_users
        if not (is_once_a_time and report_together):
            continue
        if times.dtype.kind != "U" and not labels.names_a_counter(sheet.labels[column]):
            return time_indices

        # Text does not sort as time does, and a frame number wraps round. So take the first order
        # of the times under which every user's rows follow one another.
        for keys in (*_sort_keys(times), first_rows):
            slot_of_time: Integers = keys.argsort(kind="stable").argsort()
            row_slots = slot_of_time[time_indices]
            if _rise_for_each_user(row_slots, row_users):
                return row_slots
        raise InputError(f"{sheet.place(0, column)}: the times are out of order. {USE_PANDAS}")
    return None


def _sort_keys(times: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """Keys that may sort the times: as dates, month or day first, and then by their numbers."""
    texts = pd.Series(times).astype(str)
    if times.dtype.kind == "U":
        for is_day_first in (False, True):
            dates = pd.to_datetime(
                texts, errors="coerce", dayfirst=is_day_first, utc=True, format="mixed"
            )
            if dates.notna().all():
                yield dates.astype("int64").to_numpy()
    # With leading zeros, 9 sorts before 10.
    padded_texts = texts.str.replace(_WHOLE_NUMBER, lambda number: number[0].zfill(20), regex=True)
    yield np.array(padded_texts, str)


def _rise_for_each_user(row_slots: Integers, row_users: Integers) -> bool:
    """Whether each row is of a later slot than the same user's row before it."""
    rows = row_users.argsort(kind="stable")
    is_later = np.diff(row_slots[rows]) > 0
    is_same_user = np.diff(row_users[rows]) == 0
    return bool(is_later[is_same_user].all())
