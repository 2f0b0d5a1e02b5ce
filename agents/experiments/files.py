"""Writing results so that none is overwritten or left half done."""

import csv
import io
import json
import os
import platform
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from lsched_gym.errors import InputError
from lsched_gym.support.terminal import one_line

_LIBRARIES = ("lsched-gym", "gymnasium", "numpy", "scipy", "numba")
_TRAINING_LIBRARIES = ("stable-baselines3", "sb3-contrib", "torch")
PARTIAL = ".partial"
LOCK = ".lock"


def library_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for library in _LIBRARIES + _TRAINING_LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions


def refuse_used_folder(folder: Path, ours: Collection[str] = ()) -> None:
    """`ours` are names in the folder that may be written over."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give --out a new or empty folder")
    names = {path.name for path in folder.glob("*") if not path.name.endswith(PARTIAL)}
    if names - {*ours, LOCK}:
        raise InputError(f"{folder} is not empty; give --out a new or empty folder")


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Make a folder, and keep other commands out of it. The lock ends if the process is killed."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / LOCK).acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"another command is writing to {folder}; wait for it, or give --out another folder"
        ) from None
    with lock:
        try:
            yield
        finally:
            with suppress(OSError):  # Windows cannot delete an open file
                (folder / LOCK).unlink()


@contextmanager
def new_folder(folder: Path) -> Iterator[None]:
    """Hold a new or empty folder, which shows before any work is done that it can be written."""
    refuse_used_folder(folder)
    with holding(folder):
        refuse_used_folder(folder)  # another command may have finished in between
        yield


def numbered_folder(stem: Path) -> Path:
    """Make `stem`, or `stem-2`, `stem-3`... whichever is the first that does not exist."""
    folder, number = stem, 1
    while True:
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            if not os.path.lexists(folder):
                raise
            number += 1
            folder = stem.with_name(f"{stem.name}-{number}")
        else:
            return folder


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a path to write, which takes the place of `path` only once it is whole."""
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL}")
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(
            f"cannot write {path}: {error.strerror or error}. Make space or allow writing there, "
            "then run the command again; what was written before is kept."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as partial:
        partial.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode(errors="backslashreplace"))


def json_text(content: Any) -> str:
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def write_json(path: Path, content: Any) -> None:
    write_text(path, json_text(content))


def _csv_field(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if not isinstance(value, str):
        return value
    text = one_line(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write rows that all have the same columns. Each entry goes under its own column's name."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]))
    writer.writerow({column: _csv_field(column) for column in rows[0]})
    for row in rows:
        writer.writerow({column: _csv_field(value) for column, value in row.items()})
    write_text(path, text.getvalue())
