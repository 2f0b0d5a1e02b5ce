"""Which columns of a packet trace hold its times and sizes, and in what units."""

import re
from typing import NamedTuple

from ...errors import InputError
from ...support.validation import check_choice
from .layouts import find_column
from .request import Column, Request
from .sheet import Sheet

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
BYTES = {"bytes": 1.0, "bits": 1 / 8, "kbytes": 1e3, "kbits": 1e3 / 8}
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
_SIZE_UNITS_IN_PROSE = re.compile(r"[kmg]i?b|[mg]bits?|[mg]bytes?")
# The words that name each kind of column, and others that may stand beside them.
_NAMES = {
    "size_column": f"size|len|length|{'|'.join(_SPELLINGS[unit] for unit in BYTES)}",
    "gap_column": "gap|inter|interarrival|interval|delta|iat|next",
    "time_column": "time|timestamp|datetime|arrival|t",
}
_PLAIN_WORDS = "frame|packet|pkt|burst|payload|video|to|the|of|in|relative|epoch"


class Unit(NamedTuple):
    factor: float  # to seconds or to bytes
    is_assumed: bool  # whether neither an argument nor the header states it


def words_of(label: str) -> list[str]:
    """The words of `sizeBits` or `size (k bytes)`, with a prefix joined to its unit."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", label).casefold()
    return re.findall(r"[^\W\d_]+", _with_joined_prefixes(spaced))


def _with_joined_prefixes(label: str) -> str:
    prefix = r"(?<![^\W_])((?:k|kilo)(?=[ _-]+b[iy]t)|(?:m|milli|micro|nano)(?=[ _-]+sec))[ _-]+"
    return re.sub(prefix, r"\1", label, flags=re.I)


def _role_of(label: str) -> str | None:
    for role, names in _NAMES.items():
        if any(re.fullmatch(names, word) for word in words_of(label)):
            return role
    return None


def choose_columns(sheet: Sheet, named: dict[str, Column | None]) -> dict[str, int]:
    """The column of the sizes, and that of either the gaps or the times, by their arguments."""
    columns = {role: find_column(sheet, name) for role, name in named.items() if name is not None}
    if "gap_column" in columns and "time_column" in columns:
        raise InputError("give time_column or gap_column, not both")
    free = [column for column in range(len(sheet.labels)) if column not in columns.values()]
    roles = {column: _role_of(sheet.labels[column]) for column in free}
    for wanted in ({"size_column"}, {"gap_column", "time_column"}):
        fits = [(str(role), column) for column, role in roles.items() if role in wanted]
        if len(fits) == 1 and not wanted & columns.keys():
            columns.update(fits)
    if len(columns) < 2:
        titles = ", ".join(map(sheet.title, range(min(len(sheet.labels), 20))))
        raise InputError(
            f"{sheet.name}: name the packets' size_column, and their time_column or gap_column. "
            f"The columns are {titles}."
        )
    return columns


def _units_in(text: str, factors: dict[str, float]) -> list[str]:
    words = words_of(text)
    return [unit for word in words for unit in factors if re.fullmatch(_SPELLINGS[unit], word)]


def doubt_unit(sheet: Sheet, column: int, argument: str, cause: str, request: Request) -> None:
    """Refuse to assume seconds or bytes, unless the user accepts that."""
    if "unit" not in request.accepted:
        raise _unclear_unit(sheet, column, argument, cause)


def _unclear_unit(sheet: Sheet, column: int, argument: str, cause: str) -> InputError:
    units = BYTES if argument == "size_unit" else SECONDS
    return InputError(
        f"{sheet.name}, column {sheet.title(column)}: its unit is unclear, as {cause}; give "
        f"{argument}, one of {', '.join(units)}"
    )


def unit_of(sheet: Sheet, column: int, argument: str, unit: str | None, request: Request) -> Unit:
    """A column's unit: `unit`, which is the value of `argument`, or else the header's."""
    factors = BYTES if argument == "size_unit" else SECONDS
    label = sheet.labels[column]
    has_scale = bool(_SCALE.search(_with_joined_prefixes(label)))
    stated = [] if has_scale else _units_in(label, factors)
    if unit is not None:
        check_choice(argument, unit, factors)
        if stated and unit != stated[0]:
            raise InputError(
                f"{sheet.name}, column {sheet.title(column)}: the header says {stated[0]}, but "
                f"{argument} is {unit!r}"
            )
        return Unit(factors[unit], is_assumed=False)
    if stated:
        return Unit(factors[stated[0]], is_assumed=False)

    plain_words = "|".join([*_NAMES.values(), _PLAIN_WORDS])
    if has_scale or not all(re.fullmatch(plain_words, word) for word in words_of(label)):
        raise _unclear_unit(sheet, column, argument, "its name may hold one that is not known")
    mentioned = [unit for unit in _units_in(sheet.preamble, factors) if factors[unit] != 1]
    if argument == "size_unit":
        mentioned += filter(_SIZE_UNITS_IN_PROSE.fullmatch, words_of(sheet.preamble))
    if mentioned:
        cause = f"the lines above the table speak of {mentioned[0]}"
        doubt_unit(sheet, column, argument, cause, request)
    return Unit(1.0, is_assumed=True)
