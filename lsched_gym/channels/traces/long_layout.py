"""Splitting a table in the *long* layout, with one row per user and time, into a series per user.

A `Sheet` is the table, and a `Series` is an array of readings with shape (slots, users). A *clock*
is a column of times or row indices, which shows which rows belong to the same time slot.
Throughout, `row_users` holds each row's user number, counted from 0. The NumPy dtype kind "U" means
that a column holds text.

`sheet.fields(column)` gives a column's values: as floats if possible, otherwise as text.
`sheet.place(row, column)` describes a position in the file, for an error message.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import InputValueError
from ...numerics import Integers
from . import labels
from .sheet import PANDAS_ADVICE, Series, Sheet, is_given

_NO_ROW = -1  # the row index that marks a slot in which a user has no reading
# Users count as reporting together if more than this share of all (time, user) pairs have a row.
_MIN_REPORTED_SHARE = 0.6
_WHOLE_NUMBER = r"(?<![.\d])\d+"  # a run of digits that does not follow a decimal point


def numbered(columns: Sequence[NDArray[Any]]) -> Integers:
    """Number the distinct combinations of values in these columns, and return each row's number.

    The numbers start at 0 and follow the sorted order of the combinations.
    """
    group_of_row: Integers  # rows share a group if they agree in all the columns seen so far
    _, group_of_row = np.unique(columns[0], return_inverse=True)
    for column in columns[1:]:
        distinct_values, ranks = np.unique(column, return_inverse=True)
        # Encode each (group, rank) pair as one integer, then renumber the pairs without gaps.
        pair_codes = group_of_row * len(distinct_values) + ranks
        _, group_of_row = np.unique(pair_codes, return_inverse=True)
    return group_of_row


def _ranks(sheet: Sheet, column: int) -> tuple[Integers, NDArray[Any]]:
    """For a column of user IDs, return each row's rank and the distinct IDs in order of rank.

    Numbers are ranked in rising order, and texts in order of appearance.
    """
    ids = sheet.comparable_entries(column)  # keeps IDs such as 1.1 and 1.10 apart
    is_blank = ~is_given(ids)
    if is_blank.any():
        place = sheet.place(int(is_blank.argmax()), column)
        raise InputValueError(f"{place}: the user is missing; fill it in, or remove the row")

    sorted_ids, first_rows, id_indices = np.unique(ids, return_index=True, return_inverse=True)
    if ids.dtype.kind != "U":
        return id_indices, sorted_ids
    order_of_appearance = first_rows.argsort()
    rank_of_id = order_of_appearance.argsort()  # argsort inverts a permutation
    return rank_of_id[id_indices], sorted_ids[order_of_appearance]


def number_users(sheet: Sheet, user_columns: Sequence[int]) -> tuple[Integers, list[str]]:
    """The number of each row's user, and the users' names.

    If several columns identify a user, such as a cell ID and a user ID within the cell, the name
    joins their values, as in `1/17`.
    """
    rankings = [_ranks(sheet, column) for column in user_columns]
    column_ranks = [ranks for ranks, _ in rankings]
    row_users = numbered(column_ranks) if len(column_ranks) > 1 else column_ranks[0]

    # Keep one row index per user, from which to read the user's name. Any of its rows will do.
    sample_row_by_user = np.empty(row_users.max() + 1, np.int64)
    sample_row_by_user[row_users] = np.arange(len(row_users))
    user_names = []
    for row in sample_row_by_user:
        name_parts = []
        for ranks, ids_by_rank in rankings:
            user_id = ids_by_rank[ranks[row]].item()
            name_parts.append(str(user_id).removesuffix(".0"))  # the ID 17.0 becomes "17"
        user_names.append("/".join(name_parts))
    return row_users, user_names


def clocks(sheet: Sheet) -> list[int]:
    """The columns of times or indices, except numeric ones with a missing or infinite value."""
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

    The users share one `Series`, and so stay synchronised, if a clock shows which rows belong to
    the same slot, or if all users have the same number of rows. Otherwise each user gets a separate
    `Series`.
    """
    # Append a NaN, so that indexing with _NO_ROW (-1) gives a missing reading.
    readings = np.append(sheet.numbers(column), np.nan)

    def series_of(rows: Integers, names: list[str]) -> Series:
        """Build a `Series`. `rows[slot, user]` is the sheet row that holds that reading."""

        def describe_position(slot: int, user: int) -> str:
            row = rows[slot, user]
            if row == _NO_ROW:  # there is no row to point to, so use the user's last one
                row = rows[:, user].max()
            return f"{sheet.place(int(row), column)} (user {names[user]})"

        return Series(readings[rows], describe_position, names)

    row_slots = _slots_by_time(sheet, row_users)
    if row_slots is not None:
        rows = np.full((row_slots.max() + 1, len(user_names)), _NO_ROW)
        rows[row_slots, row_users] = np.arange(len(row_users))
        return [series_of(rows, user_names)]

    row_counts = np.bincount(row_users)
    rows_sorted_by_user = row_users.argsort(kind="stable")  # each user's rows stay in file order
    user_boundaries = row_counts.cumsum()[:-1]
    rows_by_user = np.split(rows_sorted_by_user, user_boundaries)
    if row_counts.min() == row_counts.max():
        rows = np.column_stack(rows_by_user)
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
        for user_rows, name in zip(rows_by_user, user_names, strict=True)
    ]


def _times_differ(sheet: Sheet, rows: Integers) -> bool:
    """Whether some clock differs between the users of one slot. `rows` is slots × users."""
    for column in clocks(sheet):
        times = sheet.fields(column)[rows]
        first_user_times = times[:, :1]
        if (times != first_user_times).any():
            return True
    return False


def _refuse_text_among_numbers(sheet: Sheet, column: int) -> None:
    """Raise an error if a column holds mostly numbers, but one of its fields is not a number."""
    is_mostly_text = sheet.is_text(column)  # judged from the column's first fields
    if not is_mostly_text and not sheet.holds_times(column):
        sheet.numbers(column)  # if a field is not a number, this raises and says where it is


def _slots_by_time(sheet: Sheet, row_users: Integers) -> Integers | None:
    """Return each row's slot, or None if no clock shows that the users mostly report together."""
    n_rows = len(row_users)
    n_users = row_users.max() + 1
    for column in clocks(sheet):
        _refuse_text_among_numbers(sheet, column)
        distinct_times, first_rows, time_indices = np.unique(
            sheet.fields(column), return_index=True, return_inverse=True
        )
        pair_codes = time_indices * n_users + row_users  # one integer per (time, user) pair
        has_one_row_per_pair = len(np.unique(pair_codes)) == n_rows
        n_times = len(distinct_times)
        users_report_together = n_rows > _MIN_REPORTED_SHARE * n_times * n_users
        if not (has_one_row_per_pair and users_report_together):
            continue

        # Times written as text may not sort chronologically, and a counter (such as a frame
        # number) may wrap around.
        is_text = distinct_times.dtype.kind == "U"
        may_sort_wrongly = is_text or labels.names_a_counter(sheet.labels[column])
        if not may_sort_wrongly:
            return time_indices  # `np.unique` numbered the times in rising order

        candidate_keys = list(_sort_keys(distinct_times))
        candidate_keys.append(first_rows)  # as a last resort, order the times as the file does
        row_slots = _slots_in_time_order(candidate_keys, time_indices, row_users)
        if row_slots is None:
            raise InputValueError(
                f"{sheet.place(0, column)}: the times are out of order. {PANDAS_ADVICE}"
            )
        return row_slots
    return None


def _slots_in_time_order(
    candidate_keys: list[NDArray[Any]], time_indices: Integers, row_users: Integers
) -> Integers | None:
    """Return each row's slot under the first ordering in which every user moves forward in time.

    Each candidate ordering is an array with one sort key per distinct time, and `time_indices`
    gives each row's index into it. Returns None if no candidate works.
    """
    for keys in candidate_keys:
        sorted_order = keys.argsort(kind="stable")
        rank_of_time: Integers = sorted_order.argsort()  # argsort inverts a permutation
        row_slots = rank_of_time[time_indices]
        if _rise_for_each_user(row_slots, row_users):
            return row_slots
    return None


def _sort_keys(times: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """Yield candidate sort keys: month-first dates, day-first dates, then zero-padded text."""
    texts = pd.Series(times).astype(str)
    if times.dtype.kind == "U":
        for is_day_first in (False, True):
            dates = pd.to_datetime(
                texts, errors="coerce", dayfirst=is_day_first, utc=True, format="mixed"
            )
            if dates.notna().all():
                yield dates.astype("int64").to_numpy()
    # Pad the numbers with leading zeros, so that "9" sorts before "10" as text.
    padded_texts = texts.str.replace(_WHOLE_NUMBER, lambda match: match[0].zfill(20), regex=True)
    yield np.array(padded_texts, str)


def _rise_for_each_user(row_slots: Integers, row_users: Integers) -> bool:
    """Return whether each user's slots strictly increase, in the order of the file's rows."""
    rows = row_users.argsort(kind="stable")
    is_later = np.diff(row_slots[rows]) > 0
    is_same_user = np.diff(row_users[rows]) == 0
    return bool(is_later[is_same_user].all())
