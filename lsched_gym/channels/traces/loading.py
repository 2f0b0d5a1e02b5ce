"""Loading a channel trace: from files or an array to validated linear values without gaps.

A trace is loaded in three steps, guided by a `Request`, which holds the arguments of `Trace`:

1. Each file is opened as one or more `Sheet`s, which are raw rows and columns.
2. The readings in a sheet are extracted as one or more `Series`, which are arrays of slots × users.
3. Each `Series` is checked, converted to linear gains or SNRs, and has its missing readings filled
   in. The resulting array is called a table, and all tables together form a `Recording`.

In a trace with sub-bands, each table is instead slots × sub-bands, and belongs to one user. A CQI
is the 5G channel quality indicator, a number from 0 to 15 that stands for a rate.
"""

import hashlib
import reprlib
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputValueError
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

# The SNR derived from a CQI is set slightly above the minimum that its rate needs. Otherwise
# rounding, for example to a float32 observation, could select the next lower rate.
_CQI_HEADROOM = 1 + 1e-5
_HIGHEST_CQI = 15
_DB_PER_BIT = 3.010299956639812  # 10·log10(2)
_MAX_LINEAR_VALUE = 1e20  # a larger gain or SNR (over 200 dB) is refused
_SMALL_FILE_BYTES = 2**23  # changes to smaller files are detected by hashing their content
_MAX_WARNINGS = 5  # the most warnings about individual sheets that are reported


def from_array(source: Any, request: Request) -> Recording:
    """Read a trace from an array, or from a pandas DataFrame or Series."""
    sheets = _sheets_of_array(source, request)
    as_one_file = (sheets, request)  # the pair that `open_file` returns for a file
    return _recording([as_one_file], request)


def from_files(paths: Sequence[Path], request: Request) -> Recording:
    """Read a trace from files. The users are numbered across the files, in the given order."""
    for path in paths:
        if not path.is_file():
            raise InputValueError(f"there is no trace file {path}; check its name and its folder")
    size = sum(path.stat().st_size for path in paths)
    if size > MAX_BYTES:
        raise InputValueError(
            f"{', '.join(map(str, paths))}: {size / 1e6:,.0f} MB is too large; "
            f"the limit for a trace is {MAX_BYTES / 1e6:,.0f} MB"
        )
    versions = tuple(_file_version(path) for path in paths)
    return _read(tuple(paths), versions, request)


def column_labels(path: Path) -> list[str]:
    """The names of a file's columns, or none if it cannot be read without further arguments."""
    try:
        sheets, _ = open_file(path, Request(unit="gain"))  # the unit is required but arbitrary
    except (ValueError, OSError):
        return []
    return sheets[0].labels


def _sheets_of_array(source: Any, request: Request) -> list[Sheet]:
    is_from_pandas = hasattr(source, "iloc")
    if is_from_pandas:
        frame = source if hasattr(source, "columns") else source.to_frame()
        return [sheet_of_frame("the data frame", frame, request)]

    try:
        if np.ma.isMA(source):  # in a masked array, the masked entries are missing readings
            array = np.ma.filled(source.astype(float), np.nan)
        else:
            array = np.asarray(source)
    except ValueError:
        raise InputValueError(
            f"source has rows of unequal length: {reprlib.repr(source)}"
        ) from None
    if request.has_subbands:
        return sheets_of_users("the source array", array)
    # Data frames of other libraries, such as Polars, also have column names. Only with named
    # columns may one of them be a clock (a time or an index) instead of a user.
    labels = [str(label) for label in getattr(source, "columns", [])]
    return [sheet_of_array("the source array", array, may_have_clock=bool(labels), labels=labels)]


def _file_version(path: Path) -> object:
    """Return a cache key that changes whenever the file changes.

    A small file can be rewritten so quickly that its timestamps stay the same, so its content is
    hashed instead.
    """
    stat = path.stat()
    if stat.st_size < _SMALL_FILE_BYTES:
        return hashlib.sha256(path.read_bytes()).digest()
    return stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns


@lru_cache(maxsize=2)  # many environments are often made from the same files
def _read(paths: tuple[Path, ...], versions: object, request: Request) -> Recording:
    """Read the files. `versions` is only part of the cache key, so changed files are reread."""
    opened_files = (open_file(path, request) for path in paths)
    return _recording(opened_files, request)


def _recording(files: Iterable[Opened], request: Request) -> Recording:
    """Read the sheets of each file, and join them in one recording with read-only tables.

    Each of `files` is a pair (sheets, file_request). `file_request` is the same as `request`,
    except that its `columns` is empty if it was already used to pick a matrix from a .mat or
    .npz file.
    """
    tables: list[Floats] = []
    sources: list[Source] = []
    notes: list[str] = []
    for sheets, file_request in files:
        for sheet in sheets:
            sheet_tables, source, sheet_notes = _read_sheet(sheet, file_request)
            tables += sheet_tables
            check_size("the trace", sum(table.size for table in tables))
            sources.append(source)
            notes += sheet_notes

    # With sub-bands each table is one user; otherwise each column is one user.
    if request.has_subbands:
        user_readings = tables
        user_names = [source.name for source in sources]
    else:
        user_readings = [column for table in tables for column in table.T]
        user_names = [name for source in sources for name in source.users]
    checks.check_copies(user_readings, user_names, request)  # refuses two identical users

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
    """Return a sheet's tables (slots × users), a description of its columns, and any warnings."""
    extract = select(whole_sheet, request)  # finds the rows and columns that hold the readings
    sheet = extract.sheet
    for column in extract.columns:
        checks.check_unit(sheet, column, request)
    checks.check_columns_are_users(extract, request)
    # Refuse a sheet whose rows alternate between links, such as the uplink and the downlink.
    checks.check_mixed_links(extract, request)

    tables = []
    user_names = []
    n_missing = []
    for series in extract.series:
        # Values that are known to mean "no reading" (placeholders, such as -999) become NaN.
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
        user = int(has_no_reading.argmax())
        place = series.place(0, user)  # says where the user's first slot is in the source
        raise InputValueError(
            f"{place} and all after it: there is no reading; choose another column"
        )
    outliers.check_placeholders(series, request)  # refuses outliers that seem to mean "no reading"
    checks.check_changes(series, request)  # refuses a user whose readings never change
    return np.ascontiguousarray(gaps.filled(linear, series, request))


def _snrs_of_cqis(series: Series, request: Request) -> Floats:
    """Return the SNR that each CQI's rate needs by Shannon's formula, 2^bits − 1; NaN if missing.

    See docs/2-guides/traces.md, "CQIs".
    """
    cqis = series.values
    is_out_of_range = (cqis < 0) | (cqis > _HIGHEST_CQI)
    _refuse_values(series, request, is_out_of_range, "is not a CQI, which is from 0 to 15")
    rates = CQI_TABLES[request.cqi_table or 1]
    # Interpolate, because a log may hold averaged CQIs, which are not integers.
    bits = np.interp(cqis, range(len(rates)), rates)
    # This is 2**bits - 1. It uses `from_decibels`, whose result is the same on every machine.
    snrs = from_decibels(bits * _DB_PER_BIT) - 1
    return snrs * _CQI_HEADROOM


def _linear_values(series: Series, request: Request) -> Floats:
    """A copy of the readings as linear gains or SNRs, NaN where missing."""
    if request.in_decibels:
        # Subtracting the noise turns dBm into an SNR. For the other units, `noise_dbm` is 0.
        linear = from_decibels(series.values - request.noise_dbm)
    else:
        linear = series.values + 0.0  # adding 0 makes a copy, and turns -0.0 into 0.0
    negative = "is negative, which a linear value cannot be; for dB, use a unit with _db"
    _refuse_values(series, request, linear < 0, negative)
    too_large = "is too large for a gain or an SNR; check the unit and the column"
    _refuse_values(series, request, linear > _MAX_LINEAR_VALUE, too_large)
    return linear


def _refuse_values(series: Series, request: Request, is_faulty: Flags, cause: str) -> None:
    """Raise an error for the first faulty reading, if any. `is_faulty` is slots × users."""
    if not is_faulty.any():
        return
    first_slot_and_user = np.unravel_index(is_faulty.argmax(), is_faulty.shape)
    slot, user = map(int, first_slot_and_user)
    value = plain_number(series.values[slot, user])
    advice = request.missing_advice([value])  # such as "give missing=-999"
    raise InputValueError(
        f"{series.place(slot, user)}: {value} {cause}. If it means no reading, {advice}"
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
    # An outage is a long gap, which `request.outages` may set to zero or skip instead.
    caveat = "" if request.outages in (None, "hold") else ", except in an outage"
    return [f"{total} missing {noun} ({places}): each holds the last value{caveat}."]
