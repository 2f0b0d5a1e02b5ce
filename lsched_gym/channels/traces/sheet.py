"""A table of a trace, before it is known what its columns mean."""

import copy
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import InputError
from ...numerics import Flags, Floats, Integers
from . import labels
from .dialect import MISSING, is_number
from .request import Request

_SAMPLED_FIELDS = 400
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+(?:{1}\d*)?"
MAX_BYTES = 10**9
MAX_FIELDS = 50_000_000
USE_PANDAS = "Read it with pandas, and pass the DataFrame to Trace as the source"
SPLIT_VECTORS = (
    "A field holds a whole series, so give Trace the source "
    "frame[{}].dropna().str.split(expand=True).T, where frame is the file as pandas reads it"
)


class Series(NamedTuple):
    values: Floats  # slots × series, NaN where missing
    place: Callable[[int, int], str]  # where a value stands in its file
    names: list[str]


def check_size(name: str, n_fields: int) -> None:
    if n_fields > MAX_FIELDS:
        raise InputError(
            f"{name} is too large: {n_fields:,} fields, and the limit is {MAX_FIELDS:,}"
        )


def _as_text(fields: Any) -> Any:
    """The fields as text, empty where missing."""
    texts = fields.astype("string").fillna("").str.normalize("NFKC").str.strip()
    return texts.mask(texts.str.lower().isin(MISSING), "")


def is_given(fields: NDArray[Any]) -> Flags:
    has_value: Flags = ~np.isnan(fields) if fields.dtype.kind == "f" else fields != ""
    return has_value


class Sheet:
    """A data frame with rows and columns numbered from 0, and a label, maybe empty, for each."""

    may_have_clock = True
    takes_placeholders = True  # whether its reader has the argument `missing`
    quantity = ""  # the name of the whole table, if it is one variable
    preamble: str = ""  # a file's lines above its header, or above its rows if it has none
    notes: tuple[str, ...] = ()
    _commas_may_group = True

    def __init__(self, name: str, frame: Any, labels: list[str]) -> None:
        self.name, self._frame, self.labels = name, frame, labels
        self._rows = np.arange(len(frame))  # which of the file's rows the frame holds

    def only(self, rows: Integers) -> Self:
        """A copy with just these rows."""
        kept = copy.copy(self)
        kept._frame, kept._rows = self._frame.iloc[rows].reset_index(drop=True), self._rows[rows]
        return kept

    def entries(self, column: int) -> Any:
        """A column as pandas read it."""
        return self._frame[column]

    def holds_times(self, column: int) -> bool:
        return self._frame[column].dtype.kind in "mM"

    def is_text(self, column: int) -> bool:
        if self._frame[column].dtype.kind in "biuf" or self.holds_times(column):
            return False
        texts = _as_text(self._frame[column].dropna().head(10 * _SAMPLED_FIELDS))
        some = texts[texts != ""].head(_SAMPLED_FIELDS)
        return bool(2 * sum(map(is_number, some)) < len(some))

    def fields(self, column: int) -> NDArray[Any]:
        if self.holds_times(column):
            return np.asarray(self._frame[column].rank(method="dense"), np.float64)
        fields = self._frame[column]
        is_too_long = fields.dtype.kind in "iu" and fields.abs().max() > 2**53  # for a float
        if not (is_too_long or self.is_text(column)):
            with suppress(ValueError):  # as for a hexadecimal number
                return self.numbers(column)
        codes, distinct = pd.factorize(self._frame[column], use_na_sentinel=False)
        texts: NDArray[Any] = np.array(_as_text(pd.Series(distinct)).str.casefold(), str)[codes]
        return texts

    def numbers(self, column: int) -> Floats:
        """A column's values, NaN where missing. Text among them is an error."""
        if self._frame[column].dtype.kind in "biuf":
            return np.asarray(self._frame[column].to_numpy(np.float64, na_value=np.nan))
        texts = _as_text(self._frame[column])
        parsed = pd.to_numeric(self._with_points(texts, column), errors="coerce")
        values: Floats = parsed.to_numpy(np.float64, na_value=np.nan)
        if (faults := np.isnan(values) & np.asarray(texts != "", bool)).any():
            row = int(faults.argmax())
            text = texts[row]
            advice = ""
            if self.takes_placeholders and len(text) <= 40:
                advice = f". If it means no reading, give missing={text!r}"
            if len(words := text.split()) > 3 and all(map(is_number, words)):
                advice = f". {SPLIT_VECTORS.format(repr(self.labels[column][:60]))}"
            raise InputError(f"{self.place(row, column)}: {text[:40]!r} is not a number{advice}")
        return values

    def _with_points(self, texts: Any, column: int) -> Any:
        """Numbers with a decimal point, and with no marks between thousands."""
        texts = texts.str.replace("(?<=\\d)[ '\u202f](?=\\d{3}\\b)", "", regex=True)
        commas, points = texts.str.contains(",", regex=False), texts.str.contains(".", regex=False)
        if not commas.any():
            return texts
        if texts[commas].str.fullmatch(_GROUPED.format(",", r"\.")).all():
            if points.any():
                return texts.str.replace(",", "")
            if self._commas_may_group:
                row = int(commas.argmax())
                raise InputError(
                    f"{self.place(row, column)}: the comma in {texts[row][:40]!r} may be decimal "
                    "or mark thousands; write the number without it, or with a decimal point"
                )
        if texts[points].str.fullmatch(_GROUPED.format(r"\.", ",")).all():
            texts = texts.str.replace(".", "", regex=False)
        return texts.str.replace(",", ".")

    def identities(self, column: int) -> NDArray[Any]:
        """Like `fields`, but as text if two that differ would be the same number."""
        return self.fields(column)

    def line(self, row: int) -> str:
        return f"row {self._rows[row]}"

    def title(self, column: int) -> str:
        return repr(self.labels[column][:60]) if self.labels[column] else str(column)

    def place(self, row: int, column: int) -> str:
        return f"{self.name}, column {self.title(column)}, {self.line(row)}"


def sheet_of_array(name: str, array: Any, may_have_clock: bool, labels: Any = ()) -> Sheet:
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or not array.size:
        hint = " (for complex amplitudes h, give abs(h)**2)" if array.dtype.kind == "c" else ""
        if array.ndim == 3:
            hint += " (SubbandTrace reads slots × users × sub-bands)"
        raise InputError(
            f"{name} must be real numbers{hint}, slots × users, or else a file or a list of "
            f"files; got {array.dtype} of shape {array.shape}"
        )
    check_size(name, array.size)
    frame = pd.DataFrame(np.asarray(array, np.float64), copy=False)
    sheet = Sheet(name, frame, list(labels) or [""] * frame.shape[1])
    sheet.may_have_clock = may_have_clock
    return sheet


def sheets_of_users(name: str, array: Any) -> list[Sheet]:
    """A table for each user of an array of slots × users × sub-bands."""
    if array.ndim != 3 or not array.size:
        raise InputError(f"{name} must be slots × users × sub-bands; got the shape {array.shape}")
    check_size(name, array.size)
    users = enumerate(array.swapaxes(0, 1))
    return [sheet_of_array(f"{name}, user {user}", own, False) for user, own in users]


def sheet_of_frame(name: str, frame: Any, request: Request) -> Sheet:
    """An index becomes last columns if it is asked for, names a time or user, or groups rows."""
    if frame.empty:
        raise InputError(f"{name} has no reading")
    check_size(name, frame.size)
    names = [
        f"{label[0]} ({', '.join(map(str, label[1:]))})" if isinstance(label, tuple) else str(label)
        for label in frame.columns
    ]
    table = frame.set_axis(range(len(names)), axis=1).reset_index(drop=True)
    for level, label in enumerate(map(str, frame.index.names)):
        is_wanted = any(labels.matches(each, [label]) for each in request.names)
        is_known = labels.names_a_clock(label) or labels.names_the_user(label)
        values = frame.index.get_level_values(level)
        groups_rows = frame.index.nlevels > 1 and values.dtype.kind == "O"
        if (is_wanted or is_known or groups_rows) and label not in names:
            table[len(names)] = values
            names.append(f"level_{level}" if label == "None" else label)
    if texts := [each for each in request.missing if isinstance(each, str)]:
        table = table.mask(table.isin(texts))
    return Sheet(name, table, names)
