"""From a trace's files or array to checked, linear values without gaps."""

import hashlib
import reprlib
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...numerics import Flags, Floats
from ...support.units import from_decibels
from ..nr import CQI_TABLES
from . import checks, gaps
from .formats import open_file
from .layouts import select
from .readings import Recording, Source
from .request import Request, plain_number
from .sheet import (
    MAX_BYTES,
    Series,
    Sheet,
    check_size,
    sheet_of_array,
    sheet_of_frame,
    sheets_of_users,
)

# A CQI's SNR is a little above what its rate needs, so that no rounding of it, as in a float32
# observation, falls to the MCS entry below.
_CQI_HEADROOM = 1 + 1e-5
_DB_A_BIT = 3.010299956639812
_MAX_VALUE = 1e20
_SMALL_FILE = 2**23
_MAX_WARNINGS = 5


def _linear(series: Series, request: Request) -> Floats:
    """The readings as gains or SNRs, NaN where missing."""
    values = series.values
    if request.unit == "cqi":
        _refuse(
            series, request, (values < 0) | (values > 15), "is not a CQI, which is from 0 to 15"
        )
        # SNR = 2^bits − 1; a mean of indices lies between two entries.
        table = CQI_TABLES[request.cqi_table or 1]
        bits = np.interp(values, range(len(table)), table)
        return (from_decibels(bits * _DB_A_BIT) - 1) * _CQI_HEADROOM
    # Either way a copy, and without -0.
    linear = from_decibels(values - request.noise_dbm) if request.in_decibels else values + 0.0
    negative = "is negative, which a linear value cannot be; for dB, use a unit with _db"
    _refuse(series, request, linear < 0, negative)
    too_large = "is too large for a gain or an SNR; check the unit and the column"
    _refuse(series, request, linear > _MAX_VALUE, too_large)
    return linear


def _refuse(series: Series, request: Request, is_faulty: Flags, cause: str) -> None:
    if is_faulty.any():
        row, column = divmod(int(is_faulty.argmax()), is_faulty.shape[1])
        mark = plain_number(series.values[row, column])
        raise InputError(
            f"{series.place(row, column)}: {mark} {cause}. If it means no reading, "
            f"{request.give_missing([mark])}"
        )


def _table(series: Series, request: Request) -> Floats:
    """Checked, linear values without gaps."""
    linear = _linear(series, request)
    is_empty = np.isnan(linear).all(axis=0)
    if is_empty.any():
        place = series.place(0, int(is_empty.argmax()))
        raise InputError(f"{place} and all after it: there is no reading")
    checks.check_placeholders(series, request)
    checks.check_changes(series, request)
    return np.ascontiguousarray(gaps.filled(linear, series, request))


def _record(opened: Iterable[tuple[list[Sheet], Request]]) -> Recording:
    notes: list[str] = []
    tables: list[Floats] = []
    sources = []
    for sheets, request in opened:
        for sheet in sheets:
            sheet_tables, source, sheet_notes = _read_sheet(sheet, request)
            tables += sheet_tables
            check_size("the trace", sum(table.size for table in tables))
            sources.append(source)
            notes += sheet_notes

    if request.has_subbands:
        checks.check_copies(tables, [source.name for source in sources], request)
    else:
        users = [user for source in sources for user in source.users]
        checks.check_copies([column for table in tables for column in table.T], users, request)

    digest = hashlib.sha256()
    for table in tables:
        table.flags.writeable = False
        digest.update(repr(table.shape).encode())
        digest.update(table.data)
    notes = notes[:_MAX_WARNINGS] + _gaps_note(sources, request)
    return Recording(tuple(tables), digest.hexdigest(), tuple(notes), tuple(sources))


def _read_sheet(whole: Sheet, request: Request) -> tuple[list[Floats], Source, tuple[str, ...]]:
    extract = select(whole, request)
    sheet = extract.sheet
    for column in extract.columns:
        checks.check_unit(sheet, column, request)
    checks.check_columns_are_users(extract, request)
    checks.check_levels(extract, request)
    tables = []
    users = []
    n_missing = []
    for series in extract.series:
        series = gaps.without_placeholders(series, request)
        tables.append(_table(series, request))
        users += series.names
        n_missing += np.isnan(series.values).sum(axis=0).tolist()
    read = [sheet.title(column) for column in extract.columns]
    left_out = [sheet.title(column) for column in extract.left_out]
    return tables, Source(sheet.name, read, left_out, users, n_missing), sheet.notes


def _gaps_note(sources: list[Source], request: Request) -> list[str]:
    counts = [(sum(source.n_missing), source.name) for source in sources if any(source.n_missing)]
    if not counts:
        return []
    places = ", ".join(
        f"{count} in {name}" if counts[1:] else f"in {name}" for count, name in counts
    )
    total = sum(count for count, _ in counts)
    noun = "readings" if total > 1 else "reading"
    exception = "" if request.outages in (None, "hold") else ", except in an outage"
    return [f"{total} missing {noun} ({places}): each holds the last value{exception}."]


def from_array(source: Any, request: Request) -> Recording:
    """From an array, or a pandas DataFrame or Series."""
    if hasattr(source, "iloc"):
        frame = source if hasattr(source, "columns") else source.to_frame()
        return _record([([sheet_of_frame("the data frame", frame, request)], request)])
    try:
        is_masked = np.ma.isMA(source)
        array = np.ma.filled(source.astype(float), np.nan) if is_masked else np.asarray(source)
    except ValueError:
        raise InputError(f"source has rows of unequal length: {reprlib.repr(source)}") from None
    labels = [str(label) for label in getattr(source, "columns", [])]  # another library's frame
    if request.has_subbands:
        return _record([(sheets_of_users("the source array", array), request)])
    sheet = sheet_of_array("the source array", array, bool(labels), labels)
    return _record([([sheet], request)])


def from_files(paths: Sequence[Path], request: Request) -> Recording:
    for path in paths:
        if not path.is_file():
            raise InputError(f"there is no trace file {path}")
    size = sum(path.stat().st_size for path in paths)
    if size > MAX_BYTES:
        raise InputError(
            f"{', '.join(map(str, paths))}: {size / 1e6:,.0f} MB is too large; "
            f"the limit for a trace is {MAX_BYTES / 1e6:,.0f} MB"
        )
    return _read(tuple(paths), tuple(map(_version, paths)), request)


def column_labels(path: Path) -> list[str]:
    """The names of a file's columns, or none if it cannot be read without further arguments."""
    try:
        return open_file(path, Request("gain"))[0][0].labels
    except (ValueError, OSError):
        return []


def _version(path: Path) -> object:
    """What changes when the file does. A small one can be rewritten within a tick of the clock."""
    status = path.stat()
    if status.st_size < _SMALL_FILE:
        return hashlib.sha256(path.read_bytes()).digest()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(maxsize=2)  # many environments are often made from one spec
def _read(paths: tuple[Path, ...], versions: object, request: Request) -> Recording:
    return _record(open_file(path, request) for path in paths)
