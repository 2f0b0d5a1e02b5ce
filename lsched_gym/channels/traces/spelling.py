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
    """Spell an argument with its value. If that is None, the reader is left to fill it in."""
    if _wants_flags.get():
        return shlex.join([name(keyword), *_shell_words(value)])
    return f"{keyword}={_python_literal(value)}"


def unit(unit_name: str) -> str:
    """Spell the argument `unit` as the documentation does: `unit="dbm"` or `--unit dbm`."""
    if _wants_flags.get():
        return argument("unit", unit_name)
    return f'unit="{unit_name}"'


def _shell_words(value: Any) -> list[str]:
    """The words that follow a flag to give it this value."""
    if value is None:
        return []
    if isinstance(value, dict):
        return [f"{column}={kept_value}" for column, kept_value in value.items()]
    if isinstance(value, list):
        return [str(entry) for entry in value]
    return [str(value)]


def _python_literal(value: Any) -> str:
    """The text that follows a keyword's equals sign to give it this value."""
    if value is None:
        return ""
    if isinstance(value, dict):
        # The values come from a file, so they may be too long to show in full.
        entries = [f"{column!r}: {quoted(kept_value)}" for column, kept_value in value.items()]
        return "{" + ", ".join(entries) + "}"
    return repr(value)
