"""From a trace's files or array to checked, linear values without gaps."""

import hashlib
import reprlib
import zipfile
from collections.abc import Hashable, Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ..model.cell import Floats
from ..support.decibels import from_decibels
from .layouts import select
from .sheet import MAX_BYTES, ArraySheet, Series, Sheet, check_size

_MAX_VALUE = 1e20
_SMALL_FILE = 2**23


class Recording(NamedTuple):
    tables: tuple[Floats, ...]  # each slots × series, in step with one another
    digest: str
    notes: tuple[str, ...]  # what the user should be warned of


def _clean(series: Series, in_decibels: bool) -> tuple[Floats, int]:
    """Linear values in which each gap holds the last reading, and the number of gaps."""
    values = series.values
    linear = from_decibels(values) if in_decibels else values + 0.0  # a copy, without -0
    for faults, cause in (
        (linear < 0, "is negative, which a linear value cannot be; for dB, use a unit with _db"),
        (linear > _MAX_VALUE, "is too large for a gain or an SNR; check the unit and the column"),
    ):
        if faults.any():
            row, column = divmod(int(faults.argmax()), faults.shape[1])
            raise ValueError(f"{series.place(row, column)}: {values[row, column]:g} {cause}")
    gaps = np.isnan(linear)
    for column in np.flatnonzero(gaps.any(axis=0)).tolist():
        present = ~gaps[:, column]
        if not present.any():
            raise ValueError(f"{series.place(0, column)} and all after it: there is no reading")
        # A gap at the very start has no last reading, and takes the first.
        linear[:, column] = linear[present, column][np.maximum(present.cumsum() - 1, 0)]
    return np.ascontiguousarray(linear), int(gaps.sum())


def _record(sheets: Iterable[Sheet], in_decibels: bool, column: Any, user_column: Any) -> Recording:
    notes: list[str] = []
    tables, gaps = [], []
    digest = hashlib.sha256()
    for sheet in sheets:
        cleaned = [_clean(series, in_decibels) for series in select(sheet, column, user_column)]
        for table, _ in cleaned:
            table.flags.writeable = False
            tables.append(table)
            digest.update(repr(table.shape).encode())
            digest.update(table.data)
        check_size("the trace", sum(table.size for table in tables))
        notes += sheet.notes
        if count := sum(count for _, count in cleaned):
            gaps.append((count, sheet.name))
    if gaps:
        where = ", ".join(
            f"{count} in {name}" if gaps[1:] else f"in {name}" for count, name in gaps
        )
        total = sum(count for count, _ in gaps)
        noun = "readings" if total > 1 else "reading"
        notes.append(f"{total} missing {noun} ({where}): each holds the last value.")
    return Recording(tuple(tables), digest.hexdigest(), tuple(notes))


def from_array(source: Any, in_decibels: bool, column: Any, user_column: Any) -> Recording:
    try:
        array = (
            np.ma.filled(source.astype(float), np.nan) if np.ma.isMA(source) else np.asarray(source)
        )
    except ValueError:
        raise ValueError(f"source has rows of unequal length: {reprlib.repr(source)}") from None
    labels = [str(label) for label in getattr(source, "columns", [])]  # a data frame's
    sheet = ArraySheet("the source array", array, labels, may_have_clock=bool(labels))
    return _record([sheet], in_decibels, column, user_column)


def from_files(
    paths: Sequence[Path], in_decibels: bool, column: Any, user_column: Any
) -> Recording:
    for path in paths:
        if not path.is_file():
            raise ValueError(f"there is no trace file {path}")
    size = sum(path.stat().st_size for path in paths)
    if size > MAX_BYTES:
        raise ValueError(
            f"{', '.join(map(str, paths))}: {size / 1e6:,.0f} MB is too large; "
            f"the limit for a trace is {MAX_BYTES / 1e6:,.0f} MB"
        )
    if isinstance(column, Iterable) and not isinstance(column, str):
        column = tuple(column)
    for chosen in (*(column if isinstance(column, tuple) else [column]), user_column):
        if not isinstance(chosen, Hashable):
            raise TypeError(f"a column must be a name, or a position from 0; got {chosen!r}")
    versions = tuple(map(_version, paths))
    return _read(tuple(paths), versions, in_decibels, column, user_column)


def _version(path: Path) -> object:
    """What changes when the file does. A small one can be rewritten within a tick of the clock."""
    status = path.stat()
    if status.st_size < _SMALL_FILE:
        return hashlib.sha256(path.read_bytes()).digest()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(maxsize=2)  # many environments are often made from one spec
def _read(
    paths: tuple[Path, ...], versions: object, in_decibels: bool, column: Any, user_column: Any
) -> Recording:
    wanted = [*(column if isinstance(column, tuple) else [column]), user_column]
    names = [name for name in wanted if isinstance(name, str)]
    sheets = (sheet for path in paths for sheet in _open(path, names))
    return _record(sheets, in_decibels, column, user_column)


def _open(path: Path, wanted: list[str]) -> list[Sheet]:
    with path.open("rb") as file:
        is_array = file.read(6) == np.lib.format.MAGIC_PREFIX
    if not is_array and path.suffix != ".npz":
        from .text_sheet import TextSheet  # it needs pandas, which is slow to import

        return [TextSheet(path, wanted)]
    try:
        content = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, zipfile.BadZipFile) as error:
        raise ValueError(f"{path} is not an array of numbers: {error}") from None
    if is_array:
        return [ArraySheet(str(path), content, [], may_have_clock=True)]
    with content:
        names = [f"table_{number}" for number in range(len(content))]
        if not names or names != list(content):
            raise ValueError(f"{path} is not a run folder's trace; save one array as .npy instead")
        check_size(str(path), sum(entry.file_size for entry in content.zip.infolist()) // 8)
        return [ArraySheet(str(path), content[name], [], may_have_clock=False) for name in names]


def save(recording: Recording, file: BinaryIO) -> None:
    """As the `.npz` file that a run folder keeps."""
    tables: dict[str, Any] = {f"table_{k}": table for k, table in enumerate(recording.tables)}
    np.savez(file, **tables)
