"""Showing an object as a short table: by `print`, in IPython and in a notebook."""

import math
import reprlib
from html import escape
from typing import Any

from .terminal import one_line, printable

Rows = list[tuple[str, str]]  # each a name and its value
_MAX_VALUES = 6  # more are shown as a range
_MAX_DIGITS = 6  # significant ones, of a measured figure
_MAX_CHARACTERS = 120  # of any other object


def brief(value: Any) -> str:
    """A short text for any value: a number in a few digits, and many numbers as their range."""
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return f"{value:.5g}"
    if isinstance(value, tuple) and any(entry is not None for entry in value):
        return _brief_numbers(value)
    shortener = reprlib.Repr()
    shortener.maxother = _MAX_CHARACTERS
    return shortener.repr(value)


def _brief_numbers(values: tuple[Any, ...]) -> str:
    if isinstance(values[0], tuple):  # a matrix
        entries = tuple(entry for row in values for entry in row)
        return brief(entries)
    numbers = [value for value in values if value is not None]
    lowest = brief(min(numbers))
    highest = brief(max(numbers))
    if lowest == highest:
        return lowest
    if len(values) > _MAX_VALUES:
        return f"{lowest} to {highest}"
    return ", ".join(map(brief, values))


def with_margin(value: float, margin: float | None, form: str) -> str:
    """`value ± margin`, in a format such as `+.2f`. The margin gets no sign, and may be None."""
    if margin is None:
        return format(value, form)
    unsigned_form = form.lstrip("+")
    return f"{value:{form}} ± {margin:{unsigned_form}}"


def decimals_for(value: float, margin: float | None) -> int:
    """The decimals that show two digits of the margin; without a margin, four of the value."""
    if not margin:
        return max(_decimals_to_show(4, value), 0)
    decimals = min(_decimals_to_show(2, margin), _decimals_to_show(_MAX_DIGITS, value))
    return max(decimals, 0)


def _decimals_to_show(n_digits: int, number: float) -> int:
    """The decimals at which a number has so many significant digits; negative for a large one."""
    exponent = math.floor(math.log10(abs(number))) if number else 0
    return n_digits - 1 - exponent


def measured(value: float, margin: float | None = None) -> str:
    """A figure and its interval, with the digits that the interval supports."""
    if not margin and float(value).is_integer():
        return f"{value:.0f}"
    decimals = decimals_for(value, margin)
    return with_margin(value, margin, f".{decimals}f")


class Tabular:
    """Gives a class a short table for `print` and notebooks. Its `repr` keeps every field."""

    def _rows(self) -> Rows:
        raise NotImplementedError

    def __str__(self) -> str:
        rows = self._rows()
        width = max(len(name) for name, _ in rows)
        lines = [f"{name:<{width}}  {value}" for name, value in rows]
        return printable("\n".join(lines))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """IPython calls this to show the object in a terminal."""
        printer.text(str(self))

    def _repr_html_(self) -> str:
        """A notebook calls this to show the object."""
        style = 'style="text-align: left"'
        html_rows = []
        for name, value in self._rows():
            heading = f"<th {style}>{escape(name)}</th>"
            entry = f"<td {style}>{escape(one_line(value))}</td>"
            html_rows.append(f"<tr>{heading}{entry}</tr>")
        return f"<table>{''.join(html_rows)}</table>"
