"""How a text table is written: its delimiter, its decimal mark, its header and its first row.

Throughout, `body` is a sample of rows that are surely data, each split into its fields, and
`wanted_names` are the columns that the user asked for by name.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from . import labels
from .delimiter import find_delimiter
from .lines import (
    SPACES,
    has_digit,
    is_comment,
    is_header,
    is_number,
    is_number_or_missing,
    split,
    without_comment_mark,
)

Row = list[str]

_MAX_DIGITS = 18  # of a column's number
_MIN_ROWS_BELOW = 3  # with fewer, a header of numbers cannot be told from data
_MANY_ROWS_BELOW = 8
# A text that ends or starts as a decimal number does, or that starts as a spreadsheet's error does.
_BROKEN_NUMBER = re.compile(r"\d[.,]\d+$|^\d+[.,]\d|^#")


class Dialect(NamedTuple):
    delimiter: str
    decimal: str
    labels: list[str]  # one for each column; empty texts if there is no header
    first_row: int  # the position of the first line of data, among the lines given
    header_row: int | None  # that of the header
    has_unclear_commas: bool  # whether those that were taken for delimiters may be decimal


def sniff(lines: list[str], wanted_names: Sequence[str]) -> Dialect | None:
    """Work out the dialect from a file's first lines, or return None if they hold no number."""
    uncommented = {position: line for position, line in enumerate(lines) if not is_comment(line)}
    if not uncommented:
        return None
    candidates = [line for line in uncommented.values() if has_digit(line)]
    if not candidates:
        candidates = list(uncommented.values())
    data_lines = candidates[len(candidates) // 2 :]  # the second half lies past any title

    delimiter, has_unclear_commas = find_delimiter(lines, data_lines, wanted_names)
    body = [split(line, delimiter) for line in data_lines]
    rows = {position: split(line, delimiter) for position, line in uncommented.items()}
    first_row = _first_row(rows, body, wanted_names)
    if first_row is None:
        return None

    header_row, column_labels = _header(lines[:first_row], delimiter, body, wanted_names)
    if header_row is not None:
        # Below the header, a line with a digit is data, however spoilt.
        for position in range(header_row + 1, first_row):
            if position in uncommented and has_digit(lines[position]):
                first_row = position
                break
        if not column_labels[0]:
            column_labels[0] = "index"  # a data frame leaves its index unnamed

    decimal = _decimal_mark(body, delimiter)
    return Dialect(delimiter, decimal, column_labels, first_row, header_row, has_unclear_commas)


def _decimal_mark(body: list[Row], delimiter: str) -> str:
    numbers = [field for row in body for field in row if is_number(field)]
    characters = set("".join(numbers))
    if delimiter != "," and "," in characters and "." not in characters:
        return ","
    return "."


def _filled_width(row: Row) -> int:
    """The number of fields, without the empty ones that a trailing delimiter leaves."""
    filled_columns = [column for column, field in enumerate(row) if field]
    return filled_columns[-1] + 1 if filled_columns else 0


def _most_common(values: Iterable[int]) -> int:
    value, _ = Counter(values).most_common(1)[0]
    return value


# The first row of data.


def _first_row(rows: dict[int, Row], body: list[Row], wanted_names: Sequence[str]) -> int | None:
    """The position of the first row that has numbers where the body has them, if any row has.

    Rows just above it that have some of those numbers are data with a slip in it. They must not
    pass for a title, so the data starts with them. `rows` holds each row by its position.
    """
    width = _most_common(map(len, body))
    filled_width = _most_common(map(_filled_width, body))
    numeric_columns = _numeric_columns(body, width)
    first_flawed_row = None
    has_header = False

    for position, row in rows.items():
        start = position if first_flawed_row is None else first_flawed_row
        if width == 1 and position > min(rows) and _is_broken_number(row):
            return start

        fields = [row[column] for column in numeric_columns if column < len(row)]
        is_title = len(row) <= filled_width / 2
        if is_header(row, wanted_names) or is_title:
            first_flawed_row = None
        elif any(fields) and all(map(is_number_or_missing, fields)):
            rows_below = [rows[later] for later in rows if later > position]
            if has_header or not _is_header_of_numbers(row, rows_below):
                return start
        elif len(row) == width and any(map(is_number, fields)):
            first_flawed_row = start
        else:
            first_flawed_row = None

        if _filled_width(row) == width:
            has_header = True
    return None


def _numeric_columns(body: list[Row], width: int) -> list[int]:
    """The columns in which most of the rows that have `width` fields have a number."""
    whole_rows = [row for row in body if len(row) == width]
    columns = []
    for column in range(width):
        n_numbers = sum(is_number_or_missing(row[column]) for row in whole_rows)
        if n_numbers > len(whole_rows) / 2:
            columns.append(column)
    return columns


def _is_broken_number(row: Row) -> bool:
    """Whether the only column holds a broken number, such as `~1.5` or `#REF!`, and no label."""
    text = " ".join(row)
    if not _BROKEN_NUMBER.search(text):
        return False
    return not is_number(text) and not labels.names_a_reading(text)


def _counts_up(row: Row) -> bool:
    """Whether the fields are consecutive whole numbers."""
    if not all(field.isdecimal() and len(field) <= _MAX_DIGITS for field in row):
        return False
    return all(int(right) == int(left) + 1 for left, right in pairwise(row))


def _is_header_of_numbers(row: Row, rows_below: list[Row]) -> bool:
    """Whether a row is a header such as `0,1,2` or `101,102`, as a data frame writes."""
    may_head_an_index = row[0] == "" and len(row) > 1 and all(map(str.isdecimal, row[1:]))
    if may_head_an_index:
        has_index = all(below[0] == str(index) for index, below in enumerate(rows_below))
        return bool(rows_below) and has_index
    if not _counts_up(row) or len(rows_below) < _MIN_ROWS_BELOW:
        return False

    readings = [field for below in rows_below for field in below]
    n_whole_readings = sum(map(str.isdecimal, readings))
    is_unlike_the_readings = n_whole_readings <= len(readings) / 5
    starts_at_0 = row[0] == "0"
    is_long_table = len(rows_below) >= _MANY_ROWS_BELOW
    if len(row) == 1:
        return is_unlike_the_readings and starts_at_0 and is_long_table
    if is_unlike_the_readings:
        return starts_at_0 or is_long_table
    others_count_up = any(map(_counts_up, rows_below[:_MANY_ROWS_BELOW]))
    return starts_at_0 and is_long_table and len(row) > 2 and not others_count_up


# The header.


def _header(
    lines_above: list[str], delimiter: str, body: list[Row], wanted_names: Sequence[str]
) -> tuple[int | None, Row]:
    """The header's position and its labels; without a header, None and empty labels.

    The header is the line nearest to the data that has a label for each column. A line that names
    a clock or a wanted column goes before the others.
    """
    width = _most_common(map(len, body))
    filled_width = _most_common(map(_filled_width, body))
    candidates = []
    for position, line in enumerate(lines_above):
        # Rows may leave their last fields out, except where only spaces separate them.
        may_be_wider = delimiter != SPACES and delimiter in line and not is_comment(line)
        for row in _ways_to_read_labels(line, delimiter, wanted_names):
            n_labels = _filled_width(row)
            if n_labels >= filled_width and (may_be_wider or n_labels <= width):
                candidates.append((is_header(row, wanted_names), position, row[:n_labels]))
                break

    if not candidates:
        n_columns = max(_filled_width(row) for row in body if len(row) <= width)
        return None, [""] * n_columns
    _, position, column_labels = max(candidates)
    return position, column_labels


def _ways_to_read_labels(line: str, delimiter: str, wanted_names: Sequence[str]) -> Iterator[Row]:
    """The ways to split a line into labels, the likeliest first."""
    first_label_is_hash = delimiter != SPACES and line.startswith(f"#{delimiter}")
    if first_label_is_hash or not is_comment(line):
        yield split(line, delimiter)
    else:
        line = without_comment_mark(line)
        yield split(line, delimiter) if delimiter != SPACES else []
        words = split(line, SPACES)
        # "# gains over time" is a sentence, and has no time column.
        has_late_clock = any(map(labels.names_a_clock, words[1:]))
        is_sentence = has_late_clock and not labels.names_a_clock(words[0])
        if wanted_names or not is_sentence:
            yield words
    if delimiter == SPACES:
        yield [line.strip(' \t"')]  # one label of several words
