"""Detecting the dialect of a text table: its delimiter, decimal mark, header and first data row.

Measurement logs often have titles and comments above the data, so the header and the first data
row are found heuristically.

Terms used throughout:

    body          a sample of rows that are certainly data, each split into its fields
    wanted_names  the columns that the caller asked for by name
    label         a column's name in the header
    clock         a column of times or row indices
    known label   a label that names a clock or is in `wanted_names`, and so marks a header
    reading       a measured value in a row of data
    SPACES        the delimiter that stands for any run of whitespace
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from .delimiter import find_delimiter
from .labels import names_a_clock, names_a_reading
from .lines import (
    SPACES,
    has_digit,
    has_known_label,
    is_comment,
    is_number,
    is_number_or_missing,
    split,
    without_comment_mark,
)

Row = list[str]

_MAX_DIGITS = 18  # a longer run of digits is not taken for a column number
_MIN_ROWS_BELOW = 3  # with fewer rows below it, a numeric header cannot be told from data
_MANY_ROWS_BELOW = 8  # with this many rows below it, weaker evidence of such a header suffices
# Text that starts or ends like a decimal number, or starts with # like a spreadsheet error code.
_BROKEN_NUMBER = re.compile(r"\d[.,]\d+$|^\d+[.,]\d|^#")


class Dialect(NamedTuple):
    """How a text table is written."""

    delimiter: str
    decimal: str  # the decimal mark, "." or ","
    labels: list[str]  # one per column; empty strings if there is no header
    first_row: int  # the position of the first line of data, among the lines given
    header_row: int | None  # the position of the header line, or None if there is none
    has_unclear_commas: bool  # whether the commas taken as delimiters could be decimal marks


def sniff(lines: list[str], wanted_names: Sequence[str]) -> Dialect | None:
    """Work out the dialect from a file's first lines, or return None if they hold no number."""
    non_comments = {position: line for position, line in enumerate(lines) if not is_comment(line)}
    if not non_comments:
        return None
    lines_with_digits = [line for line in non_comments.values() if has_digit(line)]
    possible_data = lines_with_digits or list(non_comments.values())
    data_lines = possible_data[len(possible_data) // 2 :]  # the second half lies past any title

    delimiter, has_unclear_commas = find_delimiter(lines, data_lines, wanted_names)
    body = [split(line, delimiter) for line in data_lines]
    rows = {position: split(line, delimiter) for position, line in non_comments.items()}
    first_row = _find_first_row(rows, body, wanted_names)
    if first_row is None:
        return None

    header_row, labels = _find_header(lines[:first_row], delimiter, body, wanted_names)
    if header_row is not None:
        # Below the header, any line with a digit counts as data, even if it is malformed.
        for position in range(header_row + 1, first_row):
            if position in non_comments and has_digit(lines[position]):
                first_row = position
                break
        if not labels[0]:
            labels[0] = "index"  # pandas writes its index as an unnamed first column

    decimal = _decimal_mark(body, delimiter)
    return Dialect(delimiter, decimal, labels, first_row, header_row, has_unclear_commas)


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


def _find_first_row(
    rows: dict[int, Row], body: list[Row], wanted_names: Sequence[str]
) -> int | None:
    """Return the position of the first data row, or None if there is none.

    `rows` maps each line's position to its fields. The search looks for the first row with numbers
    in all of the body's numeric columns. Rows directly above it with numbers in only some of those
    columns are taken for data with a typo. The data then starts at the first of them, so that the
    typo is reported instead of being skipped as a title.
    """
    width = _most_common(map(len, body))  # the number of fields in a typical data row
    filled_width = _most_common(map(_filled_width, body))  # the same, less trailing empty fields
    numeric_columns = _numeric_columns(body, width)
    top_position = min(rows.keys())
    typo_positions: list[int] = []  # the rows with a typo directly above the current row

    for position, row in rows.items():
        # In a one-column table, a malformed number below the first line is data too.
        if width == 1 and position > top_position and _is_broken_number(row):
            return min([*typo_positions, position])

        expected_numbers = [row[column] for column in numeric_columns if column < len(row)]
        is_title = len(row) <= filled_width / 2  # far fewer fields than a data row has
        is_blank = all(field == "" for field in expected_numbers)
        if has_known_label(row, wanted_names) or is_title:
            typo_positions.clear()  # the rows above a header or title are not data
        elif not is_blank and all(map(is_number_or_missing, expected_numbers)):
            if not _is_numeric_header_at(position, rows, width):
                return min([*typo_positions, position])
        elif len(row) == width and any(map(is_number, expected_numbers)):
            typo_positions.append(position)
        else:
            typo_positions.clear()  # this row is not data, so neither are the rows above it
    return None


def _is_numeric_header_at(position: int, rows: dict[int, Row], width: int) -> bool:
    """Whether the row of numbers at `position` is a header, such as `0,1,2`, rather than data."""
    rows_above = [rows[earlier] for earlier in rows if earlier < position]
    if any(_filled_width(row) == width for row in rows_above):
        return False  # a row above fills every column, so the table has already begun
    rows_below = [rows[later] for later in rows if later > position]
    return _looks_like_column_numbers(rows[position], rows_below)


def _numeric_columns(body: list[Row], width: int) -> list[int]:
    """The columns in which most of the rows that have `width` fields have a number."""
    full_rows = [row for row in body if len(row) == width]
    columns = []
    for column in range(width):
        n_numbers = sum(is_number_or_missing(row[column]) for row in full_rows)
        if n_numbers > len(full_rows) / 2:
            columns.append(column)
    return columns


def _is_broken_number(row: Row) -> bool:
    """Return whether a one-column row is a malformed number, such as `~1.5` or `#REF!`."""
    text = " ".join(row)
    if not _BROKEN_NUMBER.search(text):
        return False
    is_label = names_a_reading(text)  # it has a word such as `snr` or `gain`
    return not is_number(text) and not is_label


def _counts_up(row: Row) -> bool:
    """Whether the fields are consecutive whole numbers."""
    if not all(field.isdecimal() and len(field) <= _MAX_DIGITS for field in row):
        return False
    return all(int(right) == int(left) + 1 for left, right in pairwise(row))


def _looks_like_column_numbers(row: Row, rows_below: list[Row]) -> bool:
    """Return whether a row seems to number the columns below it, as `0,1,2` or `101,102` may."""
    # pandas writes the header `,0,1,2` above rows whose first field is the index 0, 1, 2, ...
    may_head_an_index = row[0] == "" and len(row) > 1 and all(map(str.isdecimal, row[1:]))
    if may_head_an_index:
        has_index = all(below[0] == str(index) for index, below in enumerate(rows_below))
        return bool(rows_below) and has_index
    if not _counts_up(row) or len(rows_below) < _MIN_ROWS_BELOW:
        return False

    # The row counts up, but so could a row of data. Weigh three further signs of a header: at most
    # a fifth of the readings below are integers, the row starts at 0, and the table is long.
    readings = [field for below in rows_below for field in below]
    n_whole_readings = sum(map(str.isdecimal, readings))
    is_unlike_the_readings = n_whole_readings <= len(readings) / 5
    starts_at_0 = row[0] == "0"
    is_long_table = len(rows_below) >= _MANY_ROWS_BELOW
    if len(row) == 1:
        return is_unlike_the_readings and starts_at_0 and is_long_table
    if is_unlike_the_readings:
        return starts_at_0 or is_long_table
    # Many readings are integers too, so a row of data could count up by chance. Require both of the
    # remaining signs, at least three columns, and that none of the next few rows counts up.
    others_count_up = any(map(_counts_up, rows_below[:_MANY_ROWS_BELOW]))
    return starts_at_0 and is_long_table and len(row) >= 3 and not others_count_up


# The header.


def _find_header(
    lines_above: list[str], delimiter: str, body: list[Row], wanted_names: Sequence[str]
) -> tuple[int | None, Row]:
    """The header's position and its labels; without a header, None and empty labels.

    The header is the line nearest to the data that has a label for each column. Lines that name a
    clock or a wanted column take priority over all other lines.
    """
    width = _most_common(map(len, body))  # the number of fields in a typical data row
    min_labels = _most_common(map(_filled_width, body))  # trailing empty fields need no label
    candidates = []
    for position, line in enumerate(lines_above):
        # A header may have more labels than the rows have fields, since rows can omit their last
        # fields. That is not allowed for comments, or when the delimiter is whitespace.
        may_be_wider = delimiter != SPACES and delimiter in line and not is_comment(line)
        max_labels = math.inf if may_be_wider else width
        for row in _ways_to_read_labels(line, delimiter, wanted_names):
            n_labels = _filled_width(row)
            if min_labels <= n_labels <= max_labels:
                has_priority = has_known_label(row, wanted_names)
                candidates.append((has_priority, position, row[:n_labels]))
                break

    if not candidates:
        n_columns = max(_filled_width(row) for row in body if len(row) <= width)
        return None, [""] * n_columns
    # The tuples compare by priority first, and then by position: the later line wins.
    _, position, labels = max(candidates)
    return position, labels


def _ways_to_read_labels(line: str, delimiter: str, wanted_names: Sequence[str]) -> Iterator[Row]:
    """The ways to split a line into labels, the likeliest first."""
    # In a header such as `#,time,snr`, the # is the first column's label and not a comment mark.
    first_label_is_hash = delimiter != SPACES and line.startswith(f"#{delimiter}")
    if first_label_is_hash or not is_comment(line):
        yield split(line, delimiter)
    else:
        line = without_comment_mark(line)
        if delimiter != SPACES:
            yield split(line, delimiter)
        words = split(line, SPACES)
        # A caller who names columns expects a header, so then even a sentence is tried.
        if wanted_names or not _is_sentence(words):
            yield words
    if delimiter == SPACES:
        yield [line.strip(' \t"')]  # one label of several words


def _is_sentence(words: Row) -> bool:
    """Whether a comment's words are prose rather than labels.

    The sign is where a word such as "time" stands: first in the header "# time snr", but later in
    the sentence "# gains over time".
    """
    names_a_clock_later = any(map(names_a_clock, words[1:]))
    return names_a_clock_later and not names_a_clock(words[0])
