"""Finding the columns of a packet trace that hold its times and sizes, and their units.

A packet trace has a column of sizes, and either a column of arrival times or one of *gaps*, the
times between packets. The user can specify columns and units with keyword arguments such as
`size_column` and `time_unit`. Anything not specified is inferred from the *labels*, the column
names in the header of the table (`Sheet`).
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
# For each unit keyword: the units that it can name, with their sizes.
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
_LETTER_OR_DIGIT = r"[^\W_]"
_WORD_START = f"(?<!{_LETTER_OR_DIGIT})"
_WORD_END = f"(?!{_LETTER_OR_DIGIT})"
# Words which show that a column is not in one of the units above, but in a multiple or a rate.
_SCALE_WORDS = (
    r"[kmg]i?"  # "k", "Mi"
    r"|[kmg]i?b|(m|mega)(bit|byte)s?"  # "MB", "megabits"
    r"|kilo|mega|milli|micro|nano|thousands?|per"
    r"|x?10+|1e-?\d+"  # "x1000", "1e-3"
)
_PER_SECOND = r"/\s*s(ec)?\b"  # "/s", "/sec"
_SCALE = re.compile(f"{_WORD_START}({_SCALE_WORDS}){_WORD_END}|{_PER_SECOND}", re.I)
# A prefix that is written apart from its unit, together with the separator between them.
_LOOSE_PREFIX = re.compile(
    _WORD_START
    + r"""
    (?P<prefix>
        (k|kilo) (?=[ _-]+b[iy]t)              # before "bit" or "byte", as in "k bytes"
        | (m|milli|micro|nano) (?=[ _-]+sec)   # before "sec", as in "milli_seconds"
    )
    [ _-]+                                     # the separator
    """,
    re.I | re.VERBOSE,
)
_CAMEL_CASE_BREAK = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")  # as between "size" and "Bits"
# Units that are not converted: "kb" and the like, which may mean bits or bytes, and mega or giga.
_UNSUPPORTED_SIZE_UNITS = re.compile(r"[kmg]i?b|[mg]bits?|[mg]bytes?")
_SIZE_UNIT_WORDS = "|".join(_SPELLINGS[unit] for unit in BYTES)
# For each column keyword: the words in a label that indicate that kind of column.
_COLUMN_WORDS = {
    "size_column": f"size|len|length|{_SIZE_UNIT_WORDS}",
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


def _keyword_for(label: str) -> str | None:
    """Return the keyword, such as "size_column", that a label's words point to, or None."""
    for keyword, pattern in _COLUMN_WORDS.items():
        if any(re.fullmatch(pattern, word) for word in words_of(label)):
            return keyword
    return None


def _only_match(sheet: Sheet, columns: list[int], keywords: list[str]) -> dict[str, int]:
    """Return {keyword: column} if exactly one column's label fits any of the keywords, else {}."""
    matches = []
    for column in columns:
        keyword = _keyword_for(sheet.labels[column])
        if keyword is not None and keyword in keywords:
            matches.append((keyword, column))
    return dict(matches) if len(matches) == 1 else {}


def choose_columns(sheet: Sheet, given_columns: dict[str, Column | None]) -> dict[str, int]:
    """The positions of the `size_column`, and of either the `gap_column` or the `time_column`.

    `given_columns` holds the user's value for each of those three. Where it is None, the column
    is found by its label, if only one label fits.
    """
    columns = {}
    for keyword, name in given_columns.items():
        if name is not None:
            columns[keyword] = find_column(sheet, name)
    if "gap_column" in columns and "time_column" in columns:
        raise InputValueError("give time_column or gap_column, not both")

    free_columns = [column for column in range(len(sheet.labels)) if column not in columns.values()]
    # Two columns are needed: one of sizes, and one of either gaps or times.
    for alternatives in (["size_column"], ["gap_column", "time_column"]):
        is_given = any(keyword in columns for keyword in alternatives)
        if not is_given:
            columns |= _only_match(sheet, free_columns, alternatives)

    if len(columns) < 2:
        raise InputValueError(
            f"{sheet.name}: name the packets' size_column, and their time_column or gap_column. "
            f"The columns are {sheet.first_titles(_MAX_LISTED)}."
        )
    return columns


def unit_of(sheet: Sheet, column: int, keyword: str, unit: str | None, request: Request) -> Unit:
    """Return a column's unit: from the argument, else from the header, else seconds or bytes.

    Args:
        sheet: The table.
        column: The column of the sizes, the times or the gaps.
        keyword: "size_unit" or "time_unit".
        unit: The value that the user gave for that keyword, if any.
        request: The reading options, which say whether the caller has waived the unit check.
    """
    factors = _FACTORS[keyword]
    label = sheet.labels[column]
    has_scale = bool(_SCALE.search(_with_joined_prefixes(label)))
    # With a scale, as in "bytes x1000", the unit word alone would be misleading.
    header_units = [] if has_scale else _units_in(label, factors)

    if unit is not None:
        check_choice(keyword, unit, factors)
        if header_units and unit != header_units[0]:
            raise InputValueError(
                f"{sheet.name}, column {sheet.title(column)}: the header says {header_units[0]}, "
                f"but {keyword} is {unit!r}"
            )
        return Unit(factors[unit], is_assumed=False)
    if header_units:
        return Unit(factors[header_units[0]], is_assumed=False)

    # A word that is not recognised may be a unit, so the default cannot be assumed.
    has_unknown_word = not all(map(_KNOWN_WORD.fullmatch, words_of(label)))
    if has_scale or has_unknown_word:
        raise _unclear_unit(sheet, column, keyword, "an unknown word in its name may be a unit")
    # The preamble is the text above the table, such as a title or comments.
    preamble_units = _non_default_units_in(sheet.preamble, keyword)
    if preamble_units:
        cause = f"the lines above the table speak of {preamble_units[0]}"
        doubt_unit(sheet, column, keyword, cause, request)  # raises, unless the check is waived
    return Unit(1.0, is_assumed=True)


def _units_in(text: str, factors: dict[str, float]) -> list[str]:
    """Those of the units in `factors` that a text mentions, in the text's order."""
    units = []
    for word in words_of(text):
        units += [unit for unit in factors if re.fullmatch(_SPELLINGS[unit], word)]
    return units


def _non_default_units_in(text: str, keyword: str) -> list[str]:
    """The units of time or of size that a text mentions, other than seconds and bytes."""
    factors = _FACTORS[keyword]
    units = [unit for unit in _units_in(text, factors) if factors[unit] != 1]
    if keyword == "size_unit":
        units += [word for word in words_of(text) if _UNSUPPORTED_SIZE_UNITS.fullmatch(word)]
    return units


def doubt_unit(sheet: Sheet, column: int, keyword: str, cause: str, request: Request) -> None:
    """Raise an error about a doubtful unit, unless the caller passed `unusual="unit"`."""
    if "unit" not in request.waived:
        raise _unclear_unit(sheet, column, keyword, cause)


def _unclear_unit(sheet: Sheet, column: int, keyword: str, cause: str) -> InputValueError:
    return InputValueError(
        f"{sheet.name}, column {sheet.title(column)}: its unit is unclear, as {cause}; give "
        f"{keyword}, one of {', '.join(_FACTORS[keyword])}"
    )
