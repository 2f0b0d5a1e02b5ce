"""A row of units under a header, which becomes part of the labels."""

import re
from collections.abc import Sequence

from .dialect import Dialect, sniff
from .labels import names_a_clock
from .lines import SPACES, is_number, split

_KNOWN_UNIT = (
    r"db[mwi]?|lin(ear)?|[mµμun]?s|sec|[mµμun]?w|[kmg]?hz|k?m(/[sh])?|deg|°|%|[kmg]?bps|ratio"
)
_WORD_IN_BRACKETS = r"[(\[][^()\[\]]{1,20}[)\]]"
_UNIT = re.compile(f"{_KNOWN_UNIT}|{_WORD_IN_BRACKETS}", re.I)
# What such a row holds for a column that has no unit.
_NO_UNIT = re.compile(r"-*|#|units?:?|none|n/a|id|utc|hh:mm(:ss)?", re.I)


def sniff_with_units(lines: list[str], wanted_names: Sequence[str]) -> Dialect | None:
    """Work out a table's dialect as `sniff` does, but read `SNR` above `dB` as `SNR (dB)`."""
    units_row = _find_units_row(lines)
    if units_row is None:
        dialect = sniff(lines, wanted_names)
        if dialect is not None and _starts_with_dashes_for_units(lines, dialect):
            return dialect._replace(first_row=dialect.first_row + 1)
        return dialect

    units_line = lines[units_row]
    other_lines = [line for line in lines if line != units_line]
    dialect = sniff(other_lines, wanted_names)
    if dialect is None or dialect.header_row != units_row - 1 or lines[0] == units_line:
        # The line does not stand right under a header, so it holds no units after all.
        return sniff(lines, wanted_names)
    labels = _labels_with_units(dialect, units_line)
    return dialect._replace(labels=labels, first_row=dialect.first_row + 1)


def _find_units_row(lines: list[str]) -> int | None:
    for position in range(1, len(lines)):
        if _holds_units(lines[position]):
            return position
    return None


def _holds_units(line: str) -> bool:
    """Whether a line has only units, or else has dB or dBm as a later field, and no number."""
    words = re.split(r'[\s,;|"]+', line.strip())
    words = [word for word in words if not _NO_UNIT.fullmatch(word)]
    if words and all(map(_UNIT.fullmatch, words)):
        return True
    fields = [field.strip(' "()[]').lower() for field in re.split(r"[\t,;|]", line)]
    has_decibels = "db" in fields[1:] or "dbm" in fields[1:]
    return has_decibels and not any(map(is_number, fields))


def _starts_with_dashes_for_units(lines: list[str], dialect: Dialect) -> bool:
    """Whether the first row is dashes that say "no unit", rather than missing readings.

    A row of missing readings would still have its time, so only a table with a clock can tell.
    """
    if not any(map(names_a_clock, dialect.labels)):
        return False
    fields = split(lines[dialect.first_row], dialect.delimiter)
    has_more_rows = dialect.first_row + 1 < len(lines)
    return set(fields) <= {"-", ""} and has_more_rows


def _labels_with_units(dialect: Dialect, units_line: str) -> list[str]:
    """Each label, followed by its column's unit in brackets if it has one."""
    fields = split(units_line.lstrip("# "), dialect.delimiter)
    units = [field.strip("#()[] ") for field in fields]
    if dialect.delimiter == SPACES and len(units) != len(dialect.labels):
        units = []  # spaces do not show which column has none

    labels = list(dialect.labels)
    for column, unit in enumerate(units[: len(labels)]):
        if not _NO_UNIT.fullmatch(unit):
            labels[column] = f"{labels[column]} ({unit})"
    return labels
