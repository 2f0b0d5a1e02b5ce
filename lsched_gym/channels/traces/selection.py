"""The columns and rows of a sheet that a user's arguments select."""

import numpy as np
import pandas as pd

from ...errors import InputError
from ...support.validation import unknown
from . import labels
from .request import Column, Request, Value, plain_number
from .sheet import Sheet, is_given

_MAX_LISTED = 10  # values in a message


def find_column(sheet: Sheet, column: Column) -> int:
    """The position of a column that the user gave by its name or its position."""
    if isinstance(column, int):
        if not 0 <= column < len(sheet.labels):
            raise InputError(f"{sheet.name} has columns 0 to {len(sheet.labels) - 1}, not {column}")
        return column

    names = [label for label in sheet.labels if label]
    if not names:
        raise InputError(f"{sheet.name} has no header: give column {column!r} by position, from 0")
    positions = labels.matches(column, sheet.labels)
    if len(positions) > 1:
        raise InputError(
            f"{sheet.name}: columns {positions} are all {column!r}; give one's position"
        )
    if not positions:
        raise InputError(f"{sheet.name}: {unknown('column', column, names)}")
    return positions[0]


def column_key(sheet: Sheet, column: int) -> Column:
    """What a user can type to select just this column, even as a key of `where`."""
    label = sheet.labels[column]
    is_unique = sheet.labels.count(label) == 1
    is_short = len(label) <= 60
    is_more_than_digits = label.strip("0123456789") != ""  # digits would be read as a position
    if is_unique and is_short and is_more_than_digits:
        return label
    return column


def kept_rows(sheet: Sheet, request: Request) -> tuple[Sheet, list[int]]:
    """The sheet with only the rows that `where` keeps, and the columns that `where` names."""
    filter_columns = [find_column(sheet, column) for column, _ in request.where]
    kept_values = [values for _, values in request.where]
    for column, values in zip(filter_columns, kept_values, strict=True):
        sheet = _rows_with(sheet, column, values, request)
    return sheet, filter_columns


def _rows_with(sheet: Sheet, column: int, values: tuple[Value, ...], request: Request) -> Sheet:
    """The sheet with only the rows in which a column holds one of these values."""
    fields = sheet.identities(column)
    is_text = fields.dtype.kind == "U"
    is_kept = np.zeros(len(fields), np.bool_)
    for value in values:
        if not is_text:
            is_kept |= fields == pd.to_numeric(value, errors="coerce")
        elif isinstance(value, str):
            is_kept |= fields == value.casefold()
        else:
            is_kept |= fields == f"{value:.15g}"

    if not is_kept.any():
        first_values = np.unique(fields)[:_MAX_LISTED]
        examples = [str(plain_number(value))[:40] for value in first_values]
        raise InputError(
            f"{sheet.name}: where keeps no row, as column {sheet.title(column)} never holds "
            f"{' or '.join(map(repr, values))}; it has {', '.join(examples)}"
        )

    # A spreadsheet has the value of merged fields in their first row alone.
    precedes_blank = is_kept[:-1] & ~is_given(fields[1:])
    if precedes_blank.sum() > is_kept.sum() / 2:
        blank_row = int(precedes_blank.argmax()) + 1
        request.doubt(
            "blanks",
            f"{sheet.place(blank_row, column)}: where leaves out this row "
            "and others with nothing in that column. If those are merged cells, fill them in",
        )
    return sheet.only(np.flatnonzero(is_kept))
