"""A text file as a table, parsed by pandas."""

import csv
import io
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import InputError
from .dialect import MISSING, SPACES, Dialect, is_comment, is_footer, split
from .labels import matches
from .request import Request
from .sheet import Sheet, check_size
from .units_row import sniff_with_units

_SNIFFED_LINES = 400


def _is_more_than_dashes(line: str) -> bool:
    return bool(line.strip(' \t,;|"-'))


def _without_placeholders(text: str, request: Request) -> str:
    for word in request.missing:
        if isinstance(word, str) and word:
            text = re.sub(rf'(?<![^\s,;|"]){re.escape(word)}(?![^\s,;|"])', "NaN", text)
    return text


def _check_commas(path: str, dialect: Dialect, request: Request) -> None:
    """Lines such as `4,1` are two columns if they hold CQIs, or if the second is asked for."""
    if dialect.has_unclear_commas and request.unit != "cqi" and 1 not in request.columns:
        request.doubt(
            "commas",
            f"{path} seems to have two columns of whole numbers, but its commas may be decimal. "
            "Give it a header, with a name for each column",
        )


class TextSheet(Sheet):
    def __init__(self, path: str, content: str, request: Request) -> None:
        self.name = path
        lines = _without_placeholders(content, request).split("\n")
        filled = [place for place, line in enumerate(lines) if line.strip(' \t,;|"')]
        first_lines = [lines[place] for place in filled[:_SNIFFED_LINES]]
        try:
            dialect = sniff_with_units(first_lines, request.names)
        except csv.Error as error:
            raise InputError(f"{path} is not a table: {error}") from None
        if dialect is None:
            last = f"; line {filled[-1] + 1} is {lines[filled[-1]][:60]!r}" if filled else ""
            raise InputError(f"{path} has no reading, as no column holds plain numbers{last}")
        self.labels, self._commas_may_group = dialect.labels, dialect.delimiter == ","
        n_above = dialect.first_row if dialect.header_row is None else dialect.header_row
        self.preamble = "\n".join(first_lines[:n_above])
        _check_commas(path, dialect, request)
        if self.labels and all(map(str.isdecimal, self.labels)):
            numbers = ", ".join(self.labels[:5])
            self.notes = (f"{path} starts with {numbers}, which was read as its header.",)
        above = split(first_lines[dialect.first_row - 1], dialect.delimiter)
        is_unread_header = dialect.header_row is None and dialect.first_row > 0
        if is_unread_header and any(matches(name, above) for name in request.names):
            counts = f"{len(above)} names, but the rows have {len(self.labels)} fields"
            raise InputError(f"{path}: the header has {counts}. Give columns by position, from 0")
        # Logs that were joined repeat their header.
        header = first_lines[dialect.header_row or 0 : dialect.first_row]
        repeats = set() if dialect.header_row is None else set(filter(_is_more_than_dashes, header))
        self._lines = [each for each in filled[dialect.first_row :] if lines[each] not in repeats]
        start = sum(len(line) + 1 for line in lines[: filled[dialect.first_row]])
        if request.missing or any(content.find(mark, start) >= 0 for mark in "#%/"):
            self._lines = [each for each in self._lines if not is_comment(lines[each])]
        while self._lines and is_footer(lines[self._lines[-1]]):
            self._lines.pop()
        if not self._lines:
            raise InputError(f"{path} has no reading")
        check_size(self.name, len(self._lines) * len(self.labels))
        text = "\n".join([lines[place] for place in self._lines]).encode()
        spare = lines[self._lines[0]].count(dialect.delimiter) + 2 - len(self.labels)
        self._text, self._separator = text, dialect.delimiter.replace(SPACES, r"\s+")
        self._frame = self._parse(text, dialect, spare if dialect.delimiter != SPACES else 1)
        self._rows = np.arange(len(self._frame))
        if dialect.delimiter == SPACES:
            for row in np.flatnonzero(self._frame[len(self.labels) - 1].isna()[:-1]).tolist():
                if len(lines[self._lines[row]].split()) < len(self.labels):
                    raise InputError(
                        f"{path}, {self.line(row)}: a field is absent, and spaces do not show "
                        "which; write - for a missing reading"
                    )

    def _parse(self, text: bytes, dialect: Dialect, n_spare: int) -> Any:
        """Spare columns take the empty fields of trailing delimiters, and reveal stray ones."""
        width = len(self.labels)
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                frame = pd.read_csv(
                    io.BytesIO(text),
                    sep=self._separator,
                    decimal=dialect.decimal,
                    names=range(width + max(n_spare, 1)),
                    na_values=MISSING,
                    skipinitialspace=True,
                )
        except pd.errors.ParserError as error:
            found = re.search(r"Expected \d+ fields in line (\d+)", str(error))
            if not found:
                raise InputError(f"{self.name} is not a table: {error}") from None
            stray = [int(found[1]) - 1]
        else:
            stray = np.flatnonzero(frame.iloc[:, width:].notna().any(axis=1)).tolist()
            if not isinstance(frame.index, pd.RangeIndex):  # what pandas makes of a long first row
                stray = [0]
        if stray:
            raise InputError(
                f"{self.name}, line {self._lines[stray[0]] + 1}: there are more than {width} "
                "fields; if commas are decimal, separate the fields with semicolons"
            )
        return frame

    def identities(self, column: int) -> NDArray[Any]:
        fields = self.fields(column)
        if self._frame[column].dtype.kind != "f" or np.isnan(fields).any():
            return fields
        options = {"sep": self._separator, "header": None, "skipinitialspace": True, "dtype": str}
        texts = pd.read_csv(io.BytesIO(self._text), usecols=[column], **options)[column][self._rows]
        texts = texts.str.strip().str.replace(r"[.,]0+$", "", regex=True)
        return np.array(texts, str) if texts.nunique() > len(np.unique(fields)) else fields

    def line(self, row: int) -> str:
        return f"line {self._lines[self._rows[row]] + 1}"
