"""`Request`: the arguments that say how to read a trace, validated and in a hashable form.

A trace is a table of logged channel readings. Where a logger has no reading, it may write a
*placeholder* such as -999; the argument `missing` lists those.

Named *checks* look for likely mistakes in the data, such as a wrong unit. A failed check raises an
error, unless the caller *waives* it by naming it in the argument `unusual`.

Messages name arguments through the module `spelling`, as Python keywords or as command-line flags.
"""

import math
import numbers
import re
import reprlib
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputTypeError, InputValueError
from ...support.validation import check_choice
from ..nr import CQI_TABLES
from . import spelling

UNITS = ("gain", "gain_db", "snr", "snr_db", "dbm", "cqi")
OUTAGES = ("zero", "skip", "hold")
# The checks of a channel trace's readings.
READING_CHECKS = ("blanks", "commas", "constant", "copies", "mixed", "outliers", "unit", "wide")
# The checks of a channel trace's fit with the scenario.
SCENARIO_CHECKS = ("interference", "range", "unused")
# The checks of a trace of packet arrivals.
PACKET_CHECKS = ("blanks", "mixed", "order", "rate", "unit")

Column = str | int  # a name, or a position from 0
Value = str | float  # a value that a table's field is compared with
Conditions = tuple[tuple[Column, tuple[Value, ...]], ...]  # each column, with the values to keep

# An identifier that must stay text: it has too many digits for a float, or it is a hexadecimal ID
# such as 12e4, which would be misread as 120000.
_IDENTIFIER = re.compile(r"\d{16,}|\d+e\d+")


def raise_unless_waived(name: str, waived: Collection[str], message: str) -> None:
    """Raise an `InputValueError` with this message, unless the check `name` is in `waived`."""
    if name not in waived:
        # Suggest unusual="name", or a list that also keeps the checks that are already waived.
        checks_to_waive = [*waived, name] if waived else name
        waiver = spelling.argument("unusual", checks_to_waive)
        raise InputValueError(f"{message}. If the data is right as it is, give {waiver}.")


class Request(NamedTuple):
    """How to read a trace. Most fields are arguments of `Trace`, which documents them in full."""

    unit: str  # one of `UNITS`
    columns: tuple[Column, ...] = ()  # the columns of the readings; empty to detect them
    user_columns: tuple[Column, ...] = ()  # the columns that identify each row's radio user
    where: Conditions = ()  # the row filter
    missing: tuple[Value, ...] = ()  # the placeholders
    noise_dbm: float = 0.0  # the noise power for unit="dbm", and otherwise 0
    has_subbands: bool = False  # whether a table is one user, with a column for each sub-band
    cqi_table: int | None = None  # the 5G NR table of channel quality indicators, for unit="cqi"
    includes_gap: bool | None = None  # whether the SNR gap to capacity is already subtracted
    outages: str | None = None  # how to treat long runs of missing readings; one of `OUTAGES`
    waived: tuple[str, ...] = ()  # the checks that the argument `unusual` names

    def raise_unless_waived(self, name: str, message: str) -> None:
        """Raise `InputValueError` with this message, unless the caller has waived the check."""
        raise_unless_waived(name, self.waived, message)

    def missing_advice(self, placeholders: Iterable[Value]) -> str:
        """Return advice such as `give missing=-999`, which adds to the current placeholders."""
        missing = _as_argument((*self.missing, *placeholders))
        return f"give {spelling.argument('missing', missing)}"

    @property
    def in_decibels(self) -> bool:
        return self.unit in ("gain_db", "snr_db", "dbm")

    @property
    def names(self) -> list[str]:
        """The names of all columns that the arguments give by name, not by position."""
        filter_columns = [column for column, _ in self.where]
        columns = [*self.columns, *self.user_columns, *filter_columns]
        return [column for column in columns if isinstance(column, str)]


def _as_list(argument: Any) -> list[Any]:
    """An argument that may be None, one value or several, as a list."""
    if argument is None:
        return []
    if isinstance(argument, Iterable) and not isinstance(argument, str | bytes | Mapping):
        return list(argument)
    return [argument]


def _checked_column(column: Any) -> Column:
    if isinstance(column, numbers.Integral) and not isinstance(column, bool):
        return int(column)
    if not isinstance(column, str):
        raise InputTypeError(
            f"a column must be a name, or a position from 0; got {reprlib.repr(column)}"
        )
    return column


def _checked_columns(columns: Any) -> tuple[Column, ...]:
    return tuple(_checked_column(column) for column in _as_list(columns))


def _column_of_key(key: Any) -> Column:
    """The column that a key of `where` names. TOML and JSON can only write a position as text."""
    if isinstance(key, str) and key.isdecimal():
        return int(key)
    return _checked_column(key)


def _checked_values(argument_name: str, argument: Any) -> tuple[Value, ...]:
    """The values of the argument `missing`, or those of one column in the argument `where`."""
    values = _as_list(argument)
    if not all(isinstance(value, str | numbers.Real | np.bool_) for value in values):
        raise InputTypeError(
            f"{argument_name} takes numbers or texts; got {reprlib.repr(argument)}"
        )
    return tuple(_number_or_text(argument_name, value) for value in values)


def _number_or_text(argument_name: str, value: Any) -> Value:
    """Convert a value to a float if possible, and otherwise to text."""
    if argument_name == "where" and _IDENTIFIER.fullmatch(str(value)):
        return str(value)  # a float would corrupt the identifier
    try:
        return float(value)
    except ValueError:
        return str(value).strip()


def plain_number(value: Any) -> Any:
    """Return a value as one would type it: 3.0 becomes 3. Infinity and NaN become text for JSON."""
    if isinstance(value, str) or not math.isfinite(value):
        return str(value)
    return int(value) if float(value).is_integer() else float(value)


def conditions_of(where: Any) -> Conditions:
    """Check the argument `where`, and return it in a form that can be hashed."""
    if where is None:
        return ()
    if not isinstance(where, Mapping):
        example = '{"direction": "DL"}'
        raise InputTypeError(f"where must be a dict such as {example}; got {reprlib.repr(where)}")
    conditions = []
    for key, kept_values in where.items():
        column = _column_of_key(key)
        conditions.append((column, _checked_values("where", kept_values)))
    return tuple(conditions)


def waived_checks_of(unusual: Any, check_names: Collection[str]) -> tuple[str, ...]:
    """Check that the argument `unusual` names only these checks, and return its names, sorted."""
    names = _as_list(unusual)
    for name in names:
        check_choice("value of unusual", name, check_names)
    return tuple(sorted(set(names)))


def _check_noise(noise_dbm: Any, unit: str) -> None:
    noise_name = spelling.name("noise_dbm")
    dbm_unit = spelling.unit("dbm")
    if unit != "dbm" and noise_dbm is not None:
        raise InputValueError(f"{noise_name} goes with {dbm_unit}, not with {unit!r}")
    is_number = isinstance(noise_dbm, numbers.Real) and not isinstance(noise_dbm, bool)
    if unit == "dbm" and not (is_number and math.isfinite(noise_dbm)):
        raise InputValueError(
            f"{dbm_unit} needs {noise_name}, the power of noise and interference in the same "
            f"bandwidth as the readings, such as -100; got {reprlib.repr(noise_dbm)}"
        )


def _check_cqi_table(cqi_table: Any, unit: str) -> None:
    if unit != "cqi" and cqi_table is not None:
        table_name = spelling.name("cqi_table")
        raise InputValueError(f"{table_name} goes with {spelling.unit('cqi')}, not with {unit!r}")
    if cqi_table not in (None, *CQI_TABLES):
        raise InputValueError(f"cqi_table must be 1 or 2; got {reprlib.repr(cqi_table)}")


def _check_includes_gap(includes_gap: Any, unit: str) -> None:
    if includes_gap not in (None, False, True):
        raise InputTypeError(
            f"includes_gap must be True or False; got {reprlib.repr(includes_gap)}"
        )
    if includes_gap and unit.startswith("gain"):
        raise InputValueError(f"includes_gap goes with SNRs or CQIs, not with {unit!r}")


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
    """Check the arguments of `Trace`, and gather them in a request."""
    if isinstance(unit, str):
        unit = unit.strip().lower()
    check_choice("unit", unit, UNITS)
    _check_noise(noise_dbm, unit)
    _check_cqi_table(cqi_table, unit)
    _check_includes_gap(includes_gap, unit)
    if outages is not None:
        check_choice("value of outages", outages, OUTAGES)
    for name, columns in (("column", column), ("user_column", user_column)):
        if isinstance(columns, list | tuple) and not columns:
            raise InputValueError(f"{name} is an empty list; name a column, or leave it out")

    placeholders = _checked_values("missing", missing)
    if missing is not None and not placeholders:
        # `missing=[]` says that every value is a reading, so outliers are no cause for doubt.
        unusual = [*_as_list(unusual), "outliers"]
    return Request(
        unit,
        columns=_checked_columns(column),
        user_columns=_checked_columns(user_column),
        where=conditions_of(where),
        missing=placeholders,
        noise_dbm=float(noise_dbm or 0),
        cqi_table=cqi_table,
        includes_gap=includes_gap,
        outages=outages,
        waived=waived_checks_of(unusual, READING_CHECKS + SCENARIO_CHECKS),
    )


def _as_argument(values: tuple[Any, ...]) -> Any:
    """Return the values as one would type them: a single value bare, and otherwise a list."""
    if len(values) == 1:
        return plain_number(values[0])
    return [plain_number(value) for value in values]


def as_arguments(request: Request) -> dict[str, Any]:
    """The arguments of `Trace` that make this request, as plain values, without the unset ones."""
    arguments = {
        "unit": request.unit,
        "column": _as_argument(request.columns),
        "user_column": _as_argument(request.user_columns),
        "where": {column: _as_argument(values) for column, values in request.where},
        "missing": _as_argument(request.missing),
        "noise_dbm": request.noise_dbm if request.unit == "dbm" else None,
        "cqi_table": request.cqi_table,
        "includes_gap": request.includes_gap,
        "outages": request.outages,
        "unusual": list(request.waived),
    }
    return {name: value for name, value in arguments.items() if value not in (None, [], {})}
