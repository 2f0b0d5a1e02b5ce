"""How an error message spells the arguments of `Trace` that it suggests.

A Python program gives them as keywords, such as `column='SNR'`, and a command gives them as flags,
such as `--column SNR`. Messages are built with `name` and `argument`, which spell keywords unless
they are called inside `as_flags`.
"""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from ...support.text import quoted

_wants_flags = ContextVar("wants_flags", default=False)


@contextmanager
def as_flags() -> Iterator[None]:
    """Spell arguments as flags in the messages that are built inside this context."""
    token = _wants_flags.set(True)
    try:
        yield
    finally:
        _wants_flags.reset(token)


def name(keyword: str) -> str:
    """Spell the name of an argument: `noise_dbm` or `--noise-dbm`."""
    if _wants_flags.get():
        return "--" + keyword.replace("_", "-")
    return keyword


def argument(keyword: str, value: Any = None) -> str:
    """Spell an argument with its value. A value of None is left blank: `column=` or `--column`."""
    if _wants_flags.get():
        return shlex.join([name(keyword), *_shell_words(value)])
    return f"{keyword}={_python_literal(value)}"


def unit(unit_name: str) -> str:
    """Like `argument("unit", unit_name)`, but with the docs' double quotes: `unit="dbm"`."""
    if _wants_flags.get():
        return argument("unit", unit_name)
    return f'unit="{unit_name}"'


def _shell_words(value: Any) -> list[str]:
    """The words that follow a flag to give it this value."""
    if value is None:
        return []
    if isinstance(value, dict):  # a row filter, such as `--where cell=3`
        return [f"{column}={wanted}" for column, wanted in value.items()]
    if isinstance(value, list):
        return [str(entry) for entry in value]
    return [str(value)]


def _python_literal(value: Any) -> str:
    """The text that follows a keyword's equals sign to give it this value."""
    if value is None:
        return ""
    if isinstance(value, dict):  # a row filter, such as `where={'cell': 3}`
        # The wanted values come from a file and may be long. `quoted` is a `repr` that truncates.
        entries = [f"{column!r}: {quoted(wanted)}" for column, wanted in value.items()]
        return "{" + ", ".join(entries) + "}"
    return repr(value)
