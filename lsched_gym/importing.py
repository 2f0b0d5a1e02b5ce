"""A user's own object, named as `module:attribute` or `file.py:attribute`."""

import hashlib
import importlib
import importlib.util
import sys
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any


def _import(source: str) -> ModuleType:
    """Import as Python would if it had been started on the file, or in this folder."""
    path = Path(source).resolve()
    is_file = source.endswith(".py")
    if is_file and not path.is_file():
        raise ValueError(f"there is no file {source}")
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
    module = _import(source)
    try:
        return reduce(getattr, attribute.split("."), module)
    except AttributeError:
        raise ValueError(f"{source} has no attribute {attribute!r}") from None
