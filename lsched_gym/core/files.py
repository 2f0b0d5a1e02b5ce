"""A scenario's fields, from a TOML or JSON file."""

import json
import os
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..migrations import check_format, written_fields
from ..support.text import read_text
from ..support.validation import unknown

_MAX_BYTES = 10**7
_MAX_KEY_PARTS = 32


def read_fields(
    source: str | os.PathLike[str], presets: Collection[str], parts: Collection[str]
) -> tuple[dict[str, Any], bool]:
    """The fields, and whether one of the commands wrote them.

    `presets` are for the error. `parts` are the fields that may name a user's class.
    """
    path = Path(source).expanduser()
    if (path / "config.json").is_file():
        path /= "config.json"
    if not path.is_file():
        if not isinstance(source, str) or path.suffix or len(path.parts) > 1:
            raise InputError(f"there is no scenario file {path}")
        raise InputError(f"{unknown('scenario', source, presets)} Or give a TOML or JSON file.")
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path} is too large for a scenario file: the limit is 10 MB")
    if not (text := read_text(path)).strip():
        raise InputError(f"{path} is empty")
    try:
        return _fields(_parse(text, path.suffix.lower()), path.absolute().parent, parts)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"{key[:60]} is given twice")
        table[key] = value
    return table


def _refuse_deep_keys(text: str) -> None:
    """tomllib's time and memory grow with the square of a dotted key's length."""
    bare = re.sub(r"""\\.|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'|#.*""", "q", text)
    if any(part.count(".") >= _MAX_KEY_PARTS for part in re.split(r"[,=\n]", bare)):
        raise InputError(f"a dotted key has more than {_MAX_KEY_PARTS} parts, which is the limit")


def _parse(text: str, suffix: str) -> Any:
    is_json = suffix == ".json" or text.lstrip().startswith("{")
    try:
        if is_json:
            return json.loads(text, object_pairs_hook=_without_repeats)
        _refuse_deep_keys(text)
        return tomllib.loads(text)
    except (json.JSONDecodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"not valid {'JSON' if is_json else 'TOML'}: {error}") from None


def _table(content: Any, what: str) -> dict[str, Any]:
    """A table with its keys in lower case and with underscores."""
    if not isinstance(content, dict):
        raise InputError(f"{what} must be a table of names and values")
    pairs = [(key.strip().lower().replace("-", "_"), value) for key, value in content.items()]
    return _without_repeats(pairs)


def _numbers(value: Any) -> Any:
    """Convert numbers that were saved as text, and whole numbers saved with a decimal point."""
    if isinstance(value, list):
        return list(map(_numbers, value))
    if isinstance(value, str) and re.fullmatch(r"[+-]?\d+(\.\d*)?([eE][+-]?\d+)?", value):
        value = float(value)
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e9
    return int(value) if is_whole else value


def _fields(content: Any, folder: Path, parts: Collection[str]) -> tuple[dict[str, Any], bool]:
    fields = _table(content, "the file")
    check_format(fields)
    version = fields.pop("format_version", None)
    # What the commands write has a version, and other things beside the scenario.
    is_written = "scenario" in fields and bool(version)
    if "scenario" in fields and (version or len(fields) == 1):
        fields = _table(fields["scenario"], "scenario")
    if is_written:
        fields = written_fields(fields, version)
    for name, value in fields.items():
        fields[name] = _value(value, name, folder, name in parts)
    if isinstance(fields.get("model"), str):
        fields["model"] = fields["model"].strip().lower()
    return fields, is_written


def _value(value: Any, field: str, folder: Path, is_part: bool) -> Any:
    if is_part and isinstance(value, list):
        return [_value(each, field, folder, is_part) for each in value]
    if is_part and isinstance(value, str) and ":" in value:
        value = {"kind": value}
    return _part(value, field, folder) if isinstance(value, dict) else _numbers(value)


def _part(spec: dict[str, Any], field: str, folder: Path) -> dict[str, Any]:
    """The spec, with its paths taken from the scenario file's folder."""

    def locate(name: Any) -> Any:
        if not isinstance(name, str):
            return name
        path = folder / Path(name).expanduser()
        return str(path if path.exists() else folder / name.replace("\\", "/"))

    source, colon, attribute = str(spec.get("kind")).rpartition(":")
    if colon:  # a user's class, whose arguments are passed on unchanged
        return spec | {"kind": f"{locate(source)}:{attribute}"} if source.endswith(".py") else spec
    spec = _table(spec, field)
    if "source" not in spec:
        return {name: _numbers(value) for name, value in spec.items()}
    files = spec["source"]
    return spec | {"source": list(map(locate, files)) if isinstance(files, list) else locate(files)}
