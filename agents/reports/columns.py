"""How the columns of `results.csv` are named and judged in a paper's figures and tables."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from lsched_gym.core.optimum import objective_name
from lsched_gym.errors import InputError
from lsched_gym.support.units import PACKETS_A_SLOT, throughput_unit
from lsched_gym.support.validation import check_choice

from ..experiments.rows import Row, is_rt_only, result_of, units_of


class Column(NamedTuple):
    title: str
    unit: str = ""
    better: int = 0  # 1 if higher is better, -1 if lower is, 0 if neither
    highest: float = math.inf  # that it can be, before it is scaled
    scale: float = 1.0
    lowest: float = 0.0

    @property
    def label(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title


_RATE = PACKETS_A_SLOT
_TIME = "slots"
_COLUMNS = {
    "score": Column("score", "%", 1, 1, 100),
    "net_throughput": Column("net throughput", _RATE, 1),
    "fair_throughput": Column("fair throughput", _RATE, 1),
    "throughput": Column("throughput", _RATE, 1),
    "optimum": Column("optimum or bound", _RATE),
    "rate_p5": Column("5th-percentile rate", _RATE, 1),
    "jain_index": Column("Jain's index", better=1, highest=1),
    "delivery": Column("lowest delivery", highest=1),
    "miss_rate": Column("miss rate", better=-1, highest=1),
    "shortfall": Column("worst violation", better=-1),
    "satisfied": Column("satisfied RT users", "%", 1, 1, 100),
    "load": Column("load", "%", highest=1, scale=100),
    "rt_load": Column("RT load", "%", highest=1, scale=100),
    "block_error_rate": Column("BLER", highest=1),
    "delay": Column("NRT delay", _TIME, -1),
    "latency": Column("highest mean latency", _TIME, -1),
    "latency_p99": Column("99th-percentile latency", _TIME, -1),
    "avg_power": Column("mean power"),
    "avg_power_dbm": Column("mean power", "dBm", lowest=-math.inf),
    "energy_nj_per_bit": Column("energy", "nJ/bit", -1),
    "burn_in": Column("burn-in", _TIME),
}
_UNITS = {"mbps": "Mbit/s", "ms": "ms", "db": "dB", "dbm": "dBm", "m": "m", "kmh": "km/h"}
_UNITS |= {"hz": "Hz", "ghz": "GHz", "bytes": "bytes", "seconds": "s"}
_FIELDS = {
    "n_rt": "RT users",
    "n_nrt": "NRT users",
    "rt_traffic.mbps": "an RT user's rate (Mbit/s)",
}
THROUGHPUTS = ("net_throughput", "fair_throughput", "throughput")


def without_unit(name: str) -> tuple[str, str]:
    """A column's or a field's name, and the suffix that gives its unit."""
    stem, _, suffix = name.rpartition("_")
    return (stem, f"_{suffix}") if stem and suffix in _UNITS else (name, "")


def column_of(name: str, rows: Sequence[Row]) -> Column:
    if name.startswith("loss_"):
        return Column(name.replace("_", ": ", 1).replace("_", " "), "points", -1, 1, 100)
    stem, suffix = (name, "") if name in _COLUMNS else without_unit(name)
    column = _COLUMNS[stem]
    is_fair = any(row["objective"] != objective_name(0) for row in rows if row["optimum"])
    if stem == "net_throughput" and is_fair:
        column = column._replace(title="net fair throughput")
    if stem == "score" and (kinds := bound_kinds(rows)):
        wholes: dict[Any, str] = {(True,): "the optimum", (False,): "a bound"}
        column = column._replace(unit=f"% of {wholes.get(tuple(kinds), 'the optimum or a bound')}")
    if suffix:
        return column._replace(unit=_UNITS[suffix[1:]])
    if column.unit == _RATE:
        return column._replace(unit=_throughput_unit(name, rows))
    return column


def _throughput_unit(name: str, rows: Sequence[Row]) -> str:
    """The unit in which the rows' model counts."""
    measured = [row["record"] for row in rows if row["throughput"] is not None]
    units = {throughput_unit(units_of(record)) for record in measured}
    if len(units) > 1:
        raise InputError(
            f"{name} is in other units on each model; choose one's scenarios with --where"
        )
    return units.pop() if units else _RATE


def are_rt_only(rows: Sequence[Row]) -> bool:
    """Whether the measured rows have RT users and no NRT traffic, so that none can have a score."""
    results = [result for row in rows if (result := result_of(row["record"]))]
    return bool(results) and all(map(is_rt_only, results))


def field_label(name: str) -> str:
    """`physical.mean_snr_db` is "mean SNR (dB)"."""
    if name in _FIELDS:
        return _FIELDS[name]
    stem, suffix = without_unit(name.rpartition(".")[2])
    words = [w.upper() if w in ("snr", "rt", "nrt", "mcs") else w for w in stem.split("_")]
    return Column(" ".join(words), _UNITS[suffix[1:]] if suffix else "").label


def bound_kinds(rows: Sequence[Row]) -> set[bool]:
    """For the rows that have a bound, whether it is the exact optimum."""
    return {row["optimum_kind"] == "exact" for row in rows if row["optimum"] is not None}


def bound_name(rows: Sequence[Row]) -> str:
    """What a legend calls the rows' bounds."""
    names = {True: "optimum", False: "upper bound"}
    return " or ".join(name for is_exact, name in names.items() if is_exact in bound_kinds(rows))


def in_best_unit(name: str, rows: Sequence[Row]) -> str:
    """The column in a radio's units, if every measured row has those."""
    measured = [row for row in rows if row["throughput"] is not None]
    has_units = measured and all(row.get("throughput_mbps") is not None for row in measured)
    known = [each for each in (f"{name}_mbps", f"{name}_ms") if has_units and each in rows[0]]
    return known[0] if known else name


def usual_column(rows: Sequence[Row]) -> str:
    """What a figure shows unless it is told otherwise."""
    if are_rt_only(rows):
        return "satisfied"
    return in_best_unit(
        "net_throughput" if any(row["optimum"] for row in rows) else "throughput", rows
    )


def check_column(name: str, rows: Sequence[Row], others: Sequence[str] = ()) -> None:
    """Refuse a name that is no column of figures, nor one of `others`."""
    figures = [column for column in rows[0] if _is_figure(column)]
    check_choice("column", name, [*others, *figures])
    needs_units = without_unit(name)[1] or name == "energy_nj_per_bit"
    if needs_units and not any(row["record"].get("units") for row in rows):
        raise InputError(f"there is no {name}: that needs a scenario with a [physical] table")


def _is_figure(column: str) -> bool:
    return column in _COLUMNS or without_unit(column)[0] in _COLUMNS or column.startswith("loss_")
