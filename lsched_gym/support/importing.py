"""A user's own object, named as `module:attribute` or `file.py:attribute`."""

import hashlib
import importlib
import importlib.util
import sys
import tempfile
from collections.abc import Mapping
from functools import cache
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import InputError, users_code


def existing_file(name: str) -> Path:
    """The absolute path of a file, which must exist."""
    path = Path(name).resolve()
    if not path.is_file():
        raise InputError(f"there is no file {name}; check its name and its folder")
    return path


@cache
def _scratch_folder() -> "tempfile.TemporaryDirectory[str]":
    """A folder that lasts as long as this process, since the cache keeps it alive."""
    return tempfile.TemporaryDirectory(prefix="lsched-")


def local_copy(files: Mapping[Path, bytes]) -> Path:
    """The path on this machine of the first of some files, which may come from another machine.

    `files` holds the content of each path. Unless all are here with that content, they are written
    to a temporary folder.
    """
    first_path = next(iter(files))
    if all(_has_content(path, content) for path, content in files.items()):
        return first_path
    folder = Path(tempfile.mkdtemp(dir=_scratch_folder().name))
    for path, content in files.items():
        (folder / path.name).write_bytes(content)
    return folder / first_path.name


def _has_content(path: Path, content: bytes) -> bool:
    return path.is_file() and path.read_bytes() == content


def import_source(source: str) -> ModuleType:
    """Import a `file.py` or a module's name.

    The file's folder, or for a module the working folder, is searched for imports too, as it would
    be if Python had been started there.
    """
    if source.endswith(".py"):
        path = existing_file(source)
        _search_for_imports(path.parent)
        return _import_file(path)
    _search_for_imports(Path.cwd())
    return importlib.import_module(source)


def _search_for_imports(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def _import_file(path: Path) -> ModuleType:
    """Run a file as a module, unless this version of it has run already."""
    # A name of its own, so that two files of one name, or two versions of one file, stay apart.
    digest = hashlib.sha256(bytes(path) + path.read_bytes()).hexdigest()
    module_name = f"_user_{digest[:12]}"
    if module_name not in sys.modules:
        spec: Any = importlib.util.spec_from_file_location(module_name, path)
        module = importlib.util.module_from_spec(spec)
        sys.modules[module_name] = module
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[module_name]
            raise
    return sys.modules[module_name]


def import_attribute(reference: str) -> Any:
    """The object that `module:attribute` or `file.py:attribute` names, as `mine:Agent.load`."""
    source, attribute = reference.rsplit(":", 1)
    with users_code():
        module = import_source(source)
    try:
        return attrgetter(attribute)(module)
    except AttributeError:
        raise InputError(
            f"{source} has no attribute {attribute!r}; check the name after the colon"
        ) from None
