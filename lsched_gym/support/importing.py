"""Importing a user-defined object from a reference: `module:attribute` or `file.py:attribute`.

Such references name custom agents, channels and traffic models in commands and scenario files.
"""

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

from ..errors import InputValueError, users_code


def existing_file(name: str) -> Path:
    """The absolute path of a file, which must exist."""
    path = Path(name).resolve()
    if not path.is_file():
        raise InputValueError(f"there is no file {name}; check its name and its folder")
    return path


@cache
def _scratch_folder() -> "tempfile.TemporaryDirectory[str]":
    """Return a temporary folder that lasts until the process exits.

    A `TemporaryDirectory` is deleted when it is garbage-collected, which `@cache` prevents.
    """
    return tempfile.TemporaryDirectory(prefix="lsched-")


def local_copy(files: Mapping[Path, bytes]) -> Path:
    """Make files available on this machine, and return the local path of the first one.

    `files` maps each original path, possibly from another machine, to its content. If every path
    exists here with that content, the originals are used. Otherwise all of the files are written to
    a new temporary folder.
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
    """Import a module, given either the path of a `.py` file or a module name.

    The file's folder (for a module name, the working directory) is added to `sys.path`, so that the
    imported code can import the files next to it.
    """
    if source.endswith(".py"):
        path = existing_file(source)
        _add_to_import_path(path.parent)
        return _import_file(path)
    _add_to_import_path(Path.cwd())
    return importlib.import_module(source)


def _add_to_import_path(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def _import_file(path: Path) -> ModuleType:
    """Import a file as a module, or return the module if this content was already imported."""
    # The module name is a hash of the path and the content, so that two files with the same name,
    # or two versions of one file, become different modules.
    digest = hashlib.sha256(bytes(path) + path.read_bytes()).hexdigest()
    module_name = f"_user_{digest[:12]}"
    if module_name not in sys.modules:
        spec: Any = importlib.util.spec_from_file_location(module_name, path)
        module = importlib.util.module_from_spec(spec)
        sys.modules[module_name] = module
        try:
            spec.loader.exec_module(module)
        except BaseException:  # do not leave a half-initialised module behind
            del sys.modules[module_name]
            raise
    return sys.modules[module_name]


def import_attribute(reference: str) -> Any:
    """Return the object that `module:attribute` or `file.py:attribute` refers to.

    The attribute may be dotted, as in `my_module:Agent.load`.
    """
    source, attribute = reference.rsplit(":", 1)
    with users_code():  # an exception in this block is reported as the user's, not as our bug
        module = import_source(source)
    try:
        return attrgetter(attribute)(module)
    except AttributeError:
        raise InputValueError(
            f"{source} has no attribute {attribute!r}; check the name after the colon"
        ) from None
