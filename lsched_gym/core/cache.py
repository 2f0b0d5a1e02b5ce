"""A disk cache for expensive results that depend only on a scenario, such as its bound.

Each entry is one file in the operating system's per-user cache folder. Its name is a hash of
everything that the value depends on: the scenario's values, this package's code, the library
versions and the processor. An entry that cannot be read or trusted is computed again.
"""

import hashlib
import json
import os
import pickle
import platform
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

from .scenario import BaseScenario

Value = TypeVar("Value")

_OWN_PACKAGES = ("lsched_gym", "lsched_agents")
_LIBRARIES = ("numpy", "scipy", "numba", "pydantic")
_MAX_BYTES = 500_000_000  # the limit for all entries together; the least recently used are evicted
_MAX_ENTRY_BYTES = _MAX_BYTES // 10
_SUFFIX = ".entry"
_CHECKSUM_BYTES = 32  # the length of the SHA-256 digest at the start of each file
_WRITABLE_BY_OTHERS = 0o022  # the write permission bits of the group and of other users
_IMPORT_TIME = time.time()


class _Entry(NamedTuple):
    value: Any
    # The message and category of each warning that the computation raised.
    warnings: list[tuple[str, type[Warning]]]


def cached_on_disk(
    name: str, scenario: BaseScenario, compute: Callable[[], Value], agent_class: Any = None
) -> Value:
    """Return the value of `compute()`, from the disk cache if it is there.

    Warnings from the computation are raised again on a cache hit. Nothing is cached if the
    scenario, one of its parts (such as a channel) or the agent is of a custom class, because the
    cache cannot track what custom code depends on.

    Args:
        name: Identifies the computation, including any setting that it depends on.
        scenario: The scenario that the value is computed for.
        compute: A deterministic function that computes the value.
        agent_class: The class of the agent that the value is computed for, if any.
    """
    classes: list[type] = [type(scenario)]
    if agent_class is not None:
        classes.append(agent_class)
    packages = {cls.__module__.partition(".")[0] for cls in classes}
    has_custom_class = any(package not in _OWN_PACKAGES for package in packages)
    if has_custom_class or scenario.custom_parts():
        return compute()
    # If a source file was edited after import, its hash would not describe the running code.
    if any(_is_edited_since_import(package) for package in packages):
        return compute()

    description = {
        "name": name,
        "classes": [f"{cls.__module__}.{cls.__qualname__}" for cls in classes],
        "scenario": scenario.described(),
        "code": [_code_digest(package) for package in sorted(packages)],
        "machine": _machine(),
    }
    key = hashlib.sha256(json.dumps(description).encode()).hexdigest()
    entry = _read(key)
    if entry is None:
        entry = _compute_entry(compute)
        _write(key, entry)
    for message, category in entry.warnings:
        warnings.warn(message, category, stacklevel=2)
    return cast(Value, entry.value)


def _compute_entry(compute: Callable[[], Any]) -> _Entry:
    """Compute a value, and record the warnings that this raises."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value = compute()
    return _Entry(value, [(str(warning.message), warning.category) for warning in caught])


def _source_files(package: str) -> list[Path]:
    folder = Path(sys.modules[package].__path__[0])
    return sorted(folder.rglob("*.py"))


def _is_edited_since_import(package: str) -> bool:
    return any(path.stat().st_mtime > _IMPORT_TIME for path in _source_files(package))


@cache
def _code_digest(package: str) -> str:
    sources = [path.read_bytes() for path in _source_files(package)]
    return hashlib.sha256(b"".join(sources)).hexdigest()


@cache
def _machine() -> list[str]:
    """Describe the processor and the libraries' versions, which can affect rounding."""
    from llvmlite.binding import get_host_cpu_name

    versions = [metadata.version(library) for library in _LIBRARIES]
    return [platform.python_version(), get_host_cpu_name(), *versions]


def _path_of(key: str) -> Path:
    from platformdirs import user_cache_path

    return user_cache_path("lsched-gym", appauthor=False) / f"{key}{_SUFFIX}"


def _checksum(key: str, payload: bytes) -> bytes:
    return hashlib.sha256(key.encode() + payload).digest()


def _is_private(status: os.stat_result) -> bool:
    """Whether only the current user can write the file, so that it is safe to unpickle."""
    if sys.platform == "win32":  # the folder lies in the user's own profile
        return True
    is_own_file = status.st_uid == os.geteuid()
    others_can_write = bool(status.st_mode & _WRITABLE_BY_OTHERS)
    return is_own_file and not others_can_write


def _read(key: str) -> _Entry | None:
    """Read an entry. Return None if it is missing or damaged, or another user could write it."""
    path = _path_of(key)
    try:
        with path.open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            checksum = file.read(_CHECKSUM_BYTES)
            payload = file.read()
    except OSError:
        return None
    if checksum != _checksum(key, payload):
        return None
    with suppress(OSError):
        os.utime(path)  # so that `_evict` sees it as recently used
    return cast(_Entry, pickle.loads(payload))


def _write(key: str, entry: _Entry) -> None:
    """Write an entry atomically. Disk errors are ignored, as the value can be computed again."""
    payload = pickle.dumps(entry)
    if len(payload) > _MAX_ENTRY_BYTES:
        return
    path = _path_of(key)
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        # A temporary file is private to its owner. It has the entries' suffix, so that `_evict`
        # eventually removes it if a crash leaves it behind.
        with tempfile.NamedTemporaryFile(dir=path.parent, suffix=_SUFFIX, delete=False) as file:
            file.write(_checksum(key, payload) + payload)
        Path(file.name).replace(path)
        _evict(path.parent)


def _evict(folder: Path) -> None:
    """Delete the entries that were used longest ago, until the rest fit in `_MAX_BYTES`."""
    statuses = {path: path.stat() for path in folder.glob(f"*{_SUFFIX}")}
    newest_first = sorted(statuses, key=lambda path: statuses[path].st_mtime, reverse=True)
    total_bytes = 0
    for path in newest_first:
        total_bytes += statuses[path].st_size
        if total_bytes > _MAX_BYTES:
            path.unlink(missing_ok=True)
