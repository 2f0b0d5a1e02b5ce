"""A pandas data frame as a table."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..model.records import Floats
from . import labels
from .dialect import MISSING, is_number
from .request import Request
from .sheet import IF_MISSING, Sheet, check_size

_SAMPLED_FIELDS = 400
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+(?:{1}\d*)?"


def _as_text(fields: Any) -> Any:
    """Empty where missing."""
    texts = fields.astype("string").fillna("").str.normalize("NFKC").str.strip()
    return texts.mask(texts.str.lower().isin(MISSING), "")


class FrameSheet(Sheet):
    """Its frame's rows and columns are numbered from 0."""

    _commas_may_group = True

    def __init__(self, name: str, frame: Any, labels: list[str]) -> None:
        self.name, self._frame, self.labels = name, frame, labels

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
        if self._frame[column].dtype.kind in "biuf":
            return np.asarray(self._frame[column].to_numpy(np.float64, na_value=np.nan))
        texts = _as_text(self._frame[column])
        parsed = pd.to_numeric(self._with_points(texts, column), errors="coerce")
        values: Floats = parsed.to_numpy(np.float64, na_value=np.nan)
        if (faults := np.isnan(values) & np.asarray(texts != "", bool)).any():
            row = int(faults.argmax())
            fault = f"{texts[row][:40]!r} is not a number"
            raise ValueError(f"{self.place(row, column)}: {fault}{IF_MISSING}")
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
                raise ValueError(
                    f"{self.place(row, column)}: the comma in {texts[row]!r} may be decimal or "
                    "mark thousands; write the number without it, or with a decimal point"
                )
        if texts[points].str.fullmatch(_GROUPED.format(r"\.", ",")).all():
            texts = texts.str.replace(".", "", regex=False)
        return texts.str.replace(",", ".")

    def line(self, row: int) -> str:
        return f"row {row}"


def sheet_of_frame(name: str, frame: Any, request: Request) -> FrameSheet:
    """An index becomes last columns if it is asked for, names a time or user, or groups rows."""
    if frame.empty:
        raise ValueError(f"{name} has no reading")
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
    return FrameSheet(name, table, names)
