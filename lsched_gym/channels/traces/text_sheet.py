"""Reading a text file, such as a CSV file or a log, as a `Sheet`: an uninterpreted table.

The file's *dialect* (delimiter, decimal mark, header and first data row) is detected from its first
lines, and pandas then parses the data lines. The delimiter `SPACES` means any whitespace.

A `Request` holds the arguments of `Trace`. `request.missing` lists the *placeholders*: values that
mean "no reading". `request.raise_unless_waived(check, message)` raises an error with that message,
unless the caller has waived the check.
"""

import csv
import io
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import InputValueError
from .dialect import Dialect
from .labels import matches
from .lines import MISSING, SPACES, is_comment, is_footer, split
from .request import Request
from .sheet import Sheet, check_size
from .units_row import sniff_with_units

_SNIFFED_LINES = 400  # the dialect is detected from this many non-empty lines
_SEPARATORS = ' \t,;|"'  # a line with only these characters counts as empty
_COMMENT_MARKS = "#%/"  # every comment has one of these characters


class TextSheet(Sheet):
    """The table in a text file, without its title, comments, repeated headers and totals.

    It remembers the line of each row, so that an error can name it.
    """

    def __init__(self, path: str, content: str, request: Request) -> None:
        # `Sheet.__init__` is not called: it needs the parsed frame, while parsing needs the name
        # and the labels for its errors. All of its attributes are set here instead.
        self.name = path
        lines = _without_placeholders(content, request).split("\n")
        # The indices of the non-empty lines. The dialect's row positions count only these lines.
        filled_indices = [index for index, line in enumerate(lines) if line.strip(_SEPARATORS)]
        first_lines = [lines[index] for index in filled_indices[:_SNIFFED_LINES]]

        dialect = _sniff(path, first_lines, request)
        if dialect is None:
            raise _no_numbers_error(path, lines, filled_indices)
        _check_commas(path, dialect, request)
        _check_unread_header(path, first_lines, dialect, request)
        self._store_header(first_lines, dialect)

        # The index in `lines` of each of the table's rows.
        self._line_indices = _data_lines(content, lines, filled_indices, dialect, request)
        if not self._line_indices:
            raise InputValueError(f"{path} has no reading")
        check_size(self.name, len(self._line_indices) * len(self.labels))

        data_lines = [lines[index] for index in self._line_indices]
        self._text = "\n".join(data_lines).encode()
        self._separator = r"\s+" if dialect.delimiter == SPACES else dialect.delimiter
        self._frame = self._parse(dialect, _n_spare_columns(data_lines[0], dialect))
        # Each row's original number. A copy made by `Sheet.only` keeps just some of the rows.
        self._row_numbers = np.arange(len(self._frame))
        if dialect.delimiter == SPACES:
            self._refuse_short_rows(data_lines)

    def _store_header(self, first_lines: list[str], dialect: Dialect) -> None:
        """Store the column labels, and the lines above the table."""
        self.labels = dialect.labels
        # In a comma-separated file, the comma in a quoted "1,234" may group thousands, so the value
        # is ambiguous. With any other delimiter, that comma is read as a decimal mark.
        self._commas_may_group = dialect.delimiter == ","
        table_start = dialect.first_row if dialect.header_row is None else dialect.header_row
        self.preamble = "\n".join(first_lines[:table_start])
        header_may_be_data = self.labels and all(label.isdecimal() for label in self.labels)
        if header_may_be_data:
            numbers = ", ".join(self.labels[:5])
            self.notes = (f"{self.name} starts with {numbers}, which was read as its header.",)

    def _parse(self, dialect: Dialect, n_spare_columns: int) -> Any:
        """The rows as a data frame. A row with more fields than there are labels is refused."""
        n_columns = len(self.labels)
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                frame = pd.read_csv(
                    io.BytesIO(self._text),
                    sep=self._separator,
                    decimal=dialect.decimal,
                    names=range(n_columns + n_spare_columns),
                    na_values=MISSING,
                    skipinitialspace=True,
                )
        except pd.errors.ParserError as error:
            long_row = self._first_long_row(dialect.delimiter, n_columns + n_spare_columns)
            if long_row is None:
                raise InputValueError(f"{self.name} is not a table: {error}") from None
            raise self._long_row_error(long_row) from None

        # If the first row has too many fields, pandas silently uses the extra ones as the index.
        if not isinstance(frame.index, pd.RangeIndex):
            raise self._long_row_error(0)
        has_stray_field = frame.iloc[:, n_columns:].notna().any(axis=1)
        if has_stray_field.any():
            raise self._long_row_error(int(has_stray_field.argmax()))
        return frame

    def _first_long_row(self, delimiter: str, max_fields: int) -> int | None:
        """Return the index of the first row with more than `max_fields` fields, if there is one."""
        lines = self._text.decode().split("\n")
        if delimiter == SPACES:
            lines = [line.replace("\t", " ").strip() for line in lines]
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            for row, fields in enumerate(rows):
                if len(fields) > max_fields:
                    return row
        except csv.Error:  # an unclosed quote can make a field too large to read
            return None
        return None

    def _long_row_error(self, row: int) -> InputValueError:
        line_number = self._line_indices[row] + 1
        return InputValueError(
            f"{self.name}, line {line_number}: there are more than {len(self.labels)} "
            "fields; if commas are decimal, separate the fields with semicolons"
        )

    def _refuse_short_rows(self, data_lines: list[str]) -> None:
        """Refuse a row with too few fields, except the last row, as a log can end in mid-line."""
        n_columns = len(self.labels)
        last_column = self._frame[n_columns - 1]
        lacks_last_value = last_column.isna()
        for row in np.flatnonzero(lacks_last_value.iloc[:-1]).tolist():
            if len(data_lines[row].split()) < n_columns:
                raise InputValueError(
                    f"{self.name}, {self.line(row)}: a field is absent, and spaces do not show "
                    "which; write - for a missing reading"
                )

    def comparable_entries(self, column: int) -> NDArray[Any]:
        """Return a column of IDs, as text if parsing would merge distinct IDs like 1.1 and 1.10."""
        fields = self.fields(column)  # the values as floats if possible, or else as text
        was_parsed_as_floats = self._frame[column].dtype.kind == "f"
        if not was_parsed_as_floats:
            return fields
        has_missing_ids = np.isnan(fields).any()
        if has_missing_ids:
            return fields
        frame_of_texts = pd.read_csv(
            io.BytesIO(self._text),
            usecols=[column],
            sep=self._separator,
            header=None,
            skipinitialspace=True,
            dtype=str,
        )
        texts = frame_of_texts[column][self._row_numbers].str.strip()
        texts = texts.str.replace(r"[.,]0+$", "", regex=True)  # 2.0 is the same as 2
        if texts.nunique() > len(np.unique(fields)):
            return np.array(texts, str)
        return fields

    def line(self, row: int) -> str:
        line_number = self._line_indices[self._row_numbers[row]] + 1
        return f"line {line_number}"


def _without_placeholders(text: str, request: Request) -> str:
    """Return the text with `NaN` in place of each field that equals a word in `missing`."""
    field_character = r'[^\s,;|"]'
    field_start = f"(?<!{field_character})"
    field_end = f"(?!{field_character})"
    for word in request.missing:
        if isinstance(word, str) and word:
            whole_field = field_start + re.escape(word) + field_end
            text = re.sub(whole_field, "NaN", text)
    return text


def _sniff(path: str, first_lines: list[str], request: Request) -> Dialect | None:
    """Detect the dialect. A row of units below the header is merged into the column labels."""
    try:
        return sniff_with_units(first_lines, wanted_names=request.names)
    except csv.Error as error:
        raise InputValueError(f"{path} is not a table: {error}") from None


def _no_numbers_error(path: str, lines: list[str], filled_indices: list[int]) -> InputValueError:
    message = f"{path} has no reading, as no column holds plain numbers"
    if filled_indices:
        last = filled_indices[-1]
        message += f"; line {last + 1} is {lines[last][:60]!r}"
    return InputValueError(message)


def _check_commas(path: str, dialect: Dialect, request: Request) -> None:
    """Refuse lines such as `4,1`, which could be two integers or one decimal number.

    They are accepted as two columns if they hold channel quality indicators (CQIs), which are
    integers, or if the caller asked for the second column.
    """
    wants_second_column = 1 in request.columns  # column positions count from 0
    expects_two_columns = request.unit == "cqi" or wants_second_column
    if dialect.has_unclear_commas and not expects_two_columns:
        request.raise_unless_waived(
            "commas",
            f"{path} seems to have two columns of whole numbers, but its commas may be decimal. "
            "Give it a header, with a name for each column",
        )


def _check_unread_header(
    path: str, first_lines: list[str], dialect: Dialect, request: Request
) -> None:
    """Refuse a line above the data that names a wanted column, but does not fit the rows."""
    has_header = dialect.header_row is not None
    has_line_above_data = dialect.first_row > 0
    if has_header or not has_line_above_data:
        return
    line_above_data = first_lines[dialect.first_row - 1]
    names = split(line_above_data, dialect.delimiter)
    has_wanted_name = any(matches(wanted_name, names) for wanted_name in request.names)
    if has_wanted_name:
        raise InputValueError(
            f"{path}: the header has {len(names)} names, but the rows have "
            f"{len(dialect.labels)} fields. Give columns by position, from 0"
        )


def _data_lines(
    content: str, lines: list[str], filled_indices: list[int], dialect: Dialect, request: Request
) -> list[int]:
    """Return the indices in `lines` of the table's rows.

    `content` is the file's text, and `lines` are its lines with the placeholders replaced.
    `filled_indices` are the indices of the non-empty lines.
    """
    # Concatenated logs repeat their header, so drop copies of the header lines. A line of only
    # dashes is not treated as a header line, because in the data it means missing readings.
    header_lines = set()
    if dialect.header_row is not None:
        for index in filled_indices[dialect.header_row : dialect.first_row]:
            if lines[index].strip(_SEPARATORS + "-"):
                header_lines.add(lines[index])
    indices = filled_indices[dialect.first_row :]
    indices = [index for index in indices if lines[index] not in header_lines]

    lines_above = lines[: filled_indices[dialect.first_row]]
    if _may_have_comments(content, lines_above, request):
        indices = [index for index in indices if not is_comment(lines[index])]

    while indices and is_footer(lines[indices[-1]]):
        indices.pop()
    return indices


def _may_have_comments(content: str, lines_above: list[str], request: Request) -> bool:
    """Whether the data may contain a comment. One search can save testing every line.

    `content` is the file's original text. `lines_above` are the lines before the data, with their
    placeholders replaced by `NaN`.
    """
    if request.missing:
        # `lines_above` may have changed in length, so the data's offset in `content` is unknown.
        return True
    data_start = sum(len(line) + len("\n") for line in lines_above)
    return any(content.find(mark, data_start) >= 0 for mark in _COMMENT_MARKS)


def _n_spare_columns(first_line: str, dialect: Dialect) -> int:
    """Return how many columns to parse in addition to the labelled ones.

    The spare columns absorb the empty fields that trailing delimiters create. One further column is
    added, so that a row with a stray extra field can be detected.
    """
    if dialect.delimiter == SPACES:
        return 1
    n_fields = first_line.count(dialect.delimiter) + 1
    n_trailing_fields = max(n_fields - len(dialect.labels), 0)
    return n_trailing_fields + 1
