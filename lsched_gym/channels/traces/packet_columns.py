"""Finding the columns of a packet trace that hold its times and sizes, and their units.

A packet trace has a column of sizes, and either a column of arrival times or one of *gaps*, the
times between packets. The caller can specify columns and units with arguments such as `size_column`
and `time_unit`; throughout, `argument` is the name of such an argument. Anything not specified is
inferred from the *labels*, the column names in the header of the table (`Sheet`).
"""

import re
from typing import NamedTuple

from ...errors import InputValueError
from ...support.validation import check_choice
from .request import Column, Request
from .selection import find_column
from .sheet import Sheet

# The size of each unit, in seconds or in bytes.
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
BYTES = {"bytes": 1.0, "bits": 1 / 8, "kbytes": 1e3, "kbits": 1e3 / 8}
# For each unit argument: the units that it can name, with their sizes.
_FACTORS = {"time_unit": SECONDS, "size_unit": BYTES}
# For each unit: a regular expression for the words that mean it.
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
# Word boundaries which, unlike `\b`, treat "_" as a separator.
_WORD_START = r"(?<![^\W_])"
_WORD_END = r"(?![^\W_])"
# Words that scale a unit or make it a rate.
_SCALE_WORDS = (
    r"[kmg]i?|[kmg]i?b|(m|mega)(bit|byte)s?"  # "k", "Mi", "MB", "megabits"
    r"|kilo|mega|milli|micro|nano|thousands?|per"
    r"|x?10+|1e-?\d+"  # "x1000", "1e-3"
)
_PER_SECOND = r"/\s*s(ec)?\b"  # "/s", "/sec"
_SCALE = re.compile(f"{_WORD_START}({_SCALE_WORDS}){_WORD_END}|{_PER_SECOND}", re.I)
# A unit's prefix that stands apart from it, and the separator that follows the prefix.
_SIZE_PREFIX = "(?:k|kilo)(?=[ _-]+b[iy]t)"  # as in "k bytes"
_TIME_PREFIX = "(?:m|milli|micro|nano)(?=[ _-]+sec)"  # as in "milli_seconds"
_LOOSE_PREFIX = re.compile(f"{_WORD_START}(?P<prefix>{_SIZE_PREFIX}|{_TIME_PREFIX})[ _-]+", re.I)
_CAMEL_CASE_BREAK = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
# Units of size that are recognised, but not supported.
_OTHER_SIZE_UNITS = re.compile(r"[kmg]i?b|[mg]bits?|[mg]bytes?")
# For each column argument: the words in a label that indicate that kind of column.
_COLUMN_WORDS = {
    "size_column": f"size|len|length|{'|'.join(_SPELLINGS[unit] for unit in BYTES)}",
    "gap_column": "gap|inter|interarrival|interval|delta|iat|next",
    "time_column": "time|timestamp|datetime|arrival|t",
}
# Other words that may appear in a label, and are known not to be units.
_FILLER_WORDS = "frame|packet|pkt|burst|payload|video|to|the|of|in|relative|epoch"
_KNOWN_WORD = re.compile("|".join([*_COLUMN_WORDS.values(), _FILLER_WORDS]))
_MAX_LISTED = 20  # an error message lists at most this many columns


class Unit(NamedTuple):
    """The unit of a column."""

    factor: float  # multiplying by it converts the column's values to seconds or bytes
    is_assumed: bool  # True if neither an argument nor the header states the unit


def words_of(label: str) -> list[str]:
    """Split a label such as `sizeBits` into lower-case words. `k bytes` becomes `kbytes`."""
    spaced = _CAMEL_CASE_BREAK.sub(" ", label).casefold()
    return re.findall(r"[^\W\d_]+", _with_joined_prefixes(spaced))


def _with_joined_prefixes(label: str) -> str:
    """Remove the separator between a prefix and its unit, so that "k bytes" becomes "kbytes"."""
    return _LOOSE_PREFIX.sub(r"\g<prefix>", label)


def _argument_for(label: str) -> str | None:
    """Return the kind of column that a label indicates, such as "size_column", or None."""
    for argument, pattern in _COLUMN_WORDS.items():
        if any(re.fullmatch(pattern, word) for word in words_of(label)):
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
        raise InputValueError("give time_column or gap_column, not both")

    free_columns = [column for column in range(len(sheet.labels)) if column not in columns.values()]
    # Two columns are needed: one of sizes, and one of either gaps or times.
    for alternatives in (["size_column"], ["gap_column", "time_column"]):
        if any(argument in columns for argument in alternatives):
            continue
        candidates = []
        for column in free_columns:
            fitting_argument = _argument_for(sheet.labels[column])
            if fitting_argument in alternatives:
                candidates.append((fitting_argument, column))
        if len(candidates) == 1:
            argument, column = candidates[0]
            columns[argument] = column

    if len(columns) < 2:
        raise InputValueError(
            f"{sheet.name}: name the packets' size_column, and their time_column or gap_column. "
            f"The columns are {sheet.first_titles(_MAX_LISTED)}."
        )
    return columns


def unit_of(sheet: Sheet, column: int, argument: str, unit: str | None, request: Request) -> Unit:
    """Return a column's unit: from the argument, else from the header, else seconds or bytes.

    Args:
        sheet: The table.
        column: The column of the sizes, the times or the gaps.
        argument: "size_unit" or "time_unit".
        unit: The user's value for that argument.
        request: The reading options, which say whether the caller has waived the unit check.
    """
    factors = _FACTORS[argument]
    label = sheet.labels[column]
    has_scale = bool(_SCALE.search(_with_joined_prefixes(label)))
    # With a scale, as in "bytes x1000", the unit word alone would be misleading.
    header_units = [] if has_scale else _units_in(label, factors)

    if unit is not None:
        check_choice(argument, unit, factors)
        if header_units and unit != header_units[0]:
            raise InputValueError(
                f"{sheet.name}, column {sheet.title(column)}: the header says {header_units[0]}, "
                f"but {argument} is {unit!r}"
            )
        return Unit(factors[unit], is_assumed=False)
    if header_units:
        return Unit(factors[header_units[0]], is_assumed=False)

    has_unknown_word = not all(map(_KNOWN_WORD.fullmatch, words_of(label)))
    if has_scale or has_unknown_word:
        raise _unclear_unit(sheet, column, argument, "its name may hold one that is not known")
    # The preamble is the text above the table, such as a title or comments.
    other_units = _other_units_in(sheet.preamble, argument)
    if other_units:
        cause = f"the lines above the table speak of {other_units[0]}"
        doubt_unit(sheet, column, argument, cause, request)  # raises, unless the check is waived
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
    """Raise an error about a doubtful unit, unless the caller passed `unusual="unit"`."""
    waived_checks = request.accepted  # the names given in `unusual`
    if "unit" not in waived_checks:
        raise _unclear_unit(sheet, column, argument, cause)


def _unclear_unit(sheet: Sheet, column: int, argument: str, cause: str) -> InputValueError:
    return InputValueError(
        f"{sheet.name}, column {sheet.title(column)}: its unit is unclear, as {cause}; give "
        f"{argument}, one of {', '.join(_FACTORS[argument])}"
    )
