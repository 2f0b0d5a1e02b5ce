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
from ...support.decibels import from_decibels
from ..nr import CQI_TABLES
from . import checks, gaps, outliers
from .formats import Opened, open_file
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
_HIGHEST_CQI = 15
_DB_A_BIT = 3.010299956639812  # 10·log10(2)
_MAX_LINEAR_VALUE = 1e20
_SMALL_FILE_BYTES = 2**23
_MAX_WARNINGS = 5


def from_array(source: Any, request: Request) -> Recording:
    """Read a trace from an array, or from a pandas DataFrame or Series."""
    sheets = _sheets_of_array(source, request)
    return _recording([(sheets, request)])


def from_files(paths: Sequence[Path], request: Request) -> Recording:
    """Read a trace from files, whose users follow one another."""
    for path in paths:
        if not path.is_file():
            raise InputError(f"there is no trace file {path}; check its name and its folder")
    size = sum(path.stat().st_size for path in paths)
    if size > MAX_BYTES:
        raise InputError(
            f"{', '.join(map(str, paths))}: {size / 1e6:,.0f} MB is too large; "
            f"the limit for a trace is {MAX_BYTES / 1e6:,.0f} MB"
        )
    versions = tuple(_version(path) for path in paths)
    return _read(tuple(paths), versions, request)


def column_labels(path: Path) -> list[str]:
    """The names of a file's columns, or none if it cannot be read without further arguments."""
    try:
        sheets, _ = open_file(path, Request("gain"))
    except (ValueError, OSError):
        return []
    return sheets[0].labels


def _sheets_of_array(source: Any, request: Request) -> list[Sheet]:
    is_from_pandas = hasattr(source, "iloc")
    if is_from_pandas:
        frame = source if hasattr(source, "columns") else source.to_frame()
        return [sheet_of_frame("the data frame", frame, request)]

    try:
        if np.ma.isMA(source):
            array = np.ma.filled(source.astype(float), np.nan)
        else:
            array = np.asarray(source)
    except ValueError:
        raise InputError(f"source has rows of unequal length: {reprlib.repr(source)}") from None
    if request.has_subbands:
        return sheets_of_users("the source array", array)
    labels = [str(label) for label in getattr(source, "columns", [])]  # another library's frame
    return [sheet_of_array("the source array", array, may_have_clock=bool(labels), labels=labels)]


def _version(path: Path) -> object:
    """A value that changes when the file does.

    A small file can be rewritten within a tick of the clock, so its content is hashed.
    """
    status = path.stat()
    if status.st_size < _SMALL_FILE_BYTES:
        return hashlib.sha256(path.read_bytes()).digest()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(maxsize=2)  # many environments are often made from one spec
def _read(paths: tuple[Path, ...], versions: object, request: Request) -> Recording:
    """Read the files. `versions` is only there so that the cache misses once one has changed."""
    return _recording(open_file(path, request) for path in paths)


def _recording(files: Iterable[Opened]) -> Recording:
    """Read the sheets of each file, and join them in one recording with read-only tables."""
    tables: list[Floats] = []
    sources: list[Source] = []
    notes: list[str] = []
    for sheets, request in files:
        for sheet in sheets:
            sheet_tables, source, sheet_notes = _read_sheet(sheet, request)
            tables += sheet_tables
            check_size("the trace", sum(table.size for table in tables))
            sources.append(source)
            notes += sheet_notes

    # The files' requests differ only in their columns, so the last one serves from here on.
    if request.has_subbands:
        user_readings = tables
        user_names = [source.name for source in sources]
    else:
        user_readings = [column for table in tables for column in table.T]
        user_names = [name for source in sources for name in source.users]
    checks.check_copies(user_readings, user_names, request)

    for table in tables:
        table.flags.writeable = False
    notes = notes[:_MAX_WARNINGS] + _notes_on_gaps(sources, request)
    return Recording(tuple(tables), _digest(tables), tuple(notes), tuple(sources))


def _digest(tables: list[Floats]) -> str:
    digest = hashlib.sha256()
    for table in tables:
        digest.update(repr(table.shape).encode())
        digest.update(table.data)
    return digest.hexdigest()


def _read_sheet(
    whole_sheet: Sheet, request: Request
) -> tuple[list[Floats], Source, tuple[str, ...]]:
    """A sheet's tables of slots × users, what was understood of it, and warnings for the user."""
    extract = select(whole_sheet, request)
    sheet = extract.sheet
    for column in extract.columns:
        checks.check_unit(sheet, column, request)
    checks.check_columns_are_users(extract, request)
    checks.check_levels(extract, request)

    tables = []
    user_names = []
    n_missing = []
    for series in extract.series:
        series = gaps.without_placeholders(series, request)
        tables.append(_table(series, request))
        user_names += series.names
        n_missing += np.isnan(series.values).sum(axis=0).tolist()

    source = Source(
        sheet.name,
        columns=[sheet.title(column) for column in extract.columns],
        left_out=[sheet.title(column) for column in extract.left_out],
        users=user_names,
        n_missing=n_missing,
    )
    return tables, source, sheet.notes


def _table(series: Series, request: Request) -> Floats:
    """The readings as checked, linear values without gaps, slots × users."""
    if request.unit == "cqi":
        linear = _snrs_of_cqis(series, request)
    else:
        linear = _linear_values(series, request)
    has_no_reading = np.isnan(linear).all(axis=0)
    if has_no_reading.any():
        place = series.place(0, int(has_no_reading.argmax()))
        raise InputError(f"{place} and all after it: there is no reading; choose another column")
    outliers.check_placeholders(series, request)
    checks.check_changes(series, request)
    return np.ascontiguousarray(gaps.filled(linear, series, request))


def _snrs_of_cqis(series: Series, request: Request) -> Floats:
    """The SNR that each CQI's rate needs, 2^bits − 1; NaN where missing.

    See docs/traces.md, "CQIs".
    """
    cqis = series.values
    is_out_of_range = (cqis < 0) | (cqis > _HIGHEST_CQI)
    _refuse_values(series, request, is_out_of_range, "is not a CQI, which is from 0 to 15")
    rates = CQI_TABLES[request.cqi_table or 1]
    bits = np.interp(cqis, range(len(rates)), rates)  # a mean of indices lies between two entries
    snrs = from_decibels(bits * _DB_A_BIT) - 1
    return snrs * _CQI_HEADROOM


def _linear_values(series: Series, request: Request) -> Floats:
    """A copy of the readings as linear gains or SNRs, NaN where missing."""
    if request.in_decibels:
        linear = from_decibels(series.values - request.noise_dbm)
    else:
        linear = series.values + 0.0  # which also turns -0 into 0
    negative = "is negative, which a linear value cannot be; for dB, use a unit with _db"
    _refuse_values(series, request, linear < 0, negative)
    too_large = "is too large for a gain or an SNR; check the unit and the column"
    _refuse_values(series, request, linear > _MAX_LINEAR_VALUE, too_large)
    return linear


def _refuse_values(series: Series, request: Request, is_faulty: Flags, cause: str) -> None:
    """Raise an error for the first faulty reading, if any. `is_faulty` is slots × users."""
    if not is_faulty.any():
        return
    n_users = is_faulty.shape[1]
    slot, user = divmod(int(is_faulty.argmax()), n_users)
    value = plain_number(series.values[slot, user])
    raise InputError(
        f"{series.place(slot, user)}: {value} {cause}. If it means no reading, "
        f"{request.give_missing([value])}"
    )


def _notes_on_gaps(sources: list[Source], request: Request) -> list[str]:
    """One warning that counts the missing readings of each file, or none if none is missing."""
    sources = [source for source in sources if any(source.n_missing)]
    if not sources:
        return []
    if len(sources) == 1:
        places = f"in {sources[0].name}"
    else:
        places = ", ".join(f"{sum(source.n_missing)} in {source.name}" for source in sources)
    total = sum(sum(source.n_missing) for source in sources)
    noun = "readings" if total > 1 else "reading"
    exception = "" if request.outages in (None, "hold") else ", except in an outage"
    return [f"{total} missing {noun} ({places}): each holds the last value{exception}."]
