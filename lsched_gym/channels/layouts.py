"""Which columns of a table are the users' series."""

import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..model.cell import Floats, Integers
from ..validation import unknown
from . import labels
from .sheet import Sheet

Column = str | int
_CHOOSE = "Name the readings with column=, and the user with user_column= if a row has only one."


class Series(NamedTuple):
    values: Floats  # slots × series, NaN where missing
    place: Callable[[int, int], str]  # where a value stands in its file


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
    return _by_user(sheet, columns[0], user)


def _refuse_mixed_users(sheet: Sheet, columns: list[int]) -> None:
    for column, label in enumerate(sheet.labels):
        is_suspect = column not in columns and labels.must_name_the_user(label)
        if is_suspect and len(np.unique(sheet.cells(column))) > 1:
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
    """By even steps, or for longer than chance would."""
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < 2 or (steps < 0).any():
        return False
    return bool(steps[0] > 0 and np.allclose(steps, steps[0], atol=0)) or (steps > 0).sum() >= 7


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
        if len(columns) > 1 and sheet.is_text(column):
            raise _unclear(sheet, column, "this column holds text")
    if len(columns) == 1 or labels.are_alike(names) or not sheet.may_have_clock:
        return columns
    if labels.are_a_log(names):
        raise _unclear(sheet, columns[0], "the columns seem to be different quantities")

    values = [sheet.numbers(column) for column in columns]
    rising = [_rises_like_a_clock(each) for each in values]
    for column, name, series, rises in zip(columns, names, values, rising, strict=True):
        counts_rows = len(series) > 1 and np.array_equal(series, np.arange(len(series)))
        stands_out = rises and not all(rising) and (column == 0 or len(series) >= 8)
        if (counts_rows or stands_out) and not labels.names_a_reading(name):
            raise _unclear(sheet, column, "this column rises like a time or an index")
    return columns


def _is_clock(sheet: Sheet, column: int) -> bool:
    if not labels.names_a_clock(sheet.labels[column]):
        return False
    if not sheet.is_text(column):
        sheet.numbers(column)  # refuses a row of totals, which has text here
    return True


def _number_users(sheet: Sheet, user: int) -> tuple[Integers, list[str]]:
    """Each row's user, in rising order if they are numbers, else in order of appearance."""
    cells = sheet.cells(user)
    is_text = sheet.is_text(user)
    if (blank := cells == "" if is_text else np.isnan(cells)).any():
        raise ValueError(f"{sheet.place(int(blank.argmax()), user)}: the user is missing")
    names, firsts, users = np.unique(cells, return_index=True, return_inverse=True)
    order = firsts.argsort() if is_text else np.arange(len(names))
    return order.argsort()[users], [str(name).removesuffix(".0") for name in names[order]]


def _slots_by_time(sheet: Sheet, users: Integers) -> Integers | None:
    """Each row's slot, if a time column shows the users reporting together, a few gaps aside."""
    n_users = users.max() + 1
    for column, label in enumerate(sheet.labels):
        if labels.names_a_clock(label) and (
            sheet.is_text(column) or np.isfinite(sheet.numbers(column)).all()
        ):
            _, firsts, slots = np.unique(
                sheet.cells(column), return_index=True, return_inverse=True
            )
            is_single = len(np.unique(slots * n_users + users)) == len(users)
            if is_single and len(users) > 0.6 * len(firsts) * n_users:
                return firsts.argsort().argsort()[slots] if sheet.is_text(column) else slots
    return None


def _by_user(sheet: Sheet, column: int, user: int) -> list[Series]:
    users, names = _number_users(sheet, user)
    readings = np.append(sheet.numbers(column), np.nan)  # row −1 is a gap

    def series(rows: Integers, whose: list[str]) -> Series:
        def place(slot: int, index: int) -> str:
            row = rows[slot, index] if rows[slot, index] >= 0 else rows[:, index].max()
            return f"{sheet.place(int(row), column)} (user {whose[index]})"

        return Series(readings[rows], place)

    if (slots := _slots_by_time(sheet, users)) is not None:
        rows = np.full((slots.max() + 1, len(names)), -1)
        rows[slots, users] = np.arange(len(users))
        return [series(rows, names)]
    logs = np.split(users.argsort(kind="stable"), np.bincount(users).cumsum()[:-1])
    if len({len(log) for log in logs}) == 1:
        return [series(np.column_stack(logs), names)]
    fewest, most = min(map(len, logs)), max(map(len, logs))
    sheet.notes += (
        f"{sheet.name}: its {len(logs)} users have from {fewest} to {most} rows and no common "
        "times, so each is replayed on its own.",
    )
    return [series(log[:, None], [name]) for log, name in zip(logs, names, strict=True)]
