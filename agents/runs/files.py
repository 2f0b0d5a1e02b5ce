"""Writing results so that none is overwritten or left half done."""

import csv
import io
import json
import os
import platform
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

_LIBRARIES = ("lsched-gym", "gymnasium", "numpy", "scipy", "numba")
_TRAINING_LIBRARIES = ("stable-baselines3", "sb3-contrib", "torch")
PARTIAL = ".partial"


def library_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for library in _LIBRARIES + _TRAINING_LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions


def refuse_used_folder(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; give --out a new or empty folder")
    if folder.exists() and any(folder.iterdir()):
        raise ValueError(f"{folder} is not empty; give --out a new or empty folder")


def claim_folder(folder: Path) -> Path:
    """Make an empty folder, and find out before any work is done that it can be written."""
    refuse_used_folder(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryFile(dir=folder):
        return folder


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
    finally:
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
    if isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    ):
        return f"'{value}"
    return value


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerows(map(_csv_field, row) for row in [rows[0], *(row.values() for row in rows)])
    write_text(path, text.getvalue())
