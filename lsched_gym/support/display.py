"""Showing an object as a short table: by `print`, in IPython and in a notebook."""

import math
import reprlib
from html import escape
from typing import Any

from .terminal import one_line, printable

Rows = list[tuple[str, str]]
_MAX_VALUES = 6
_MAX_DIGITS = 6


def brief(value: Any) -> str:
    """A number in a few digits; of many numbers, their range."""
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return f"{value:.5g}"
    if isinstance(value, tuple) and any(entry is not None for entry in value):
        return _brief_numbers(value)
    shortener = reprlib.Repr()
    shortener.maxother = 120
    return shortener.repr(value)


def _brief_numbers(values: tuple[Any, ...]) -> str:
    if isinstance(values[0], tuple):  # a matrix
        return brief(sum(values, ()))
    numbers = [value for value in values if value is not None]
    lowest = brief(min(numbers))
    highest = brief(max(numbers))
    if lowest == highest:
        return lowest
    if len(values) > _MAX_VALUES:
        return f"{lowest} to {highest}"
    return ", ".join(map(brief, values))


def with_margin(value: float, margin: float | None, form: str) -> str:
    if margin is None:
        return f"{value:{form}}"
    return f"{value:{form}} ± {margin:{form.lstrip('+')}}"


def decimals_for(value: float, margin: float | None) -> int:
    """Enough for two digits of the interval; without one, for four of the value."""
    size = math.floor(math.log10(abs(value) or 1))
    if not margin:
        return max(3 - size, 0)
    return max(min(1 - math.floor(math.log10(margin)), _MAX_DIGITS - 1 - size), 0)


def measured(value: float, margin: float | None = None) -> str:
    """A figure and its interval, with the digits that the interval supports."""
    if not margin and float(value).is_integer():
        return f"{value:.0f}"
    return with_margin(value, margin, f".{decimals_for(value, margin)}f")


class Tabular:
    """Gives a class a short table for `print` and notebooks. Its `repr` keeps every field."""

    def _rows(self) -> Rows:
        raise NotImplementedError

    def __str__(self) -> str:
        rows = self._rows()
        width = max(len(name) for name, _ in rows)
        return printable("\n".join(f"{name:<{width}}  {value}" for name, value in rows))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        lines = (
            f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(one_line(value))}</td></tr>"
            for name, value in self._rows()
        )
        return f"<table>{''.join(lines)}</table>"
