"""A text file as a table, parsed by pandas."""

import csv
import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..model.cell import Floats
from ..support.text import read_text
from .dialect import MISSING, SPACES, Dialect, is_comment, is_footer, is_number, sniff
from .sheet import Sheet, check_size

_SNIFFED_LINES = 400
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+(?:{1}\d*)?"


class TextSheet(Sheet):
    def __init__(self, path: Path, wanted: Sequence[str]) -> None:
        self.name = str(path)
        lines = read_text(path).split("\n")
        filled = [place for place, line in enumerate(lines) if line.strip(' \t,;|"')]
        try:
            dialect = sniff([lines[place] for place in filled[:_SNIFFED_LINES]], wanted)
        except csv.Error as error:
            raise ValueError(f"{path} is not a table: {error}") from None
        if dialect is None:
            last = f"; line {filled[-1] + 1} is {lines[filled[-1]][:60]!r}" if filled else ""
            raise ValueError(f"{path} has no reading, as no column holds plain numbers{last}")
        self._dialect, self.labels = dialect, dialect.labels
        self.notes = tuple(f"{path} {note}" for note in dialect.notes)
        # Logs that were joined repeat their header.
        header = None if dialect.header_row is None else lines[filled[dialect.header_row]]
        self._lines = [
            place
            for place in filled[dialect.first_row :]
            if lines[place] != header and not is_comment(lines[place])
        ]
        while self._lines and is_footer(lines[self._lines[-1]]):
            self._lines.pop()
        if not self._lines:
            raise ValueError(f"{path} has no reading")
        check_size(self.name, len(self._lines) * len(self.labels))
        text = "\n".join([lines[place] for place in self._lines]).encode()
        spare = lines[self._lines[0]].count(dialect.delimiter) + 2 - len(self.labels)
        self._frame = self._parse(text, dialect, spare if dialect.delimiter != SPACES else 1)
        if dialect.delimiter == SPACES:
            for row in np.flatnonzero(self._frame[len(self.labels) - 1].isna()[:-1]).tolist():
                if len(lines[self._lines[row]].split()) < len(self.labels):
                    raise ValueError(
                        f"{path}, {self.line(row)}: a cell is absent, and spaces do not show "
                        "which; write - for a missing reading"
                    )

    def _parse(self, text: bytes, dialect: Dialect, n_spare: int) -> Any:
        """Spare columns take the empty cells of trailing delimiters, and reveal stray ones."""
        width = len(self.labels)
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                frame = pd.read_csv(
                    io.BytesIO(text),
                    sep=r"\s+" if dialect.delimiter == SPACES else dialect.delimiter,
                    decimal=dialect.decimal,
                    names=range(width + max(n_spare, 1)),
                    na_values=MISSING,
                    skipinitialspace=True,
                )
        except pd.errors.ParserError as error:
            found = re.search(r"Expected \d+ fields in line (\d+)", str(error))
            if not found:
                raise ValueError(f"{self.name} is not a table: {error}") from None
            stray = [int(found[1]) - 1]
        else:
            stray = np.flatnonzero(frame.iloc[:, width:].notna().any(axis=1)).tolist()
            if not isinstance(frame.index, pd.RangeIndex):  # what pandas makes of a long first row
                stray = [0]
        if stray:
            raise ValueError(
                f"{self.name}, {self.line(stray[0])}: there are more than {width} cells; if "
                "commas are decimal, separate the cells with semicolons"
            )
        return frame

    def _texts(self, column: int) -> Any:
        """A column's cells as text, empty where missing."""
        texts = self._frame[column].astype("string").fillna("").str.normalize("NFKC").str.strip()
        return texts.mask(texts.str.lower().isin(MISSING), "")

    def is_text(self, column: int) -> bool:
        if self._frame[column].dtype.kind in "iuf":
            return False
        texts = self._texts(column)
        some = texts[texts != ""].head(_SNIFFED_LINES)
        return bool(2 * sum(map(is_number, some)) < len(some))

    def cells(self, column: int) -> NDArray[Any]:
        if self.is_text(column):
            return np.array(self._texts(column).str.casefold(), str)
        return self.numbers(column)

    def numbers(self, column: int) -> Floats:
        if self._frame[column].dtype.kind in "iuf":
            return np.asarray(self._frame[column], np.float64)
        texts = self._texts(column)
        parsed = pd.to_numeric(self._with_points(texts, column), errors="coerce")
        values: Floats = parsed.to_numpy(np.float64, na_value=np.nan)
        if (faults := np.isnan(values) & np.asarray(texts != "", bool)).any():
            row = int(faults.argmax())
            raise ValueError(f"{self.place(row, column)}: {texts[row][:40]!r} is not a number")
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
            if self._dialect.delimiter == ",":
                row = int(commas.argmax())
                raise ValueError(
                    f"{self.place(row, column)}: the comma in {texts[row]!r} may be decimal or "
                    "mark thousands; write the number without it, or with a decimal point"
                )
        if texts[points].str.fullmatch(_GROUPED.format(r"\.", ",")).all():
            texts = texts.str.replace(".", "", regex=False)
        return texts.str.replace(",", ".")

    def line(self, row: int) -> str:
        return f"line {self._lines[row] + 1}"
