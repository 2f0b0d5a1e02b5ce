"""A recorded stream of packets: the gap after each, and its size."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..numerics import Floats
from ..support.validation import check_choice
from .formats import open_file
from .layouts import find_column
from .request import Column, Request
from .sheet import Sheet, sheet_of_array, sheet_of_frame

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_BYTES = {"bytes": 1.0, "bits": 1 / 8, "kbytes": 1e3, "kbits": 1e3 / 8}
_SPELLINGS = {"sec": "s", "secs": "s", "seconds": "s", "μs": "us", "byte": "bytes", "bit": "bits"}
_SPELLINGS |= {"milliseconds": "ms", "microseconds": "us", "kb": "kbytes", "kbit": "kbits"}
_NAMES = {
    "size_column": r"size|bytes?|bits?|len",
    "gap_column": r"gap|inter.?arrival|interval|delta|iat|next",
    "time_column": r"time|stamp|arrival|^t(?![a-z])|seconds",
}


def _sheet_of(source: Any, named: tuple[Column, ...]) -> Sheet:
    request = Request("gain", named)
    if isinstance(source, Path):
        if not source.is_file():
            raise ValueError(f"there is no packet trace {source}")
        return open_file(source, request)[0][0]
    if hasattr(source, "columns"):
        return sheet_of_frame("the data frame", source, request)
    return sheet_of_array("the source array", np.asarray(source), False)


def _columns(sheet: Sheet, given: dict[str, Column | None]) -> dict[str, int]:
    """The column of the sizes, and that of either the gaps or the times."""
    found = {role: find_column(sheet, each) for role, each in given.items() if each is not None}
    if "gap_column" in found and "time_column" in found:
        raise ValueError("give time_column or gap_column, not both")
    for role, pattern in _NAMES.items():
        is_settled = role in found if role == "size_column" else len(found.keys() - {"size_column"})
        labels = enumerate(label.casefold() for label in sheet.labels)
        fits = [k for k, label in labels if re.search(pattern, label) and k not in found.values()]
        if not is_settled and len(fits) == 1:
            found[role] = fits[0]
    if len(found) < 2:
        titles = ", ".join(map(sheet.title, range(min(len(sheet.labels), 20))))
        raise ValueError(
            f"{sheet.name}: name the packets' size_column, and their time_column or gap_column. "
            f"The columns are {titles}."
        )
    return found


def _values(
    sheet: Sheet, column: int, argument: str, unit: str | None, units: dict[str, float]
) -> Floats:
    """A column in the first of `units`. Its own is the argument's, or else the header's."""
    words = re.findall(r"[^\W\d_]+", sheet.labels[column].casefold())
    stated = next(
        (each for word in words[::-1] if (each := _SPELLINGS.get(word, word)) in units), None
    )
    if unit is not None:
        check_choice(argument, unit, units)
    if unit and stated and unit != stated:
        raise ValueError(
            f"{sheet.name}, column {sheet.title(column)}: the header says {stated}, but "
            f"{argument} is {unit!r}"
        )
    values = sheet.numbers(column)
    if (faults := ~(np.isfinite(values) & (values >= 0))).any():
        raise ValueError(f"{sheet.place(int(faults.argmax()), column)}: a number from 0 is needed")
    return values * units[unit or stated or next(iter(units))]


def read_packets(
    source: Any, given: dict[str, Column | None], time_unit: str | None, size_unit: str | None
) -> tuple[Floats, Floats]:
    """The seconds from each packet to the next, and its bytes. `given` has the named columns."""
    sheet = _sheet_of(source, tuple(each for each in given.values() if each is not None))
    columns = _columns(sheet, given)
    sizes = _values(sheet, columns.pop("size_column"), "size_unit", size_unit, _BYTES)
    ((role, column),) = columns.items()
    gaps = _values(sheet, column, "time_unit", time_unit, _SECONDS)
    if role == "time_column":
        order = gaps.argsort(kind="stable")
        gaps, sizes = np.diff(gaps[order]), sizes[order]
        gaps = np.append(gaps, gaps.mean() if len(gaps) else 0)  # from the last back to the first
    if not (gaps.any() and sizes.any()):
        raise ValueError(f"{sheet.name} needs packets at two or more times, and with some bytes")
    return gaps, sizes
