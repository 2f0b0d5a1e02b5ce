"""Which columns of a packet trace hold its times and sizes, and in what units."""

import re
from typing import NamedTuple

from ...errors import InputError
from ...support.validation import check_choice
from .request import Column, Request
from .selection import find_column
from .sheet import Sheet

# The seconds or the bytes in each unit.
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
BYTES = {"bytes": 1.0, "bits": 1 / 8, "kbytes": 1e3, "kbits": 1e3 / 8}
# The units that each argument can name.
_FACTORS = {"time_unit": SECONDS, "size_unit": BYTES}
_SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis(econds?)?",
    "us": "us|μs|usecs?|micros(econds?)?",
    "ns": "ns|nsecs?|nanos(econds?)?",
    "bytes": "bytes?|octets?",
    "bits": "bits?",
    "kbytes": "(k|kilo)bytes?",
    "kbits": "(k|kilo)bits?",
}
# A word or number that multiplies a unit, or makes a rate of it.
_SCALE = re.compile(
    r"(?<![^\W_])([kmg]i?|[kmg]i?b|(m|mega)(bit|byte)s?|kilo|mega|milli|micro|nano|thousands?|per"
    r"|x?10+|1e-?\d+)(?![^\W_])|/\s*s(ec)?\b",
    re.I,
)
# A unit's prefix that stands apart from it, as in "k bytes" or "milli_seconds".
_LOOSE_PREFIX = re.compile(
    r"(?<![^\W_])((?:k|kilo)(?=[ _-]+b[iy]t)|(?:m|milli|micro|nano)(?=[ _-]+sec))[ _-]+", re.I
)
_CAMEL_CASE_BREAK = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
_OTHER_SIZE_UNITS = re.compile(r"[kmg]i?b|[mg]bits?|[mg]bytes?")
# The words that name each kind of column, by the argument that can also name it.
_NAMES = {
    "size_column": f"size|len|length|{'|'.join(_SPELLINGS[unit] for unit in BYTES)}",
    "gap_column": "gap|inter|interarrival|interval|delta|iat|next",
    "time_column": "time|timestamp|datetime|arrival|t",
}
# Other words that may stand beside them, and are no unit.
_FILLER_WORDS = "frame|packet|pkt|burst|payload|video|to|the|of|in|relative|epoch"
_KNOWN_WORD = re.compile("|".join([*_NAMES.values(), _FILLER_WORDS]))
_MAX_LISTED = 20  # columns in a message


class Unit(NamedTuple):
    factor: float  # to seconds or to bytes
    is_assumed: bool  # whether neither an argument nor the header states it


def words_of(label: str) -> list[str]:
    """The words of `sizeBits` or `size (k bytes)`, with a prefix joined to its unit."""
    spaced = _CAMEL_CASE_BREAK.sub(" ", label).casefold()
    return re.findall(r"[^\W\d_]+", _with_joined_prefixes(spaced))


def _with_joined_prefixes(label: str) -> str:
    return _LOOSE_PREFIX.sub(r"\1", label)


def _argument_for(label: str) -> str | None:
    """Which argument, such as `size_column`, a column with this label would be the value of."""
    for argument, names in _NAMES.items():
        if any(re.fullmatch(names, word) for word in words_of(label)):
            return argument
    return None


def choose_columns(sheet: Sheet, column_arguments: dict[str, Column | None]) -> dict[str, int]:
    """The positions of the `size_column`, and of either the `gap_column` or the `time_column`.

    `column_arguments` holds the user's value for each of those three. Where it is None, the column
    is found by its label, if only one label fits.
    """
    columns = {}
    for argument, name in column_arguments.items():
        if name is not None:
            columns[argument] = find_column(sheet, name)
    if "gap_column" in columns and "time_column" in columns:
        raise InputError("give time_column or gap_column, not both")

    free_columns = [column for column in range(len(sheet.labels)) if column not in columns.values()]
    for alternatives in (["size_column"], ["gap_column", "time_column"]):
        if any(argument in columns for argument in alternatives):
            continue
        candidates = []
        for column in free_columns:
            fitting_argument = _argument_for(sheet.labels[column])
            if fitting_argument in alternatives:
                candidates.append((fitting_argument, column))
        if len(candidates) == 1:
            columns.update(candidates)

    if len(columns) < 2:
        raise InputError(
            f"{sheet.name}: name the packets' size_column, and their time_column or gap_column. "
            f"The columns are {sheet.first_titles(_MAX_LISTED)}."
        )
    return columns


def unit_of(sheet: Sheet, column: int, argument: str, unit: str | None, request: Request) -> Unit:
    """A column's unit: the user's, or else the header's, or else seconds or bytes.

    Args:
        sheet: The table.
        column: The column of the sizes, the times or the gaps.
        argument: "size_unit" or "time_unit".
        unit: The user's value for that argument.
        request: It tells whether the user accepts an assumed unit.
    """
    factors = _FACTORS[argument]
    label = sheet.labels[column]
    has_scale = bool(_SCALE.search(_with_joined_prefixes(label)))
    header_units = [] if has_scale else _units_in(label, factors)

    if unit is not None:
        check_choice(argument, unit, factors)
        if header_units and unit != header_units[0]:
            raise InputError(
                f"{sheet.name}, column {sheet.title(column)}: the header says {header_units[0]}, "
                f"but {argument} is {unit!r}"
            )
        return Unit(factors[unit], is_assumed=False)
    if header_units:
        return Unit(factors[header_units[0]], is_assumed=False)

    if has_scale or not all(map(_KNOWN_WORD.fullmatch, words_of(label))):
        raise _unclear_unit(sheet, column, argument, "its name may hold one that is not known")
    other_units = _other_units_in(sheet.preamble, argument)
    if other_units:
        cause = f"the lines above the table speak of {other_units[0]}"
        doubt_unit(sheet, column, argument, cause, request)
    return Unit(1.0, is_assumed=True)


def _units_in(text: str, factors: dict[str, float]) -> list[str]:
    """Those of the units in `factors` that a text mentions, in the text's order."""
    units = []
    for word in words_of(text):
        units += [unit for unit in factors if re.fullmatch(_SPELLINGS[unit], word)]
    return units


def _other_units_in(text: str, argument: str) -> list[str]:
    """The units of time or of size that a text mentions, other than seconds and bytes."""
    factors = _FACTORS[argument]
    units = [unit for unit in _units_in(text, factors) if factors[unit] != 1]
    if argument == "size_unit":
        units += [word for word in words_of(text) if _OTHER_SIZE_UNITS.fullmatch(word)]
    return units


def doubt_unit(sheet: Sheet, column: int, argument: str, cause: str, request: Request) -> None:
    """Refuse to assume seconds or bytes, unless the user accepts that."""
    if "unit" not in request.accepted:
        raise _unclear_unit(sheet, column, argument, cause)


def _unclear_unit(sheet: Sheet, column: int, argument: str, cause: str) -> InputError:
    return InputError(
        f"{sheet.name}, column {sheet.title(column)}: its unit is unclear, as {cause}; give "
        f"{argument}, one of {', '.join(_FACTORS[argument])}"
    )
