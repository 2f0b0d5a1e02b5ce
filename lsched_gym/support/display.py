"""Formatting numbers, and showing an object as a short table in a terminal or a notebook.

A *margin* is the half-width of a confidence interval, as in `value ± margin`.
"""

import math
import reprlib
from html import escape
from typing import Any

from .terminal import one_line, printable

Rows = list[tuple[str, str]]  # (name, formatted value) for each row of a table
_MAX_VALUES = 6  # a longer tuple is shown as "lowest to highest"
_MAX_DIGITS = 6  # a measured value is shown with at most this many significant digits
_MAX_CHARACTERS = 120  # the `repr` of an arbitrary object is shortened to this length


def brief(value: Any) -> str:
    """A short text for any value: a number in a few digits, and many numbers as their range.

    A tuple must hold numbers, some of which may be None, or tuples of them.
    """
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return f"{value:.5g}"
    if isinstance(value, tuple):
        has_numbers = any(entry is not None for entry in value)
        if has_numbers:  # an empty or all-None tuple has no range to show
            return _brief_numbers(value)
    shortener = reprlib.Repr()
    shortener.maxother = _MAX_CHARACTERS
    return shortener.repr(value)


def _brief_numbers(values: tuple[Any, ...]) -> str:
    """Format a tuple of numbers as one number if all are equal, else as a list or a range.

    Some entries may be None. A tuple of tuples is flattened first.
    """
    if isinstance(values[0], tuple):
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


def with_margin(value: float, margin: float | None, format_spec: str) -> str:
    """Return `value ± margin`, or only the value if `margin` is None.

    Both are formatted with `format_spec`, such as `+.2f`, but the margin never gets a `+`.
    """
    if margin is None:
        return format(value, format_spec)
    unsigned_spec = format_spec.lstrip("+")
    return f"{value:{format_spec}} ± {margin:{unsigned_spec}}"


def decimals_for(value: float, margin: float | None) -> int:
    """Return the number of decimal places with which to print a value and its margin.

    That is enough for two significant digits of the margin, unless the value would then have more
    than `_MAX_DIGITS`. Without a margin, it is enough for four significant digits of the value.
    """
    if not margin:
        decimals = _decimals_to_show(value, n_digits=4)
    else:
        decimals_for_margin = _decimals_to_show(margin, n_digits=2)
        max_decimals = _decimals_to_show(value, n_digits=_MAX_DIGITS)
        decimals = min(decimals_for_margin, max_decimals)
    return max(decimals, 0)


def _decimals_to_show(number: float, n_digits: int) -> int:
    """Return the decimal places that show `n_digits` significant digits.

    The result is negative if `number` has more than `n_digits` digits before the decimal point.
    """
    exponent = math.floor(math.log10(abs(number))) if number else 0
    return n_digits - 1 - exponent


def measured(value: float, margin: float | None = None) -> str:
    """Format a measured value and its margin, with only the digits that the margin justifies."""
    if not margin and float(value).is_integer():
        return f"{value:.0f}"
    decimals = decimals_for(value, margin)
    return with_margin(value, margin, f".{decimals}f")


class Tabular:
    """A mixin that shows an object as a table in `print` and notebooks. `repr` is unchanged."""

    def _rows(self) -> Rows:
        """Return the rows of the table. Subclasses must implement this."""
        raise NotImplementedError

    def __str__(self) -> str:
        rows = self._rows()
        width = max(len(name) for name, _ in rows)
        lines = [f"{name:<{width}}  {value}" for name, value in rows]
        return printable("\n".join(lines))  # without characters that the terminal cannot show

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """IPython calls this to show the object in a terminal."""
        printer.text(str(self))

    def _repr_html_(self) -> str:
        """A notebook calls this to show the object."""
        style = 'style="text-align: left"'
        html_rows = []
        for name, value in self._rows():
            heading = f"<th {style}>{escape(name)}</th>"
            text = one_line(value)  # escapes newlines, tabs and other control characters
            entry = f"<td {style}>{escape(text)}</td>"
            html_rows.append(f"<tr>{heading}{entry}</tr>")
        return f"<table>{''.join(html_rows)}</table>"
