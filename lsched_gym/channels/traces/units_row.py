"""Recognising a row of units below the header of a text table, and merging it into the labels.

A *label* is a column's name in the header. A `Dialect` describes how the table is written: its
delimiter, its labels, and the positions of its header and first data row. `sniff` detects the
dialect, but knows nothing about rows of units. A *clock* is a column of times or row indices.
"""

import re
from collections.abc import Sequence

from .dialect import Dialect, sniff
from .labels import names_a_clock
from .lines import SPACES, is_number, split

# The prefix "micro" has three spellings: the micro sign, the Greek mu, and "u".
_KNOWN_UNIT = (
    r"db[mwi]?|lin(ear)?"  # signal levels
    r"|[mµμun]?s|sec"  # times
    r"|[mµμun]?w"  # powers
    r"|[kmg]?hz"  # frequencies
    r"|k?m(/[sh])?"  # distances and speeds
    r"|deg|°|%|[kmg]?bps|ratio"
)
_WORD_IN_BRACKETS = r"[(\[][^()\[\]]{1,20}[)\]]"
_UNIT = re.compile(f"{_KNOWN_UNIT}|{_WORD_IN_BRACKETS}", re.I)
# What a row of units may contain for a column that has no unit.
_NO_UNIT = re.compile(r"-*|#|units?:?|none|n/a|id|utc|hh:mm(:ss)?", re.I)


def sniff_with_units(lines: list[str], wanted_names: Sequence[str]) -> Dialect | None:
    """Work out a table's dialect as `sniff` does, but read `SNR` above `dB` as `SNR (dB)`.

    `wanted_names` are the columns that the user asked for, which help to recognise the header.
    Return None if the lines hold no number.
    """
    units_row = _find_units_row(lines)
    if units_row is None:
        dialect = sniff(lines, wanted_names)
        if dialect is not None and _starts_with_dashes_for_units(lines, dialect):
            return dialect._replace(first_row=dialect.first_row + 1)
        return dialect

    units_line = lines[units_row]
    if units_line == lines[0]:
        # A header such as "time,dBm" also looks like units, and a log may repeat its header.
        return sniff(lines, wanted_names)

    # Sniff the table without this line and its repeats. The lines above it keep their positions.
    other_lines = [line for line in lines if line != units_line]
    dialect = sniff(other_lines, wanted_names)
    if dialect is None or dialect.header_row != units_row - 1:
        # The line is not right under a header, so it only looked like a row of units.
        return sniff(lines, wanted_names)
    labels = _labels_with_units(dialect, units_line)
    # The dialect was detected without the row of units, so the data starts one line later.
    return dialect._replace(labels=labels, first_row=dialect.first_row + 1)


def _find_units_row(lines: list[str]) -> int | None:
    """Return the position of the first line after line 0 that looks like units, or None."""
    for position in range(1, len(lines)):
        line = lines[position]
        if _has_only_units(line) or _has_decibel_unit(line):
            return position
    return None


def _has_only_units(line: str) -> bool:
    """Return whether a line has units and nothing else, apart from placeholders such as "-"."""
    words = re.split(r'[\s,;|"]+', line.strip())
    words = [word for word in words if not _NO_UNIT.fullmatch(word)]
    return bool(words) and all(map(_UNIT.fullmatch, words))


def _has_decibel_unit(line: str) -> bool:
    """Return whether a line has no number, and dB or dBm in a column after the first.

    This recognises a row of units even if some are not in `_KNOWN_UNIT`, as in "frames,dBm".
    """
    fields = [field.strip(' "()[]').lower() for field in re.split(r"[\t,;|]", line)]
    has_decibels = "db" in fields[1:] or "dbm" in fields[1:]
    return has_decibels and not any(map(is_number, fields))


def _starts_with_dashes_for_units(lines: list[str], dialect: Dialect) -> bool:
    """Return whether the first data row is really a row of units that holds only dashes.

    A row of dashes could also be a row of missing readings. The two can be told apart only in a
    table with a clock, where a row of missing readings would still have its time or index.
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
        units = []  # with whitespace as the delimiter, it is unknown which columns lack a unit

    labels = list(dialect.labels)
    for column, unit in enumerate(units[: len(labels)]):
        if not _NO_UNIT.fullmatch(unit):
            labels[column] = f"{labels[column]} ({unit})"
    return labels
