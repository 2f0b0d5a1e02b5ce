"""A user's own object, named as `module:attribute` or `file.py:attribute`."""

import hashlib
import importlib
import importlib.util
import sys
import tempfile
from collections.abc import Mapping
from functools import cache, reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import InputError, users_code


def existing_file(name: str) -> Path:
    if not (path := Path(name).resolve()).is_file():
        raise InputError(f"there is no file {name}")
    return path


@cache
def _scratch() -> "tempfile.TemporaryDirectory[str]":
    return tempfile.TemporaryDirectory(prefix="lsched-")


def local_copy(files: Mapping[Path, bytes]) -> Path:
    """Write files from another machine to disk, unless they are here too. Returns the first."""
    first = next(iter(files))
    if all(path.is_file() and path.read_bytes() == content for path, content in files.items()):
        return first
    folder = Path(tempfile.mkdtemp(dir=_scratch().name))
    for path, content in files.items():
        (folder / path.name).write_bytes(content)
    return folder / first.name


def import_source(source: str) -> ModuleType:
    """Import as Python would if it had been started on the file, or in this folder."""
    is_file = source.endswith(".py")
    path = existing_file(source) if is_file else Path()
    folder = str(path.parent if is_file else Path.cwd())
    if folder not in sys.path:
        sys.path.append(folder)
    if not is_file:
        return importlib.import_module(source)
    # A name of its own, so that two files of one name, or two versions of one file, stay apart.
    name = f"_user_{hashlib.sha256(bytes(path) + path.read_bytes()).hexdigest()[:12]}"
    if name not in sys.modules:
        spec: Any = importlib.util.spec_from_file_location(name, path)
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def import_attribute(reference: str) -> Any:
    source, attribute = reference.rsplit(":", 1)
    with users_code():
        module = import_source(source)
    try:
        return reduce(getattr, attribute.split("."), module)
    except AttributeError:
        raise InputError(f"{source} has no attribute {attribute!r}") from None
