"""Finding which columns of a trace's table hold the users' readings (measured gains or SNRs).

In the *wide* layout each row is a time slot, with one column per user. In the *long* layout each
row is one reading, and other columns identify its user. Either may have a *clock*: a column of
times or row indices, which must not be mistaken for a user.

A `Sheet` is the table. Its columns are referred to by index, and their headings are called
*labels*. The module `labels` guesses from the words of a label what the column holds. A `Series`
holds an array of readings, (slots, users), for users whose slots line up.

A `Request` holds the arguments of `Trace`. `request.waived` names the checks that the caller has
waived.
"""

from typing import NamedTuple

import numpy as np

from ...errors import InputValueError
from ...numerics import Floats, Integers
from . import labels, spelling
from .long_layout import number_users, series_by_user
from .mixing import refuse_mixed_rows
from .request import Request
from .selection import find_column, kept_rows
from .sheet import Series, Sheet

_MAX_LISTED = 40  # an error message lists at most this many columns
# Thresholds for recognising a clock from the differences ("steps") between consecutive values.
_MIN_RISES = 7  # fewer positive steps than this could occur by chance
_MIN_EVEN_SHARE = 0.7  # in a clock that restarts, at least this share of the steps are equal
_MAX_FALLING_SHARE = 0.3  # in a clock, at most this share of the steps are negative


class Extract(NamedTuple):
    """The users' readings in a sheet, and where they were found."""

    sheet: Sheet  # only the rows that the argument `where` selects
    columns: list[int]  # the columns that hold the readings
    left_out: list[int]  # the columns that were not used
    series: list[Series]  # the readings: one `Series` for all users, or else one per user
    user_columns: list[int]  # the columns that identify each row's user; empty in the wide layout
    first_user_rows: Integers  # the rows of `sheet` that hold the first user's readings


def select(sheet: Sheet, request: Request) -> Extract:
    """Find each user's readings in a sheet, by the request's arguments or else by the labels."""
    sheet, filter_columns = kept_rows(sheet, request)  # applies the row filter `where`
    user_columns = [find_column(sheet, column) for column in request.user_columns]
    reading_columns = [find_column(sheet, column) for column in request.columns]
    if not reading_columns:
        reading_columns = _guess_reading_columns(sheet, [*user_columns, *filter_columns])
    used_columns = {*reading_columns, *user_columns, *filter_columns}
    # Rows are "mixed" if one user's rows come from several radio links, such as two carriers.
    allows_mixed_rows = "mixed" in request.waived

    if user_columns:  # the long layout
        reading_column = reading_columns[0]
        if len(reading_columns) > 1 or reading_column in user_columns:
            cause = "with user_column, one other column holds the readings"
            raise _unclear_column(sheet, reading_column, cause)
        user_by_row, user_names = number_users(sheet, user_columns)  # users are numbered from 0
        if not allows_mixed_rows:
            refuse_mixed_rows(sheet, user_by_row, user_columns, used_columns)
        series = series_by_user(sheet, reading_column, user_by_row, user_names)
        first_user_rows = np.flatnonzero(user_by_row == 0)
    else:  # the wide layout
        all_readings = _series_of_columns(sheet, reading_columns)
        series = [all_readings]
        n_rows = len(all_readings.values)
        first_user_rows = np.arange(n_rows)  # all users share every row
        if not allows_mixed_rows:
            # Check the whole table at once, as if all of its rows belonged to user 0.
            user_by_row = np.zeros(n_rows, np.int64)
            refuse_mixed_rows(sheet, user_by_row, user_columns, used_columns)

    left_out = [column for column in range(len(sheet.labels)) if column not in used_columns]
    return Extract(sheet, reading_columns, left_out, series, user_columns, first_user_rows)


def _series_of_columns(sheet: Sheet, columns: list[int]) -> Series:
    """The readings of a sheet in the wide layout."""

    def place(slot: int, user: int) -> str:
        """Describe where in the file a reading is, for error messages."""
        return sheet.place(slot, columns[user])

    values = np.column_stack([sheet.numbers(column) for column in columns])
    user_names = [sheet.labels[column] or f"column {column}" for column in columns]
    return Series(values, place, user_names)


def _unclear_column(sheet: Sheet, column: int, cause: str) -> InputValueError:
    """Return the error for a column that may not hold readings. `cause` gives the reason.

    The message asks for the column of readings, and in the long layout (one reading per row) also
    for the column of users.
    """
    return InputValueError(
        f"{sheet.place(0, column)}: the choice of column is unclear, as {cause}. Name the readings "
        f"with {spelling.argument('column')}, and the user with "
        f"{spelling.argument('user_column')} if each row holds one reading. "
        f"The columns are {sheet.first_titles(_MAX_LISTED)}."
    )


def _guess_reading_columns(sheet: Sheet, taken_columns: list[int]) -> list[int]:
    """Return all columns except the clocks and `taken_columns`, as one column per user.

    If several remain, and one of them looks like something other than a user, raise an error.
    """
    free_columns = [column for column in range(len(sheet.labels)) if column not in taken_columns]
    columns = [column for column in free_columns if not _is_clock(sheet, column)]
    if not columns:
        raise _unclear_column(sheet, 0, "there is only a time or an index")
    if len(columns) == 1:
        return columns

    for column in columns:
        label = sheet.labels[column]
        if labels.has_a_role(label):  # such as a user ID or a cell ID
            raise _unclear_column(sheet, column, "this column seems to say whose row it is")
        if labels.names_a_summary(label):
            raise _unclear_column(sheet, column, "this column seems to sum up the others")
        if sheet.is_text(column):
            raise _unclear_column(sheet, column, "this column holds text")

    if not sheet.may_have_clock:  # the source is a plain array, known to hold only readings
        return columns

    column_labels = [sheet.labels[column] for column in columns]
    if labels.are_different_quantities(column_labels):  # such as "snr", "speed"
        raise _unclear_column(sheet, columns[0], "the columns seem to be different quantities")
    _refuse_unnamed_clock(sheet, columns)
    return columns


def _is_clock(sheet: Sheet, column: int) -> bool:
    """Whether a column is a time or an index, by its type or its label."""
    label = sheet.labels[column]
    if sheet.holds_times(column):
        return True
    if not labels.names_a_clock(label):
        return False
    if sheet.is_text(column):
        return True

    values = sheet.numbers(column)  # raises an error if there is text among the times
    # A short label, such as "T" or "MS", could also name a user, so check the values too.
    if labels.might_be_a_user(label) and len(values) > 1:
        falling_share = (np.diff(values) < 0).mean()
        if falling_share > _MAX_FALLING_SHARE:
            cause = "this column is named like a time, but does not run like one"
            raise _unclear_column(sheet, column, cause)
    return True


def _refuse_unnamed_clock(sheet: Sheet, columns: list[int]) -> None:
    """Refuse a column that would be read as a user, but looks more like a clock than the rest."""
    column_labels = [sheet.labels[column] for column in columns]
    values_by_column = {column: sheet.numbers(column) for column in columns}
    all_mention_clocks = all(map(labels.mentions_a_clock, column_labels))
    all_rise = all(map(_rises_like_a_clock, values_by_column.values()))

    for column, label in zip(columns, column_labels, strict=True):
        if labels.mentions_a_clock(label) and not all_mention_clocks:
            raise _unclear_column(sheet, column, "this column is named like a time or an index")

        if labels.names_a_reading(label):  # such as "snr", which is trusted whatever the values
            continue

        values = values_by_column[column]
        is_first_column = column == 0
        if not all_rise and _is_likely_clock(values, is_first_column):
            raise _unclear_column(sheet, column, "this column rises like a time or an index")

        # The test above can miss a clock if the table is very short or all columns rise. Even then,
        # refuse a column of exactly 0, 1, 2..., unless all labels are alike ("ue1", "ue2").
        counts_rows = len(values) > 1 and np.array_equal(values, np.arange(len(values)))
        if counts_rows and not labels.are_alike(column_labels):
            raise _unclear_column(sheet, column, "this column rises like a time or an index")


def _is_likely_clock(values: Floats, is_first_column: bool) -> bool:
    """Return whether a column rises like a clock, and probably not by chance.

    In a very short table, readings too can rise evenly. There only the first column is suspected,
    as that is the usual place of a clock.
    """
    n_steps = len(values) - 1
    is_short_table = n_steps < _MIN_RISES
    if is_short_table and not is_first_column:
        return False
    return _rises_like_a_clock(values)


def _rises_like_a_clock(values: Floats) -> bool:
    """Return whether the values look like times or indices.

    They do if they never fall and rise at least `_MIN_RISES` times, or if they rise in equal steps.
    Most of the steps being equal is enough, since a counter may restart occasionally.
    """
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < 2:
        return False
    n_rises = (steps > 0).sum()
    if (steps >= 0).all() and n_rises >= _MIN_RISES:
        return True

    usual_step = np.median(steps)
    if usual_step <= 0:
        return False
    n_even_steps = np.isclose(steps, usual_step, atol=0).sum()
    are_all_even = n_even_steps == len(steps)
    are_mostly_even = n_even_steps >= max(_MIN_EVEN_SHARE * len(steps), _MIN_RISES)
    return bool(are_all_even or are_mostly_even)
