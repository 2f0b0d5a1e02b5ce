"""What a user says of a trace, checked."""

import math
import numbers
import re
import reprlib
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, InputTypeError
from ...support.validation import check_choice
from ..nr import CQI_TABLES

UNITS = ("gain", "gain_db", "snr", "snr_db", "dbm", "cqi")
OUTAGES = ("zero", "skip", "hold")
# What is refused as a likely mistake, unless the user names it in `unusual`.
READING_DOUBTS = ("blanks", "commas", "constant", "copies", "mixed", "outliers", "unit", "wide")
SCENARIO_DOUBTS = ("interference", "range", "unused")
PACKET_DOUBTS = ("blanks", "mixed", "order", "rate", "unit")
Column = str | int
Value = str | float
Conditions = tuple[tuple[Column, tuple[Value, ...]], ...]


def doubt(name: str, accepted: Collection[str], message: str) -> None:
    """Refuse a likely mistake, unless the user has accepted it by its name."""
    if name not in accepted:
        names = [*accepted, name] if accepted else name
        raise InputError(f"{message}. If the data is right as it is, give unusual={names!r}.")


class Request(NamedTuple):
    unit: str
    columns: tuple[Column, ...] = ()
    user_columns: tuple[Column, ...] = ()
    where: Conditions = ()
    missing: tuple[Value, ...] = ()
    noise_dbm: float = 0.0
    has_subbands: bool = False  # whether a table is one user, with a column for each sub-band
    cqi_table: int | None = None
    includes_gap: bool | None = None
    outages: str | None = None
    accepted: tuple[str, ...] = ()

    def doubt(self, name: str, message: str) -> None:
        doubt(name, self.accepted, message)

    def give_missing(self, marks: Iterable[Value]) -> str:
        """Advice to name these placeholders, beside those that the user has already named."""
        return f"give missing={_plain((*self.missing, *marks))!r}"

    @property
    def in_decibels(self) -> bool:
        return "db" in self.unit

    @property
    def names(self) -> list[str]:
        """The names of all columns that are given by name."""
        given = (*self.columns, *self.user_columns, *(column for column, _ in self.where))
        return [name for name in given if isinstance(name, str)]


def _listed(given: Any) -> list[Any]:
    if given is None:
        return []
    is_many = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    return list(given) if is_many else [given]


def _column(given: Any) -> Column:
    if isinstance(given, numbers.Integral) and not isinstance(given, bool):
        return int(given)
    if not isinstance(given, str):
        raise InputTypeError(
            f"a column must be a name, or a position from 0; got {reprlib.repr(given)}"
        )
    return given


def _key(given: Any) -> Column:
    """TOML and JSON can only write a position as text."""
    return int(given) if isinstance(given, str) and given.isdecimal() else _column(given)


def _values(argument: str, given: Any) -> tuple[Value, ...]:
    values = _listed(given)
    if not all(isinstance(each, str | numbers.Real | np.bool_) for each in values):
        raise InputTypeError(f"{argument} takes numbers or texts; got {reprlib.repr(given)}")
    return tuple(_value(argument, each) for each in values)


def _value(argument: str, given: Any) -> Value:
    """A number, unless it is a word or an identifier with too many digits for a float."""
    with suppress(ValueError):
        if not re.fullmatch(r"\d{16,}|\d+e\d+", str(given)) or argument == "missing":
            return float(given)
    return str(given).strip()


def plain_number(value: Any) -> Any:
    """A value as it would be typed. Infinity becomes text, since JSON has none."""
    if isinstance(value, str) or not math.isfinite(value):
        return str(value)
    return int(value) if float(value).is_integer() else float(value)


def conditions_of(where: Any) -> Conditions:
    if where is not None and not isinstance(where, Mapping):
        example = '{"direction": "DL"}'
        raise InputTypeError(f"where must be a dict such as {example}; got {reprlib.repr(where)}")
    return tuple((_key(name), _values("where", kept)) for name, kept in (where or {}).items())


def accepted_of(unusual: Any, doubts: Collection[str]) -> tuple[str, ...]:
    names = _listed(unusual)
    for name in names:
        check_choice("value of unusual", name, doubts)
    return tuple(sorted(set(names)))


def _check_unit(unit: Any, noise_dbm: Any, cqi_table: Any, includes_gap: Any) -> None:
    check_choice("unit", unit, UNITS)
    if unit != "dbm" and noise_dbm is not None:
        raise InputError(f'noise_dbm goes with unit="dbm", not with {unit!r}')
    is_number = isinstance(noise_dbm, numbers.Real) and not isinstance(noise_dbm, bool)
    if unit == "dbm" and not (is_number and math.isfinite(noise_dbm)):
        raise InputError(
            'unit="dbm" needs noise_dbm, the power of noise and interference in the same '
            f"bandwidth as the readings, such as -100; got {reprlib.repr(noise_dbm)}"
        )
    if unit != "cqi" and cqi_table is not None:
        raise InputError(f'cqi_table goes with unit="cqi", not with {unit!r}')
    if cqi_table not in (None, *CQI_TABLES):
        raise InputError(f"cqi_table must be 1 or 2; got {reprlib.repr(cqi_table)}")
    if includes_gap not in (None, False, True):
        raise InputTypeError(
            f"includes_gap must be True or False; got {reprlib.repr(includes_gap)}"
        )
    if includes_gap and unit.startswith("gain"):
        raise InputError(f"includes_gap goes with SNRs or CQIs, not with {unit!r}")


def make_request(
    unit: Any,
    *,
    column: Any,
    user_column: Any,
    where: Any,
    missing: Any,
    noise_dbm: Any,
    cqi_table: Any,
    includes_gap: Any,
    outages: Any,
    unusual: Any,
) -> Request:
    """Check `Trace`'s arguments."""
    unit = unit.strip().lower() if isinstance(unit, str) else unit
    _check_unit(unit, noise_dbm, cqi_table, includes_gap)
    if outages is not None:
        check_choice("value of outages", outages, OUTAGES)
    for name, columns in (("column", column), ("user_column", user_column)):
        if isinstance(columns, list | tuple) and not columns:
            raise InputError(f"{name} is an empty list; name a column, or leave it out")
    placeholders = _values("missing", missing)
    if missing is not None and not placeholders:  # the user says that every value is a reading
        unusual = [*_listed(unusual), "outliers"]
    return Request(
        unit,
        columns=tuple(map(_column, _listed(column))),
        user_columns=tuple(map(_column, _listed(user_column))),
        where=conditions_of(where),
        missing=placeholders,
        noise_dbm=float(noise_dbm or 0),
        cqi_table=cqi_table,
        includes_gap=includes_gap,
        outages=outages,
        accepted=accepted_of(unusual, READING_DOUBTS + SCENARIO_DOUBTS),
    )


def _plain(values: tuple[Any, ...]) -> Any:
    return plain_number(values[0]) if len(values) == 1 else list(map(plain_number, values))


def as_arguments(request: Request) -> dict[str, Any]:
    """`Trace`'s arguments, as plain values."""
    arguments = {
        "unit": request.unit,
        "column": _plain(request.columns),
        "user_column": _plain(request.user_columns),
        "where": {name: _plain(kept) for name, kept in request.where},
        "missing": _plain(request.missing),
        "noise_dbm": request.noise_dbm if request.unit == "dbm" else None,
        "cqi_table": request.cqi_table,
        "includes_gap": request.includes_gap,
        "outages": request.outages,
        "unusual": list(request.accepted),
    }
    return {name: value for name, value in arguments.items() if value not in (None, [], {})}
