"""Writing result files safely.

Files are written atomically, through a temporary file that is then renamed. An output folder is
locked while a command writes to it, and a folder that already holds results is refused.
"""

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

from lsched_gym.errors import InputValueError
from lsched_gym.support.terminal import one_line

_LIBRARIES = ("lsched-gym", "gymnasium", "numpy", "scipy", "numba")
_TRAINING_LIBRARIES = ("stable-baselines3", "sb3-contrib", "torch")
PARTIAL = ".partial"  # the suffix of a file or folder that is still being written
LOCK = ".lock"  # the name of a folder's lock file
# A spreadsheet treats a cell that starts with one of these characters as a formula.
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
        raise InputValueError(f"{folder} is a file; give --out a new or empty folder")
    names = {path.name for path in folder.glob("*") if not path.name.endswith(PARTIAL)}
    allowed_names = {*replaceable, LOCK}
    if not names <= allowed_names:
        raise InputValueError(f"{folder} is not empty; give --out a new or empty folder")


@contextmanager
def locked_folder(folder: Path) -> Iterator[None]:
    """Create a folder and lock it against other commands. Killing the process frees the lock."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        acquired_lock = FileLock(folder / LOCK).acquire(blocking=False)
    except Timeout:
        raise InputValueError(
            f"another command is writing to {folder}; wait for it, or give --out another folder"
        ) from None
    with acquired_lock:  # releases the lock on leaving
        try:
            yield
        finally:
            with suppress(OSError):  # Windows cannot delete an open file
                (folder / LOCK).unlink()


@contextmanager
def new_folder(folder: Path) -> Iterator[None]:
    """Create and lock a new or empty folder, so that an unwritable one fails before any work."""
    refuse_used_folder(folder)
    with locked_folder(folder):
        refuse_used_folder(folder)  # another command may have written here before we locked it
        yield


def numbered_folder(stem: Path) -> Path:
    """Create and return the first of `stem`, `stem-2`, `stem-3`... that does not exist yet."""
    folder = stem
    number = 1
    while True:
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            # `mkdir` also raises this if a parent is, say, a broken link. No number would fix that.
            is_name_taken = os.path.lexists(folder)
            if not is_name_taken:
                raise
            number += 1
            folder = stem.with_name(f"{stem.name}-{number}")
        else:
            return folder


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, and rename it to `path` once writing has succeeded."""
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL}")
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())  # the content must be on disk before the rename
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
    """Prefix text that looks like a formula with an apostrophe, so spreadsheets do not run it."""
    if not isinstance(value, str):
        return value
    text = one_line(value)  # escapes newlines and other control characters
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write dicts with the same keys as CSV. The first row's keys set the order of the columns."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]))
    # Write the header as an ordinary row, because `writeheader` would not escape the names.
    writer.writerow({column: _csv_entry(column) for column in rows[0]})
    for row in rows:
        writer.writerow({column: _csv_entry(value) for column, value in row.items()})
    write_text(path, text.getvalue())
