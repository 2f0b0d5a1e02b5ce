"""A row of units under a header, which becomes part of the labels."""

import re
from collections.abc import Sequence

from .dialect import SPACES, Dialect, is_number, sniff, split
from .labels import names_a_clock

_UNIT = r"db[mwi]?|lin(ear)?|[mµμun]?s|sec|[mµμun]?w|[kmg]?hz|k?m(/[sh])?|deg|°|%|[kmg]?bps|ratio"
_UNITS = re.compile(rf"{_UNIT}|[(\[][^()\[\]]{{1,20}}[)\]]", re.I)
_NO_UNIT = re.compile(r"-*|#|units?:?|none|n/a|id|utc|hh:mm(:ss)?", re.I)


def _is_units(line: str) -> bool:
    words = re.split(r'[\s,;|"]+', line.strip())
    rest = [word for word in words if not _NO_UNIT.fullmatch(word)]
    if rest and all(map(_UNITS.fullmatch, rest)):
        return True
    fields = [field.strip(' "()[]').lower() for field in re.split(r"[\t,;|]", line)]
    return bool({"db", "dbm"} & set(fields[1:])) and not any(map(is_number, fields))


def _past_dashes(lines: list[str], dialect: Dialect | None) -> Dialect | None:
    """A first row of dashes says "no unit" if it has no time either; otherwise it is a gap."""
    if dialect and any(map(names_a_clock, dialect.labels)):
        fields = split(lines[dialect.first_row], dialect.delimiter)
        if set(fields) <= {"-", ""} and lines[dialect.first_row + 1 :]:
            return dialect._replace(first_row=dialect.first_row + 1)
    return dialect


def sniff_with_units(lines: list[str], wanted: Sequence[str]) -> Dialect | None:
    """`sniff`, with `SNR` above `dB` read as `SNR (dB)`."""
    place = next((k for k in range(1, len(lines)) if _is_units(lines[k])), None)
    if place is None:
        return _past_dashes(lines, sniff(lines, wanted))
    dialect = sniff([line for line in lines if line != lines[place]], wanted)
    if dialect is None or dialect.header_row != place - 1 or lines[0] == lines[place]:
        return sniff(lines, wanted)
    units = [field.strip("#()[] ") for field in split(lines[place].lstrip("# "), dialect.delimiter)]
    if dialect.delimiter == SPACES and len(units) != len(dialect.labels):
        units = []  # spaces do not show which column has none
    units += [""] * (len(dialect.labels) - len(units))
    labels = [
        label if _NO_UNIT.fullmatch(unit) else f"{label} ({unit})"
        for label, unit in zip(dialect.labels, units, strict=False)
    ]
    return dialect._replace(labels=labels, first_row=dialect.first_row + 1)
