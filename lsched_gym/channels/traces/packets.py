"""A recorded stream of packets: the gap after each, and its size."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...numerics import Floats
from ...support.validation import check_choice
from .formats import open_file
from .layouts import find_column
from .request import Column, Request
from .sheet import Sheet, sheet_of_array, sheet_of_frame

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_BYTES = {"bytes": 1.0, "bits": 1 / 8, "kbytes": 1e3, "kbits": 1e3 / 8}
_SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis(econds?)?",
    "us": "us|μs|usecs?|micros(econds?)?",
    "ns": "ns|nsecs?|nanos(econds?)?",
    "bytes": "bytes?|octets?",
    "bits": "bits?",
    "kbytes": "(k|kilo)bytes?",
    "kbits": "(k|kilo)bits?",
}
# The words that name each kind of column, and others that may stand beside them.
_NAMES = {
    "size_column": f"size|len|length|{'|'.join(_SPELLINGS[unit] for unit in _BYTES)}",
    "gap_column": "gap|inter|interarrival|interval|delta|iat|next",
    "time_column": "time|timestamp|arrival|t",
}
_PLAIN_WORDS = "frame|packet|pkt|burst|payload|video|to|the|of|in|relative|epoch"


def _words(label: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", label).casefold())


def _role_of(label: str) -> str | None:
    roles = (
        k for k, names in _NAMES.items() if any(re.fullmatch(names, word) for word in _words(label))
    )
    return next(roles, None)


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
    free = [(_role_of(label), k) for k, label in enumerate(sheet.labels) if k not in found.values()]
    for roles in ({"size_column"}, {"gap_column", "time_column"}):
        fits = [(str(role), column) for role, column in free if role in roles]
        if len(fits) == 1 and not roles & found.keys():
            found.update(fits)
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
    words, where = _words(sheet.labels[column]), f"{sheet.name}, column {sheet.title(column)}"
    stated = next((k for word in words for k in units if re.fullmatch(_SPELLINGS[k], word)), None)
    if unit is not None:
        check_choice(argument, unit, units)
    if unit and stated and unit != stated:
        raise ValueError(f"{where}: the header says {stated}, but {argument} is {unit!r}")
    known = "|".join([*_NAMES.values(), _PLAIN_WORDS])
    if not (unit or stated or all(re.fullmatch(known, word) for word in words)):
        raise ValueError(
            f"{where}: its unit is unclear; give {argument}, one of {', '.join(units)}"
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
