"""What a user says of a trace, checked."""

import math
import numbers
import re
import reprlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...support.validation import check_choice

UNITS = ("gain", "gain_db", "snr", "snr_db", "dbm", "cqi")
Column = str | int
Value = str | float


class Request(NamedTuple):
    unit: str
    columns: tuple[Column, ...] = ()
    user_columns: tuple[Column, ...] = ()
    where: tuple[tuple[Column, tuple[Value, ...]], ...] = ()
    missing: tuple[Value, ...] = ()
    noise_dbm: float = 0.0
    has_subbands: bool = False  # whether a table is one user, with a column for each sub-band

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
        raise TypeError(f"a column must be a name, or a position from 0; got {reprlib.repr(given)}")
    return given


def _key(given: Any) -> Column:
    """TOML and JSON can only write a position as text."""
    return int(given) if isinstance(given, str) and given.isdecimal() else _column(given)


def _values(argument: str, given: Any) -> tuple[Value, ...]:
    values = _listed(given)
    if not all(isinstance(each, str | numbers.Real | np.bool_) for each in values):
        raise TypeError(f"{argument} takes numbers or texts; got {reprlib.repr(given)}")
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


def make_request(
    unit: Any, column: Any, user_column: Any, where: Any, missing: Any, noise_dbm: Any
) -> Request:
    unit = unit.strip().lower() if isinstance(unit, str) else unit
    check_choice("unit", unit, UNITS)
    if unit != "dbm" and noise_dbm is not None:
        raise ValueError(f'noise_dbm goes with unit="dbm", not with {unit!r}')
    is_number = isinstance(noise_dbm, numbers.Real) and not isinstance(noise_dbm, bool)
    if unit == "dbm" and not (is_number and math.isfinite(noise_dbm)):
        raise ValueError(
            'unit="dbm" needs noise_dbm, the power of noise and interference in the same '
            f"bandwidth as the readings, such as -100; got {reprlib.repr(noise_dbm)}"
        )
    if where is not None and not isinstance(where, Mapping):
        example = '{"direction": "DL"}'
        raise TypeError(f"where must be a dict such as {example}; got {reprlib.repr(where)}")
    for name, given in (("column", column), ("user_column", user_column)):
        if isinstance(given, list | tuple) and not given:
            raise ValueError(f"{name} is an empty list; name a column, or leave it out")
    return Request(
        unit,
        tuple(map(_column, _listed(column))),
        tuple(map(_column, _listed(user_column))),
        tuple((_key(name), _values("where", kept)) for name, kept in (where or {}).items()),
        _values("missing", missing),
        float(noise_dbm or 0),
    )


def as_arguments(request: Request) -> dict[str, Any]:
    """`Trace`'s arguments, as plain values."""

    def plain(values: tuple[Any, ...]) -> Any:
        return plain_number(values[0]) if len(values) == 1 else list(map(plain_number, values))

    arguments = {
        "unit": request.unit,
        "column": plain(request.columns),
        "user_column": plain(request.user_columns),
        "where": {name: plain(kept) for name, kept in request.where},
        "missing": plain(request.missing),
        "noise_dbm": request.noise_dbm if request.unit == "dbm" else [],
    }
    return {name: value for name, value in arguments.items() if value not in ([], {})}
