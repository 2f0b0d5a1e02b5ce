"""Titles, units and ranges of the columns of `results.csv`, for plots and tables.

Each row of the results is one run of one agent, and each column is a metric. Real-time (RT) users
have packets with deadlines; throughput is that of the non-real-time (NRT) users. The score is the
fraction of the optimum (or of an upper bound on it) that a run achieved, and the net throughput is
the score times that optimum. Metrics are stored in packets and slots. If a scenario has physical
units, some also have a converted column with a suffix, such as `delay_ms`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from lsched_gym.core.optimum import objective_name
from lsched_gym.errors import InputValueError
from lsched_gym.support.units import PACKETS_A_SLOT, throughput_unit
from lsched_gym.support.validation import check_choice

from ..experiments.rows import Row, is_rt_only, result_of, units_of


class Column(NamedTuple):
    """How one column of the results is titled and scaled, and which direction is better."""

    title: str
    unit: str = ""
    better: int = 0  # 1 if higher is better, -1 if lower is, 0 if neither
    highest: float = math.inf  # the highest possible value, before it is scaled
    scale: float = 1.0  # multiplies the stored value for display, such as 100 for a percentage
    lowest: float = 0.0  # the lowest possible value

    @property
    def label(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title


_RATE_UNIT = PACKETS_A_SLOT  # a default, which `column_of` replaces with the unit of the rows
_TIME_UNIT = "slots"
_COLUMNS = {
    "score": Column("score", "%", better=1, highest=1, scale=100),
    "net_throughput": Column("net throughput", _RATE_UNIT, better=1),
    "fair_throughput": Column("fair throughput", _RATE_UNIT, better=1),
    "throughput": Column("throughput", _RATE_UNIT, better=1),
    "optimum": Column("optimum or bound", _RATE_UNIT),
    "rate_p5": Column("5th-percentile rate", _RATE_UNIT, better=1),
    "jain_index": Column("Jain's index", better=1, highest=1),
    "delivery": Column("lowest delivery", highest=1),
    "miss_rate": Column("miss rate", better=-1, highest=1),
    "shortfall": Column("worst violation", better=-1),
    "satisfied": Column("satisfied RT users", "%", better=1, highest=1, scale=100),
    "load": Column("load", "%", highest=1, scale=100),
    "rt_load": Column("RT load", "%", highest=1, scale=100),
    "block_error_rate": Column("BLER", highest=1),
    "delay": Column("NRT delay", _TIME_UNIT, better=-1),
    "latency": Column("highest mean latency", _TIME_UNIT, better=-1),
    "latency_p99": Column("99th-percentile latency", _TIME_UNIT, better=-1),
    "avg_power": Column("mean power"),
    "avg_power_dbm": Column("mean power", "dBm", lowest=-math.inf),
    "energy_nj_per_bit": Column("energy", "nJ/bit", better=-1),
    "burn_in": Column("burn-in", _TIME_UNIT),
}
# The units, by the last word of a column's or a field's name.
_UNITS = {
    "mbps": "Mbit/s",
    "ms": "ms",
    "db": "dB",
    "dbm": "dBm",
    "m": "m",
    "kmh": "km/h",
    "hz": "Hz",
    "ghz": "GHz",
    "bytes": "bytes",
    "seconds": "s",
}
# Words of a field's name that are written in upper case in its label.
_ACRONYMS = ("snr", "rt", "nrt", "mcs")
# Labels for the scenario fields whose label cannot be derived from the field's name.
_FIELD_LABELS = {
    "n_rt": "RT users",
    "n_nrt": "NRT users",
    "rt_traffic.mbps": "an RT user's rate (Mbit/s)",
}
# The text in a row's "objective" column if its scenario has no fairness (α = 0).
_TOTAL_THROUGHPUT = objective_name(fairness=0)
THROUGHPUTS = ("net_throughput", "fair_throughput", "throughput")
# The kinds of bound, as a legend calls them.
OPTIMUM = "optimum"
UPPER_BOUND = "upper bound"


def split_unit(name: str) -> tuple[str, str]:
    """Split a name into its stem and its unit's suffix: "delay_ms" is "delay" and "_ms".

    The suffix is empty if the name has no unit.
    """
    stem, _, last_word = name.rpartition("_")
    if stem and last_word in _UNITS:
        return stem, f"_{last_word}"
    return name, ""


def _unit_of(suffix: str) -> str:
    return _UNITS[suffix.removeprefix("_")]


def has_fair_objective(row: Row) -> bool:
    """Whether the row's objective is a fair throughput (α-fairness, α > 0), not the total."""
    return bool(row["objective"] != _TOTAL_THROUGHPUT)


def column_of(name: str, rows: Sequence[Row]) -> Column:
    """The column of this name, with the title and the unit that it has in these rows."""
    # A "loss_" column holds the part of the score that was lost for one reason. It is shown in
    # percentage points.
    if name.startswith("loss_"):
        loss = name.removeprefix("loss_").replace("_", " ")
        return Column(f"loss: {loss}", "points", better=-1, highest=1, scale=100)

    # A name such as "avg_power_dbm" has an entry of its own, so its suffix is not split off.
    if name in _COLUMNS:
        stem = name
        suffix = ""
    else:
        stem, suffix = split_unit(name)
    column = _COLUMNS[stem]

    if stem == "net_throughput":
        # Only a row with an optimum (or a bound) above 0 has a net throughput.
        rows_with_optimum = (row for row in rows if row["optimum"])
        if any(has_fair_objective(row) for row in rows_with_optimum):
            column = column._replace(title="net fair throughput")

    if suffix:
        unit = _unit_of(suffix)
    elif stem == "score":
        unit = _score_unit(rows)
    elif column.unit == _RATE_UNIT:
        unit = _common_rate_unit(name, rows)
    else:
        unit = column.unit
    return column._replace(unit=unit)


def _score_unit(rows: Sequence[Row]) -> str:
    """The score's unit, which says what it is a percentage of."""
    kinds = bound_kinds(rows)
    if kinds == {OPTIMUM}:
        return "% of the optimum"
    if kinds == {UPPER_BOUND}:
        return "% of a bound"
    if kinds:
        return "% of the optimum or a bound"
    return "%"


def _common_rate_unit(name: str, rows: Sequence[Row]) -> str:
    """Return the rows' throughput unit, which depends on the simulation model.

    Rows that come from models with different units are rejected.
    """
    # A row's "record" is the stored description and result of the run that the row was made from.
    records = (row["record"] for row in _measured(rows))
    unit_names = {throughput_unit(units_of(record)) for record in records}
    if len(unit_names) > 1:
        raise InputValueError(
            f"{name} is in other units on each model; choose one's scenarios with --where"
        )
    return unit_names.pop() if unit_names else _RATE_UNIT


def _measured(rows: Sequence[Row]) -> list[Row]:
    """Return the rows of the runs that were evaluated, without failed and pending runs."""
    return [row for row in rows if row["throughput"] is not None]


def are_rt_only(rows: Sequence[Row]) -> bool:
    """Whether the measured rows have RT users and no NRT traffic, so that none can have a score."""
    evaluations = (result_of(row["record"]) for row in rows)  # None for a run that has none
    finished = [evaluation for evaluation in evaluations if evaluation is not None]
    return bool(finished) and all(map(is_rt_only, finished))


def field_label(name: str) -> str:
    """A scenario's field as an axis names it: `physical.mean_snr_db` is "mean SNR (dB)"."""
    if name in _FIELD_LABELS:
        return _FIELD_LABELS[name]
    _, _, last_part = name.rpartition(".")
    stem, suffix = split_unit(last_part)
    words = [word.upper() if word in _ACRONYMS else word for word in stem.split("_")]
    title = " ".join(words)
    return f"{title} ({_unit_of(suffix)})" if suffix else title


def bound_kinds(rows: Sequence[Row]) -> set[str]:
    """Which of `OPTIMUM` and `UPPER_BOUND` the rows have. It is empty if none has a bound."""
    kinds = set()
    for row in rows:
        if row["optimum"] is not None:  # it holds the optimum, or else an upper bound
            kinds.add(OPTIMUM if row["optimum_kind"] == "exact" else UPPER_BOUND)
    return kinds


def bound_name(rows: Sequence[Row]) -> str:
    """What a legend calls the rows' bounds."""
    return " or ".join(sorted(bound_kinds(rows)))


def in_best_unit(name: str, rows: Sequence[Row]) -> str:
    """Return the name of the Mbit/s or ms variant of a column if the rows have it, else `name`."""
    measured_rows = _measured(rows)
    # A measured row has a throughput in Mbit/s exactly if its scenario has physical units.
    have_physical_units = all(row.get("throughput_mbps") is not None for row in measured_rows)
    if measured_rows and have_physical_units:
        for name_with_unit in (f"{name}_mbps", f"{name}_ms"):
            if name_with_unit in rows[0]:
                return name_with_unit
    return name


def default_plot_column(rows: Sequence[Row]) -> str:
    """Return the name of the column that a plot shows by default."""
    if are_rt_only(rows):
        return "satisfied"
    has_positive_bound = any(row["optimum"] for row in rows)
    if has_positive_bound:
        return in_best_unit("net_throughput", rows)
    return in_best_unit("throughput", rows)


def check_column(name: str, rows: Sequence[Row], others: Sequence[str] = ()) -> None:
    """Check that `name` is a metric column of the rows, or one of the extra names `others`.

    Raises:
        InputValueError: If there is no such column, or it needs physical units and no row has them.
    """
    metrics = [column for column in rows[0] if _is_metric(column)]
    check_choice("column", name, [*others, *metrics])
    _, suffix = split_unit(name)
    needs_units = suffix or name == "energy_nj_per_bit"
    if needs_units and not any(row["record"].get("units") for row in rows):
        raise InputValueError(f"there is no {name}: that needs a scenario with a [physical] table")


def _is_metric(name: str) -> bool:
    """Whether the column holds a metric, rather than a property of the run such as its seed."""
    stem, _ = split_unit(name)
    return name in _COLUMNS or stem in _COLUMNS or name.startswith("loss_")
