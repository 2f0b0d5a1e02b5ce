"""Which columns of a table are the users' series."""

import numbers
from typing import Any

import numpy as np

from ..model.cell import Floats
from ..support.validation import unknown
from . import labels
from .long_layout import by_user
from .sheet import Series, Sheet

Column = str | int
_CHOOSE = "Name the readings with column=, and the user with user_column= if a row has only one."


def select(sheet: Sheet, column: Any, user_column: Any) -> list[Series]:
    user = None if user_column is None else _find(sheet, user_column)
    if column is None:
        columns = _user_columns(sheet, user)
    else:
        chosen = column if isinstance(column, list | tuple) and column else [column]
        columns = [_find(sheet, each) for each in chosen]
    if user is None:
        _refuse_mixed_users(sheet, columns)
        values = np.column_stack([sheet.numbers(each) for each in columns])
        return [Series(values, lambda row, series: sheet.place(row, columns[series]))]
    if len(columns) > 1 or columns == [user]:
        raise _unclear(sheet, columns[0], "with user_column, one other column holds the readings")
    return by_user(sheet, columns[0], user)


def _refuse_mixed_users(sheet: Sheet, columns: list[int]) -> None:
    for column, label in enumerate(sheet.labels):
        if column not in columns and labels.names_the_user(label):
            cells = sheet.cells(column)
            n_users, n_changes = len(np.unique(cells)), np.count_nonzero(cells[1:] != cells[:-1])
            take_turns = 2 * n_users <= len(cells) < 2 * n_changes
            if n_users > 1 and (take_turns or labels.must_name_the_user(label)):
                raise _unclear(sheet, column, "the rows belong to several users")


def _find(sheet: Sheet, column: Any) -> int:
    if isinstance(column, numbers.Integral) and not isinstance(column, bool):
        if not 0 <= int(column) < len(sheet.labels):
            raise ValueError(f"{sheet.name} has columns 0 to {len(sheet.labels) - 1}, not {column}")
        return int(column)
    if not isinstance(column, str):
        raise TypeError(f"a column must be a name, or a position from 0; got {column!r}")
    if not any(sheet.labels):
        raise ValueError(f"{sheet.name} has no header: give column {column!r} by position, from 0")
    found = labels.matches(column, sheet.labels)
    if len(found) > 1:
        raise ValueError(f"{sheet.name}: columns {found} are all {column!r}; give one's position")
    if not found:
        raise ValueError(f"{sheet.name}: {unknown('column', column, filter(None, sheet.labels))}")
    return found[0]


def _unclear(sheet: Sheet, column: int, cause: str) -> ValueError:
    titles = ", ".join(map(sheet.title, range(min(len(sheet.labels), 40))))
    return ValueError(
        f"{sheet.place(0, column)}: the choice of column is unclear, as {cause}. {_CHOOSE} "
        f"The columns are {titles}."
    )


def _rises_like_a_clock(values: Floats) -> bool:
    """By even steps, even if it starts again now and then, or for longer than chance would."""
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < 2:
        return False
    usual = np.median(steps)
    n_even = np.isclose(steps, usual, atol=0).sum() if usual > 0 else 0
    never_falls = (steps >= 0).all() and (steps > 0).sum() >= 7
    return bool(never_falls or n_even == len(steps) or n_even >= max(0.7 * len(steps), 7))


def _user_columns(sheet: Sheet, user: int | None) -> list[int]:
    """Every column but the clocks, provided that none of them can be anything but a user."""
    columns = [
        each for each in range(len(sheet.labels)) if each != user and not _is_clock(sheet, each)
    ]
    if not columns:
        raise _unclear(sheet, 0, "there is only a time or an index")
    names = [sheet.labels[each] for each in columns]
    for column, name in zip(columns, names, strict=True):
        if len(columns) > 1 and labels.names_the_user(name):
            raise _unclear(sheet, column, "this column seems to say whose row it is")
        if len(columns) > 1 and labels.names_a_summary(name):
            raise _unclear(sheet, column, "this column seems to sum up the others")
        if len(columns) > 1 and sheet.is_text(column):
            raise _unclear(sheet, column, "this column holds text")
    if len(columns) > 1 and sheet.may_have_clock:
        if labels.are_a_log(names):
            raise _unclear(sheet, columns[0], "the columns seem to be different quantities")
        _refuse_unnamed_clock(sheet, columns)
    return columns


def _refuse_unnamed_clock(sheet: Sheet, columns: list[int]) -> None:
    names = [sheet.labels[column] for column in columns]
    values = [sheet.numbers(column) for column in columns]
    rising = [_rises_like_a_clock(each) for each in values]
    for column, name, series, rises in zip(columns, names, values, rising, strict=True):
        if labels.mentions_a_clock(name) and not all(map(labels.mentions_a_clock, names)):
            raise _unclear(sheet, column, "this column is named like a time or an index")
        counts_rows = len(series) > 1 and np.array_equal(series, np.arange(len(series)))
        stands_out = rises and not all(rising) and (column == 0 or len(series) >= 8)
        is_suspect = stands_out or (counts_rows and not labels.are_alike(names))
        if is_suspect and not labels.names_a_reading(name):
            raise _unclear(sheet, column, "this column rises like a time or an index")


def _is_clock(sheet: Sheet, column: int) -> bool:
    label = sheet.labels[column]
    if not labels.names_a_clock(label):
        return False
    if sheet.is_text(column):
        return True
    values = sheet.numbers(column)  # which refuses a row of text among the times
    if labels.might_be_a_user(label) and len(values) > 1 and (np.diff(values) < 0).mean() > 0.3:
        raise _unclear(sheet, column, "this column is named like a time, but does not run like one")
    return True
