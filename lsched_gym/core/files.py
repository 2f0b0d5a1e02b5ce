"""Reading a scenario's fields (its parameters) from a TOML or JSON file.

The file is either written by hand, or saved by an `lsched` command with the scenario nested among
other settings. Some fields hold a "part": a channel, link or traffic pattern. A part is described
by a "spec", a table with its `kind` and its arguments. This module normalises keys, numbers and
relative paths. The scenario classes validate the values afterwards.
"""

import json
import os
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ..errors import InputValueError
from ..migrations import check_format, written_fields
from ..support.parts import INNER_KEY
from ..support.text import read_text
from ..support.validation import unknown_name_message

_MAX_BYTES = 10**7  # the size limit of a scenario file
_MAX_KEY_DEPTH = 32  # the limit on the components of a dotted TOML key, such as a.b.c
_MAX_QUOTED_KEY = 60  # error messages cut a key to this many characters
_MAX_WHOLE_NUMBER = 1e9  # whole floats below this are converted to int
_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?([eE][+-]?\d+)?")
# The text of a TOML file in which a dot does not separate the components of a key.
_TOML_STRING_OR_COMMENT = re.compile(
    r"""
    \\.                       # an escaped character
    | "(?:[^"\\\n]|\\.)*+"    # a basic string
    | '[^'\n]*+'              # a literal string
    | \#.*                    # a comment
    """,
    re.VERBOSE,
)


def read_fields(
    source: str | os.PathLike[str], presets: Collection[str], part_fields: Collection[str]
) -> tuple[dict[str, Any], bool]:
    """Read the fields of a scenario from a file.

    Args:
        source: A TOML or JSON file, or a run folder that holds a config.json.
        presets: The presets' names, which the error suggests if there is no such file.
        part_fields: The names of the fields that hold a part, and so may name a custom class.

    Returns:
        The fields, and whether an `lsched` command wrote the file.

    Raises:
        ValueError: If the file is missing, empty, too large or malformed.
    """
    path = _find_file(source, presets)
    if path.stat().st_size > _MAX_BYTES:
        raise InputValueError(f"{path} is too large for a scenario file: the limit is 10 MB")
    text = read_text(path)
    if not text.strip():
        raise InputValueError(f"{path} is empty")
    try:
        content = _parse(text, path.suffix.lower())
        return _scenario_fields(content, path.absolute().parent, part_fields)
    except (ValueError, RecursionError) as error:
        raise InputValueError(f"{path}: {error}") from None


def _find_file(source: str | os.PathLike[str], presets: Collection[str]) -> Path:
    """Return the file that `source` names. A bare word is reported as a misspelt preset."""
    path = Path(source).expanduser()
    if (path / "config.json").is_file():
        path /= "config.json"
    if path.is_file():
        return path
    is_bare_word = isinstance(source, str) and not path.suffix and len(path.parts) <= 1
    if not is_bare_word:
        raise InputValueError(f"there is no scenario file {path}")
    raise InputValueError(
        f"{unknown_name_message('scenario', source, presets)} Or give a TOML or JSON file."
    )


def _dict_without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Make a dict of keys and values, and refuse a key that comes twice."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputValueError(f"{key[:_MAX_QUOTED_KEY]} is given twice")
        table[key] = value
    return table


def _refuse_deep_keys(text: str) -> None:
    """Refuse a very long dotted key, as tomllib's time and memory are quadratic in its length."""
    # Replace strings and comments with an arbitrary letter, so that their dots are not counted.
    without_strings = _TOML_STRING_OR_COMMENT.sub("q", text)
    for key_or_value in re.split(r"[,=\n]", without_strings):
        if key_or_value.count(".") >= _MAX_KEY_DEPTH:
            raise InputValueError(
                f"a dotted key has more than {_MAX_KEY_DEPTH} parts, which is the limit"
            )


def _parse(text: str, suffix: str) -> Any:
    """Parse a file's text as JSON if its suffix or its first character says so, or else as TOML."""
    is_json = suffix == ".json" or text.lstrip().startswith("{")
    try:
        if is_json:
            return json.loads(text, object_pairs_hook=_dict_without_duplicates)
        _refuse_deep_keys(text)
        return tomllib.loads(text)
    except (json.JSONDecodeError, tomllib.TOMLDecodeError) as error:
        language = "JSON" if is_json else "TOML"
        raise InputValueError(f"not valid {language}: {error}") from None


def _table(content: Any, what: str) -> dict[str, Any]:
    """Return a table with its keys in lower case and with hyphens turned into underscores.

    `what` is the table's name in error messages.
    """
    if not isinstance(content, dict):
        raise InputValueError(f"{what} must be a table of names and values")
    pairs = [(key.strip().lower().replace("-", "_"), value) for key, value in content.items()]
    return _dict_without_duplicates(pairs)


def _convert_numbers(value: Any) -> Any:
    """Convert numbers that were saved as text, and whole numbers saved with a decimal point."""
    if isinstance(value, list):
        return list(map(_convert_numbers, value))
    if isinstance(value, str) and _NUMBER.fullmatch(value):
        value = float(value)
    if isinstance(value, float) and value.is_integer() and abs(value) < _MAX_WHOLE_NUMBER:
        return int(value)
    return value


def _scenario_fields(
    content: Any, folder: Path, part_fields: Collection[str]
) -> tuple[dict[str, Any], bool]:
    """Return the scenario's fields in a parsed file, and whether a command wrote that file."""
    fields = _table(content, "the file")
    check_format(fields)  # refuses an unknown format_version
    version = fields.pop("format_version", None)
    # A file saved by a command has a format version, and nests the fields under "scenario".
    is_from_command = "scenario" in fields and bool(version)
    has_only_scenario_table = list(fields) == ["scenario"]
    if is_from_command or has_only_scenario_table:
        fields = _table(fields["scenario"], "scenario")
    if is_from_command:
        # The caller gets no version number, and upgrades saved fields if they look old. So make
        # sure that a current file's fields look current, even if someone has edited the file.
        fields = written_fields(fields, version)
    for name, value in fields.items():
        fields[name] = _field_value(value, name, folder, is_part=name in part_fields)
    if isinstance(fields.get("model"), str):
        fields["model"] = fields["model"].strip().lower()
    return fields, is_from_command


def _field_value(value: Any, field: str, folder: Path, is_part: bool) -> Any:
    """Convert what a file gives for one field to what a scenario takes."""
    if is_part and isinstance(value, list):
        return [_field_value(spec, field, folder, is_part) for spec in value]
    if is_part and isinstance(value, str) and ":" in value:  # a custom class, as "mine.py:Fading"
        value = {"kind": value}
    if isinstance(value, dict):
        return _part_spec(value, field, folder)
    return _convert_numbers(value)


def _part_spec(spec: dict[str, Any], field: str, folder: Path) -> dict[str, Any]:
    """Normalise the table that describes a part, and resolve its paths relative to `folder`."""
    module, colon, class_name = str(spec.get("kind")).rpartition(":")
    if colon:  # a custom class, whose arguments are passed on unchanged
        if module.endswith(".py"):
            return spec | {"kind": f"{_locate(module, folder)}:{class_name}"}
        return spec

    spec = _table(spec, field)
    if INNER_KEY in spec:  # the part wraps another part, whose spec is under this key
        spec[INNER_KEY] = _field_value(spec[INNER_KEY], field, folder, is_part=True)
    is_recorded_trace = "source" in spec
    if not is_recorded_trace:
        return {name: _convert_numbers(value) for name, value in spec.items()}
    # Only the trace's file names are resolved. Its other values are kept as they were written.
    source = spec["source"]
    if isinstance(source, list):
        return spec | {"source": [_locate(name, folder) for name in source]}
    return spec | {"source": _locate(source, folder)}


def _locate(name: Any, folder: Path) -> Any:
    """Resolve a file name relative to `folder`. A value that is not a string is unchanged."""
    if not isinstance(name, str):
        return name
    path = folder / Path(name).expanduser()
    if not path.exists():  # the name may have been written on Windows
        path = folder / name.replace("\\", "/")
    return str(path)
