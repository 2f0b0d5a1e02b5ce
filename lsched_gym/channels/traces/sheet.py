"""`Sheet`: the table of a trace, before it is known what its columns mean.

A sheet wraps a pandas DataFrame. It converts columns to numbers or text, and describes positions
for error messages. This module also builds sheets from arrays and data frames. A *reading* is one
measured gain or SNR, and a *clock* is a column of times or row indices. The code tests NumPy's
dtype kinds: b is bool, i and u are integers, f is float, c is complex, m and M are durations and
dates, and O is object.
"""

import copy
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import InputValueError
from ...numerics import Flags, Floats, Integers
from . import spelling
from .labels import has_a_role, matches, names_a_clock
from .lines import MISSING, is_number
from .request import Request

MAX_BYTES = 10**9  # the largest trace that is read
MAX_FIELDS = 50_000_000  # the largest table that is read, in rows × columns
_SAMPLED_FIELDS = 400  # this many non-empty fields decide whether a column is text
_MAX_EXACT_INTEGER = 2**53  # a float64 cannot represent every integer above this
_MAX_QUOTED_FIELD = 40  # a message quotes at most this many characters of a field
_MAX_QUOTED_LABEL = 60  # a message quotes at most this many characters of a label
_FEWEST_IN_SERIES = 4  # a field with this many numbers is taken to hold a whole series

_GROUPED_BY_COMMAS = r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"  # as 1,234.5
_GROUPED_BY_POINTS = r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"  # as 1.234,5
_SPACE_IN_THOUSANDS = "(?<=\\d)[ '\u202f](?=\\d{3}\\b)"  # as in 1 234 or 1'234

# Advice for a table that cannot be read here.
PANDAS_ADVICE = "Read it with pandas, and pass the DataFrame to Trace as the source"
# Advice for fields that each hold many numbers. It quotes a pandas expression that splits them, in
# which {} is to be replaced by the column's label.
SPLIT_SERIES_ADVICE = (
    "A field holds a whole series, so give Trace the source "
    "frame[{}].dropna().str.split(expand=True).T, where frame is the file as pandas reads it"
)


class Series(NamedTuple):
    """The readings of one or more users that were recorded at the same times."""

    values: Floats  # slots × users, NaN where missing
    place: Callable[[int, int], str]  # place(slot, user) describes the value's position in the file
    names: list[str]  # the name of each user


def check_size(name: str, n_fields: int) -> None:
    """Raise an `InputValueError` if a table has more than `MAX_FIELDS` fields."""
    if n_fields > MAX_FIELDS:
        raise InputValueError(
            f"{name} is too large: {n_fields:,} fields, and the limit is {MAX_FIELDS:,}; keep "
            "fewer rows or columns"
        )


def _as_text(fields: Any) -> Any:
    """A pandas column as text. Missing values, and words such as "n/a", become empty."""
    texts = fields.astype("string").fillna("").str.normalize("NFKC").str.strip()
    return texts.mask(texts.str.lower().isin(MISSING), "")


def is_given(fields: NDArray[Any]) -> Flags:
    """Which of a column's numbers or texts are not missing."""
    has_value: Flags = ~np.isnan(fields) if fields.dtype.kind == "f" else fields != ""
    return has_value


class Sheet:
    """A table whose rows and columns are numbered from 0.

    Each column has a *label*, its name in the header, which may be empty. A *field* is the value of
    one row in one column.
    """

    may_have_clock = True  # whether a column may be a time or an index, not a user
    # A placeholder is a number or word, such as -999 or "lost", that the caller's `missing`
    # argument declares to mean "no reading". Errors suggest that argument only if this is True.
    takes_placeholders = True
    # What the table measures, such as "snr": a matrix's name in its .mat or .npz file, or else "".
    quantity = ""
    preamble: str = ""  # a file's lines above its header, or above its rows if it has none
    notes: tuple[str, ...] = ()  # warnings to show after reading
    # What to do with 1,234 in a column that has no decimal point. If True, refuse it, because it
    # may be 1234 or 1.234. If False, read it as 1.234.
    _commas_may_group = True

    def __init__(self, name: str, frame: Any, labels: list[str]) -> None:
        self.name = name
        self.labels = labels
        self._frame = frame
        self._row_numbers = np.arange(len(frame))  # each row's number before any filtering

    def only(self, rows: Integers) -> Self:
        """A copy with just these rows."""
        subset = copy.copy(self)
        subset._frame = self._frame.iloc[rows].reset_index(drop=True)
        subset._row_numbers = self._row_numbers[rows]
        return subset

    def entries(self, column: int) -> Any:
        """A column as a pandas Series, without the conversions of `fields` and `numbers`."""
        return self._frame[column]

    def holds_times(self, column: int) -> bool:
        """Whether pandas holds the column as dates or durations."""
        return self._frame[column].dtype.kind in "mM"

    def _holds_numbers(self, column: int) -> bool:
        return self._frame[column].dtype.kind in "biuf"

    def is_text(self, column: int) -> bool:
        """Whether most of a column's first fields are not numbers."""
        if self._holds_numbers(column) or self.holds_times(column):
            return False
        # Take ten times the sample size, because some entries may turn out to be blank.
        first_entries = self._frame[column].dropna().head(10 * _SAMPLED_FIELDS)
        texts = _as_text(first_entries)
        sample = texts[texts != ""].head(_SAMPLED_FIELDS)
        n_numbers = sum(map(is_number, sample))
        return n_numbers < len(sample) / 2

    def fields(self, column: int) -> NDArray[Any]:
        """A column's values, for comparing rows: as floats if possible, else as lower-case text.

        Dates and durations are given as their ranks.
        """
        entries = self._frame[column]
        if self.holds_times(column):
            return np.asarray(entries.rank(method="dense"), np.float64)
        floats_would_round = entries.dtype.kind in "iu" and entries.abs().max() > _MAX_EXACT_INTEGER
        if not floats_would_round and not self.is_text(column):
            with suppress(ValueError):  # some fields are not numbers, such as hexadecimal IDs
                return self.numbers(column)

        # Converting each distinct value once is much quicker than converting every row.
        codes, distinct_entries = pd.factorize(entries, use_na_sentinel=False)
        distinct_texts = _as_text(pd.Series(distinct_entries)).str.casefold()
        texts: NDArray[Any] = np.array(distinct_texts, str)[codes]
        return texts

    def comparable_entries(self, column: int) -> NDArray[Any]:
        """Return a column of IDs: like `fields`, but distinct IDs are guaranteed to stay distinct.

        In a text file, the IDs 1.1 and 1.10 would parse to the same number, so `TextSheet`
        overrides this method. For other sheets it is the same as `fields`.
        """
        return self.fields(column)

    def numbers(self, column: int) -> Floats:
        """A column's values, NaN where missing. Text among them is an error."""
        entries = self._frame[column]
        if self._holds_numbers(column):
            return np.asarray(entries.to_numpy(np.float64, na_value=np.nan))
        texts = _as_text(entries)
        parsed = pd.to_numeric(self._with_decimal_points(texts, column), errors="coerce")
        values: Floats = parsed.to_numpy(np.float64, na_value=np.nan)
        is_unreadable = np.isnan(values) & np.asarray(texts != "", bool)
        if is_unreadable.any():
            row = int(is_unreadable.argmax())
            raise self._not_a_number_error(texts[row], row, column)
        return values

    def _not_a_number_error(self, text: str, row: int, column: int) -> InputValueError:
        message = f"{self.place(row, column)}: {text[:_MAX_QUOTED_FIELD]!r} is not a number"
        words = text.split()
        is_whole_series = len(words) >= _FEWEST_IN_SERIES and all(map(is_number, words))
        if is_whole_series:
            label = self.labels[column][:_MAX_QUOTED_LABEL]
            message += f". {SPLIT_SERIES_ADVICE.format(repr(label))}"
        elif self.takes_placeholders and len(text) <= _MAX_QUOTED_FIELD:
            argument = spelling.argument("missing", text)  # as a Python keyword or a shell flag
            message += f". If it means no reading, give {argument}"
        return InputValueError(message)

    def _with_decimal_points(self, texts: Any, column: int) -> Any:
        """A column's texts, rewritten with a decimal point and no marks between thousands."""
        texts = texts.str.replace(_SPACE_IN_THOUSANDS, "", regex=True)
        has_comma = texts.str.contains(",", regex=False)
        has_point = texts.str.contains(".", regex=False)
        if not has_comma.any():
            return texts

        commas_look_like_thousands = texts[has_comma].str.fullmatch(_GROUPED_BY_COMMAS).all()
        if commas_look_like_thousands and has_point.any():
            # The column's decimal mark is the point, so its commas mark thousands, as in 1,234.5.
            return texts.str.replace(",", "")
        is_ambiguous = commas_look_like_thousands and self._commas_may_group
        if is_ambiguous:  # with no point in the column, 1,234 may be 1234 or 1.234
            row = int(has_comma.argmax())
            raise InputValueError(
                f"{self.place(row, column)}: the comma in {texts[row][:_MAX_QUOTED_FIELD]!r} may "
                "be decimal or mark thousands; write the number without it, or with a decimal point"
            )

        # In all other cases, the commas are decimal marks.
        points_look_like_thousands = texts[has_point].str.fullmatch(_GROUPED_BY_POINTS).all()
        if points_look_like_thousands:  # as in 1.234,5
            texts = texts.str.replace(".", "", regex=False)
        return texts.str.replace(",", ".")

    def line(self, row: int) -> str:
        """Describe a row for an error message, by its number in the original table."""
        return f"row {self._row_numbers[row]}"

    def title(self, column: int) -> str:
        """Describe a column for an error message: its label in quotes, or else its position."""
        label = self.labels[column]
        return repr(label[:_MAX_QUOTED_LABEL]) if label else str(column)

    def first_titles(self, limit: int) -> str:
        """List the first `limit` columns, for an error message."""
        n_columns = min(len(self.labels), limit)
        return ", ".join(self.title(column) for column in range(n_columns))

    def place(self, row: int, column: int) -> str:
        """Describe a field's position for an error message: its file, column and row."""
        return f"{self.name}, column {self.title(column)}, {self.line(row)}"


def sheet_of_array(name: str, array: Any, may_have_clock: bool, labels: Any = ()) -> Sheet:
    """The sheet of an array of slots × users, or of one user's vector.

    `labels` are the names of the columns, if they have any.
    """
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or not array.size:
        hint = ""
        if array.dtype.kind == "c":
            hint += " (for complex amplitudes h, give abs(h)**2)"
        if array.ndim == 3:
            hint += " (SubbandTrace reads slots × users × sub-bands)"
        raise InputValueError(
            f"{name} must be real numbers{hint}, slots × users, or else a file or a list of "
            f"files; got {array.dtype} of shape {array.shape}"
        )
    check_size(name, array.size)
    frame = pd.DataFrame(np.asarray(array, np.float64), copy=False)
    empty_labels = [""] * frame.shape[1]
    sheet = Sheet(name, frame, list(labels) or empty_labels)
    sheet.may_have_clock = may_have_clock
    return sheet


def sheets_of_users(name: str, array: Any) -> list[Sheet]:
    """A sheet of slots × sub-bands for each user of an array of slots × users × sub-bands."""
    if array.ndim != 3 or not array.size:
        raise InputValueError(
            f"{name} must be slots × users × sub-bands; got the shape {array.shape}"
        )
    check_size(name, array.size)
    n_users = array.shape[1]
    return [
        sheet_of_array(f"{name}, user {user}", array[:, user], may_have_clock=False)
        for user in range(n_users)
    ]


def sheet_of_frame(name: str, frame: Any, request: Request) -> Sheet:
    """The sheet of a pandas DataFrame. `request` holds the caller's arguments for reading it.

    A level of the frame's index is appended as a column if the request names it, if its name
    suggests a time or an identifier (such as a user or a cell), or if it is a text level of a
    MultiIndex.
    """
    if frame.empty:
        raise InputValueError(f"{name} has no reading")
    check_size(name, frame.size)
    column_labels = [_flat_label(label) for label in frame.columns]
    table = frame.set_axis(range(len(column_labels)), axis=1).reset_index(drop=True)

    for level, level_name in enumerate(frame.index.names):
        label = str(level_name)
        values = frame.index.get_level_values(level)
        # `request.names` are the columns that the caller asked for. Matching is lenient about case.
        is_requested = any(matches(requested_name, [label]) for requested_name in request.names)
        is_time_or_id = names_a_clock(label) or has_a_role(label)  # a role is "user", "cell", etc.
        is_text_level = frame.index.nlevels > 1 and values.dtype.kind == "O"
        if (is_requested or is_time_or_id or is_text_level) and label not in column_labels:
            table[len(column_labels)] = values
            is_unnamed = label == "None"  # pandas gives an unnamed level the name None
            column_labels.append(f"level_{level}" if is_unnamed else label)

    # Blank out the placeholders that are words now, or they would fail to parse as numbers. Those
    # that are numbers are removed after parsing, by `gaps.without_placeholders`.
    placeholder_words = [value for value in request.missing if isinstance(value, str)]
    if placeholder_words:
        table = table.mask(table.isin(placeholder_words))
    return Sheet(name, table, column_labels)


def _flat_label(label: Any) -> str:
    """Return a column label as text. The MultiIndex label `("SNR", "dB")` gives `SNR (dB)`."""
    if not isinstance(label, tuple):
        return str(label)
    lower_levels = ", ".join(map(str, label[1:]))
    return f"{label[0]} ({lower_levels})"
