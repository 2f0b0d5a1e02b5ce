"""From a trace's files or array to checked, linear values without gaps."""

import hashlib
import reprlib
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ...numerics import Floats, Integers
from ...support.units import from_decibels
from ..nr import CQI_TABLE
from .cautions import (
    copies_warning,
    levels_warning,
    placeholder_warning,
    shape_warning,
    unit_warning,
)
from .formats import open_file
from .layouts import select
from .readings import Recording, Source
from .request import Request, plain_number
from .sheet import (
    IF_MISSING,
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
_MAX_VALUE = 1e20
_SMALL_FILE = 2**23
_MAX_WARNINGS = 5


def _blanked(series: Series, request: Request) -> Series:
    """Put NaN for the numbers that mean no reading, even if rounded to float32."""
    if not (marks := [each for each in request.missing if not isinstance(each, str)]):
        return series
    with np.errstate(over="ignore"):
        is_mark = np.isin(series.values, [*marks, *np.array(marks, np.float32).tolist()])
    return series._replace(values=np.where(is_mark, np.nan, series.values))


def _clean(series: Series, request: Request) -> tuple[Floats, Integers]:
    """Linear values in which each gap holds the last reading, and each series's number of gaps."""
    values = series.values
    # Either way a copy, and without -0.
    linear = from_decibels(values - request.noise_dbm) if request.in_decibels else values + 0.0
    is_cqi = request.unit == "cqi"
    if is_cqi:  # SNR = 2^bits − 1; a mean of indices lies between two entries
        bits = np.interp(values, range(len(CQI_TABLE)), CQI_TABLE)
        linear = (from_decibels(bits * 3.010299956639812) - 1) * _CQI_HEADROOM
    for faults, cause in (
        (is_cqi and (values < 0) | (values > 15), "is not a CQI, which is from 0 to 15"),
        (linear < 0, "is negative, which a linear value cannot be; for dB, use a unit with _db"),
        (linear > _MAX_VALUE, "is too large for a gain or an SNR; check the unit and the column"),
    ):
        if np.any(faults):
            row, column = divmod(int(np.argmax(faults)), values.shape[1])
            mark = plain_number(values[row, column])
            raise ValueError(
                f"{series.place(row, column)}: {mark} {cause}{IF_MISSING.format(mark)}"
            )
    gaps = np.isnan(linear)
    for column in np.flatnonzero(gaps.any(axis=0)).tolist():
        present = ~gaps[:, column]
        if not present.any():
            raise ValueError(f"{series.place(0, column)} and all after it: there is no reading")
        # A gap at the very start has no last reading, and takes the first.
        linear[:, column] = linear[present, column][np.maximum(present.cumsum() - 1, 0)]
    return np.ascontiguousarray(linear), gaps.sum(axis=0)


def _record(opened: Iterable[tuple[list[Sheet], Request]]) -> Recording:
    notes: list[str] = []
    tables, sources = [], []
    digest = hashlib.sha256()
    for sheets, request in opened:
        for sheet in sheets:
            own, source, cautions = _read_sheet(sheet, request)
            tables += own
            check_size("the trace", sum(table.size for table in tables))
            sources.append(source)
            notes += cautions
    for table in tables:
        table.flags.writeable = False
        digest.update(repr(table.shape).encode())
        digest.update(table.data)
    users = [user for each in sources for user in each.users]
    series = [column for table in tables for column in table.T]
    if request.has_subbands:
        users, series = [each.name for each in sources], tables
    if copies := copies_warning(series, users):
        notes.insert(0, copies)
    notes = notes[:_MAX_WARNINGS] + _gaps_note(sources)
    return Recording(tuple(tables), digest.hexdigest(), tuple(notes), tuple(sources))


def _read_sheet(whole: Sheet, request: Request) -> tuple[list[Floats], Source, list[str]]:
    sheet, columns, left_out, all_series, *_ = extract = select(whole, request)
    cautions = [unit_warning(sheet, column, request.unit) for column in columns]
    cautions.append(levels_warning(extract, request))
    tables, users, n_missing = [], [], []
    for series in all_series:
        series = _blanked(series, request)
        table, gaps = _clean(series, request)
        cautions += [placeholder_warning(series, request)]
        cautions += [] if request.has_subbands else [shape_warning(sheet, series)]
        tables.append(table)
        users += series.names
        n_missing += gaps.tolist()
    read, others = ([sheet.title(column) for column in each] for each in (columns, left_out))
    source = Source(sheet.name, read, others, users, n_missing)
    return tables, source, [*sheet.notes, *filter(None, cautions)]


def _gaps_note(sources: list[Source]) -> list[str]:
    gaps = [(sum(each.n_missing), each.name) for each in sources if any(each.n_missing)]
    if not gaps:
        return []
    where = ", ".join(f"{count} in {name}" if gaps[1:] else f"in {name}" for count, name in gaps)
    total = sum(count for count, _ in gaps)
    noun = "readings" if total > 1 else "reading"
    return [f"{total} missing {noun} ({where}): each holds the last value."]


def from_array(source: Any, request: Request) -> Recording:
    """From an array, or a pandas DataFrame or Series."""
    if hasattr(source, "iloc"):
        frame = source if hasattr(source, "columns") else source.to_frame()
        return _record([([sheet_of_frame("the data frame", frame, request)], request)])
    try:
        is_masked = np.ma.isMA(source)
        array = np.ma.filled(source.astype(float), np.nan) if is_masked else np.asarray(source)
    except ValueError:
        raise ValueError(f"source has rows of unequal length: {reprlib.repr(source)}") from None
    labels = [str(label) for label in getattr(source, "columns", [])]  # another library's frame
    if request.has_subbands:
        return _record([(sheets_of_users("the source array", array), request)])
    sheet = sheet_of_array("the source array", array, bool(labels), labels)
    return _record([([sheet], request)])


def from_files(paths: Sequence[Path], request: Request) -> Recording:
    for path in paths:
        if not path.is_file():
            raise ValueError(f"there is no trace file {path}")
    size = sum(path.stat().st_size for path in paths)
    if size > MAX_BYTES:
        raise ValueError(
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
