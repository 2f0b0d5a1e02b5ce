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
PARTIAL = ".partial"  # ends the name of a file or folder that is still being written
LOCK = ".lock"  # the file that keeps other commands out of a folder
_FORMULA_STARTS = ("=", "+", "-", "@")


def library_versions() -> dict[str, str]:
    """Return the version of Python, and of each installed library that results depend on."""
    versions = {"python": platform.python_version()}
    for library in _LIBRARIES + _TRAINING_LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions


def refuse_used_folder(folder: Path, replaceable: Collection[str] = ()) -> None:
    """Refuse a folder that holds anything but half-written files and the `replaceable` names."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give --out a new or empty folder")
    names = {path.name for path in folder.glob("*") if not path.name.endswith(PARTIAL)}
    if names - {*replaceable, LOCK}:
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
    folder = stem
    number = 1
    while True:
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            if not os.path.lexists(folder):  # it is a parent that is in the way
                raise
            number += 1
            folder = stem.with_name(f"{stem.name}-{number}")
        else:
            return folder


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to. It takes the place of `path` only once it is whole."""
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


def _csv_entry(value: Any) -> Any:
    """Make a value safe for a spreadsheet, which runs text that starts like a formula.

    Such text gets an apostrophe before it.
    """
    if not isinstance(value, str):
        return value
    text = one_line(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write rows that all have the same columns. Each entry goes under its own column's name."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]))
    writer.writerow({column: _csv_entry(column) for column in rows[0]})
    for row in rows:
        writer.writerow({column: _csv_entry(value) for column, value in row.items()})
    write_text(path, text.getvalue())
