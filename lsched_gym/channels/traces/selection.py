"""Selecting the columns and rows of a trace's table (a `Sheet`) that the caller asked for.

A column is given by its position or by its *label*, its name in the header. Rows are filtered by
the argument `where` of `Trace`, such as `{"direction": "DL"}`, which the `Request` holds.
"""

import numpy as np
import pandas as pd

from ...errors import InputValueError
from ...support.validation import unknown_name_message
from . import labels
from .request import Column, Request, Value, plain_number
from .sheet import Sheet, is_given

_MAX_LISTED = 10  # an error message lists at most this many values
_MAX_VALUE_LENGTH = 40  # and cuts each to this many characters
_MAX_LABEL_LENGTH = 60  # an error message gives a column's position in place of a longer label
_MERGED_CELLS_CHECK = "blanks"  # a caller turns this check off with `Trace(..., unusual="blanks")`


def find_column(sheet: Sheet, column: Column) -> int:
    """The position of a column that the caller gave by its name or its position."""
    if isinstance(column, int):
        if not 0 <= column < len(sheet.labels):
            raise InputValueError(
                f"{sheet.name} has columns 0 to {len(sheet.labels) - 1}, not {column}"
            )
        return column

    names = [label for label in sheet.labels if label]
    if not names:
        raise InputValueError(
            f"{sheet.name} has no header: give column {column!r} by position, from 0"
        )
    positions = labels.matches(column, sheet.labels)  # several columns may match one name
    if len(positions) > 1:
        raise InputValueError(
            f"{sheet.name}: columns {positions} are all {column!r}; give one's position"
        )
    if not positions:
        raise InputValueError(f"{sheet.name}: {unknown_name_message('column', column, names)}")
    return positions[0]


def column_key(sheet: Sheet, column: int) -> Column:
    """Return the label or position that an error message should suggest to select this column."""
    label = sheet.labels[column]
    is_unique = sheet.labels.count(label) == 1
    is_short = len(label) <= _MAX_LABEL_LENGTH
    looks_like_position = label.isascii() and label.isdigit()
    if label and is_unique and is_short and not looks_like_position:
        return label
    return column


def kept_rows(sheet: Sheet, request: Request) -> tuple[Sheet, list[int]]:
    """The sheet with only the rows that `where` keeps, and the columns that `where` names."""
    filter_columns = [find_column(sheet, column) for column, _ in request.where]
    wanted_values = [values for _, values in request.where]
    for column, values in zip(filter_columns, wanted_values, strict=True):
        sheet = _rows_with(sheet, column, values, request)
    return sheet, filter_columns


def _rows_with(sheet: Sheet, column: int, values: tuple[Value, ...], request: Request) -> Sheet:
    """The sheet with only the rows in which a column holds one of these values."""
    entries = sheet.comparable_entries(column)  # (rows,) floats, or else lower-case text
    is_numeric_column = entries.dtype.kind != "U"
    is_selected = np.zeros(len(entries), np.bool_)
    for value in values:
        if is_numeric_column:  # a value that is not a number becomes NaN, which matches no row
            is_selected |= entries == pd.to_numeric(value, errors="coerce")
        elif isinstance(value, str):
            is_selected |= entries == value.casefold()
        else:  # a number compared with text: format it without a trailing ".0"
            is_selected |= entries == f"{value:.15g}"

    if not is_selected.any():
        first_values = np.unique(entries)[:_MAX_LISTED]
        examples = [str(plain_number(value))[:_MAX_VALUE_LENGTH] for value in first_values]
        raise InputValueError(
            f"{sheet.name}: where keeps no row, as column {sheet.title(column)} never holds "
            f"{' or '.join(map(repr, values))}; it has {', '.join(examples)}"
        )

    # A spreadsheet stores the value of merged cells only in their first row. If most selected rows
    # are followed by a blank, the filter has probably dropped rows that belong with them.
    is_next_blank = ~is_given(entries[1:])
    precedes_blank = is_selected[:-1] & is_next_blank
    if precedes_blank.sum() > is_selected.sum() / 2:
        blank_row = int(precedes_blank.argmax()) + 1
        request.raise_unless_waived(
            _MERGED_CELLS_CHECK,
            f"{sheet.place(blank_row, column)}: where leaves out this row "
            "and others with nothing in that column. If those are merged cells, fill them in",
        )
    return sheet.only(np.flatnonzero(is_selected))
