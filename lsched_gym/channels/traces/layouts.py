"""Which columns of a table are the users' series."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ...numerics import Floats, Integers
from ...support.validation import unknown
from . import labels
from .long_layout import by_user, number_users
from .mixing import refuse_mixed_rows
from .request import Column, Request, Value, plain_number
from .sheet import Series, Sheet, is_given

_CHOOSE = "Name the readings with column=, and the user with user_column= if a row has only one."


class Extract(NamedTuple):
    sheet: Sheet  # with the rows that were kept
    columns: list[int]  # of the readings
    left_out: list[int]
    series: list[Series]
    owners: list[int]  # the columns that name the user
    first_rows: Integers  # those of the first user


def kept_rows(sheet: Sheet, request: Request) -> tuple[Sheet, list[int]]:
    """The sheet with only the rows that `where` keeps, and the columns that it names."""
    filters = [find_column(sheet, column) for column, _ in request.where]
    for column, (_, values) in zip(filters, request.where, strict=True):
        sheet = _rows_with(sheet, column, values, request)
    return sheet, filters


def select(sheet: Sheet, request: Request) -> Extract:
    sheet, filters = kept_rows(sheet, request)
    owners = [find_column(sheet, column) for column in request.user_columns]
    columns = [find_column(sheet, column) for column in request.columns]
    columns = columns or _user_columns(sheet, [*owners, *filters])
    used = {*columns, *owners, *filters}
    if owners:
        if len(columns) > 1 or columns[0] in owners:
            cause = "with user_column, one other column holds the readings"
            raise _unclear(sheet, columns[0], cause)
        users, names = number_users(sheet, owners)
        if "mixed" not in request.accepted:
            refuse_mixed_rows(sheet, users, owners, used)
        series = by_user(sheet, columns[0], users, names)
    else:
        values = np.column_stack([sheet.numbers(each) for each in columns])
        users = np.zeros(len(values), np.int64)
        if "mixed" not in request.accepted:
            refuse_mixed_rows(sheet, users, [], used)
        names = [sheet.labels[each] or f"column {each}" for each in columns]
        series = [Series(values, lambda row, user: sheet.place(row, columns[user]), names)]
    left_out = [column for column in range(len(sheet.labels)) if column not in used]
    return Extract(sheet, columns, left_out, series, owners, np.flatnonzero(users == 0))


def _rows_with(sheet: Sheet, column: int, values: tuple[Value, ...], request: Request) -> Sheet:
    fields = sheet.identities(column)
    is_kept = np.zeros(len(fields), np.bool_)
    for value in values:
        text = value.casefold() if isinstance(value, str) else f"{value:.15g}"
        is_kept |= fields == (text if fields.dtype.kind == "U" else pd.to_numeric(value, "coerce"))
    if not is_kept.any():
        found = [str(plain_number(each))[:40] for each in np.unique(fields)[:10]]
        raise InputError(
            f"{sheet.name}: where keeps no row, as column {sheet.title(column)} never holds "
            f"{' or '.join(map(repr, values))}; it has {', '.join(found)}"
        )
    # A spreadsheet has the value of merged cells in their first row alone.
    precedes_blank = is_kept[:-1] & ~is_given(fields[1:])
    if 2 * precedes_blank.sum() > is_kept.sum():
        request.doubt(
            "blanks",
            f"{sheet.place(int(precedes_blank.argmax()) + 1, column)}: where leaves out this row "
            "and others with nothing in that column. If those are merged cells, fill them in",
        )
    return sheet.only(np.flatnonzero(is_kept))


def find_column(sheet: Sheet, column: Column) -> int:
    if isinstance(column, int):
        if not 0 <= column < len(sheet.labels):
            raise InputError(f"{sheet.name} has columns 0 to {len(sheet.labels) - 1}, not {column}")
        return column
    if not any(sheet.labels):
        raise InputError(f"{sheet.name} has no header: give column {column!r} by position, from 0")
    found = labels.matches(column, sheet.labels)
    if len(found) > 1:
        raise InputError(f"{sheet.name}: columns {found} are all {column!r}; give one's position")
    if not found:
        raise InputError(f"{sheet.name}: {unknown('column', column, filter(None, sheet.labels))}")
    return found[0]


def _unclear(sheet: Sheet, column: int, cause: str) -> InputError:
    titles = ", ".join(map(sheet.title, range(min(len(sheet.labels), 40))))
    return InputError(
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


def _user_columns(sheet: Sheet, taken: list[int]) -> list[int]:
    """Every column but the clocks, provided that none of them can be anything but a user."""
    free = [each for each in range(len(sheet.labels)) if each not in taken]
    columns = [each for each in free if not _is_clock(sheet, each)]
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
    if sheet.holds_times(column):
        return True
    if not labels.names_a_clock(label):
        return False
    if sheet.is_text(column):
        return True
    values = sheet.numbers(column)  # which refuses a row of text among the times
    if labels.might_be_a_user(label) and len(values) > 1 and (np.diff(values) < 0).mean() > 0.3:
        raise _unclear(sheet, column, "this column is named like a time, but does not run like one")
    return True
