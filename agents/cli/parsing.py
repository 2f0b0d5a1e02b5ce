"""Declaring command-line flags for tyro, and parsing their values and lists of names."""

import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import tyro

from lsched_gym.errors import InputValueError
from lsched_gym.support.text import quoted

# The type of a flag that may be repeated, with one word each time.
Repeated = tyro.conf.UseAppendAction[list[str]]
# The type of a flag that may be repeated, with any number of words each time.
Words = tyro.conf.UseAppendAction[list[list[str]]]

# Default values that the help does not show, spelt as tyro prints them.
_EMPTY_DEFAULTS = ("", "None", "False")
# Matches the `name=` at the start of a `name=value` setting.
_START_OF_SETTING = re.compile(r"\s*[A-Za-z][\w.-]*=")


def flag(help_text: str, metavar: str | None = None, *, default: str | None = None) -> Any:
    """Describe a flag for `--help`. The result goes into the field's `Annotated` type.

    Field docstrings are not used for help, because tyro would keep their line breaks.

    Args:
        help_text: What the flag does, in whole sentences.
        metavar: The placeholder for the flag's value, such as FOLDER.
        default: A description of the default. If it is None, the field's default value is shown,
            unless that value is empty, None or False.
    """

    def default_hint(field_default: str) -> str:
        if default is None and field_default in _EMPTY_DEFAULTS:
            return ""
        return f"(default: {default or field_default})"

    return tyro.conf.arg(help=help_text, metavar=metavar, help_behavior_hint=default_hint)


def field_name(text: str) -> str:
    """Convert a flag-style name such as `n-rt` to the field name `n_rt`."""
    return text.strip().replace("-", "_")


def parse_value(text: str) -> Any:
    """Read a field's value: a number, numbers with commas, None, JSON, or else the text itself.

    Raises:
        InputValueError: If the text begins like JSON and is not valid.
    """
    for parse in (int, float, json.loads):
        with suppress(ValueError):
            return parse(text)
    if text.lstrip().startswith(("{", "[")):
        raise InputValueError(f"{quoted(text)} is not valid JSON; names need double quotes")
    with suppress(ValueError):  # raised unless every word is a number
        words = text.removesuffix(",").split(",")  # so that "3," is the list [3]
        return [_parse_number(word) for word in words]
    return None if text.lower() == "none" else text


def _parse_number(text: str) -> int | float:
    is_whole = re.fullmatch(r"\s*[+-]?\d+\s*", text)
    return int(text) if is_whole else float(text)


def words_of(repeats: Words) -> list[str]:
    """Flatten the words of all occurrences of a repeated flag into one list."""
    return [word for words in repeats for word in words]


def split_names(words: Iterable[str]) -> list[str]:
    """Split comma-separated words into names. A word whose commas are in a path stays whole."""
    names = []
    for word in words:
        if _has_commas_in_path(word):
            names.append(word)
        else:
            names += [name.strip() for name in word.split(",") if name.strip()]
    return names


def _has_commas_in_path(word: str) -> bool:
    """Whether all of a word's commas belong to an existing path, as in `Ours=a,b/mine.py:train`.

    The word has the form `[label=]path[:attribute][@setting]`. Any of these separators may also be
    part of the path itself, so each way of reading the word is tried.
    """
    n_commas = word.count(",")
    if n_commas == 0:
        return False
    without_label = word.partition("=")[2]
    for name in (word, without_label):
        without_attribute = name.rpartition(":")[0]
        without_setting = name.rpartition("@")[0]
        for path in (name, without_attribute, without_setting):
            # `os.path.exists` returns False for an overlong name, where `Path.exists` raises.
            if path.count(",") == n_commas and os.path.exists(path):  # noqa: PTH110
                return True
    return False


def split_values(text: str) -> list[str]:
    """Split the text at commas, except at those inside a list or a dict."""
    values: list[str] = []
    open_brackets = 0
    for piece in text.split(","):
        if open_brackets > 0:
            values[-1] += f",{piece}"
        else:
            values.append(piece)
        open_brackets += piece.count("[") + piece.count("{")
        open_brackets -= piece.count("]") + piece.count("}")
    return values


def split_settings(texts: Iterable[str]) -> list[str]:
    """Split texts into settings: `a=1,2,b=3` is the two settings `a=1,2` and `b=3`."""
    settings = []
    for text in texts:
        first_piece, *later_pieces = split_values(text)
        settings.append(first_piece)
        for piece in later_pieces:
            if _START_OF_SETTING.match(piece):
                settings.append(piece)
            else:
                settings[-1] += f",{piece}"
    return settings
