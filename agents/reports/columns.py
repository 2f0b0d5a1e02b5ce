"""How the columns of `results.csv` are named and judged in a paper's figures and tables."""

from collections.abc import Sequence
from typing import NamedTuple

from lsched_gym.result import objective_name
from lsched_gym.support.validation import check_choice

from ..studies.rows import Row


class Column(NamedTuple):
    title: str
    unit: str = ""
    better: int = 0  # 1 if higher is better, -1 if lower is, 0 if neither
    form: str = ".3f"
    scale: float = 1.0

    @property
    def label(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title


_RATE, _TIME = "packets a slot", "slots"
_COLUMNS = {
    "score": Column("score", "%", 1, ".1f", 100),
    "net_throughput": Column("net throughput", _RATE, 1),
    "fair_throughput": Column("fair throughput", _RATE, 1),
    "throughput": Column("throughput", _RATE, 1),
    "optimum": Column("optimum or bound", _RATE),
    "rate_p5": Column("5th-percentile rate", _RATE, 1),
    "jain_index": Column("Jain's index", better=1),
    "delivery": Column("lowest delivery", form=".4f"),
    "miss_rate": Column("miss rate", better=-1, form=".2g"),
    "block_error_rate": Column("block error rate"),
    "delay": Column("NRT delay", _TIME, -1, ".1f"),
    "latency": Column("highest mean latency", _TIME, -1, ".2f"),
    "latency_p99": Column("99th-percentile latency", _TIME, -1, ".1f"),
    "avg_power": Column("mean power"),
    "avg_power_dbm": Column("mean power", "dBm", form=".2f"),
    "energy_nj_per_bit": Column("energy", "nJ/bit", -1, ".1f"),
    "burn_in": Column("burn-in", _TIME, form=".0f"),
}
_UNITS = {"mbps": "Mbit/s", "ms": "ms", "db": "dB", "dbm": "dBm", "m": "m", "kmh": "km/h"}
_UNITS |= {"hz": "Hz", "ghz": "GHz", "bytes": "bytes", "seconds": "s"}
THROUGHPUTS = ("net_throughput", "fair_throughput", "throughput")


def without_unit(name: str) -> tuple[str, str]:
    """A column's or a field's name, and the suffix that gives its unit."""
    stem, _, suffix = name.rpartition("_")
    return (stem, f"_{suffix}") if stem and suffix in _UNITS else (name, "")


def column_of(name: str, rows: Sequence[Row]) -> Column:
    if name.startswith("loss_"):
        return Column(name.replace("_", ": ", 1).replace("_", " "), "points", -1, ".2f", 100)
    stem, suffix = (name, "") if name in _COLUMNS else without_unit(name)
    column = _COLUMNS[stem]
    is_fair = any(row["objective"] != objective_name(0) for row in rows if row["optimum"])
    if stem == "net_throughput" and is_fair:
        column = column._replace(title="net fair throughput")
    if stem == "score" and not is_exact(rows):
        column = column._replace(unit="% of a bound")
    return column._replace(unit=_UNITS[suffix[1:]], form=".2f") if suffix else column


def field_label(name: str) -> str:
    """`physical.mean_snr_db` is "mean SNR (dB)"."""
    stem, suffix = without_unit(name.rpartition(".")[2])
    words = [w.upper() if w in ("snr", "rt", "nrt", "mcs") else w for w in stem.split("_")]
    return Column(" ".join(words), _UNITS[suffix[1:]] if suffix else "").label


def is_exact(rows: Sequence[Row]) -> bool:
    return all(row["optimum_kind"] in ("exact", None) for row in rows)


def in_best_unit(name: str, rows: Sequence[Row]) -> str:
    """The column in a radio's units, if every measured row has those."""
    measured = [row for row in rows if row["throughput"] is not None]
    has_units = measured and all(row.get("throughput_mbps") is not None for row in measured)
    known = [each for each in (f"{name}_mbps", f"{name}_ms") if has_units and each in rows[0]]
    return known[0] if known else name


def check_column(name: str, rows: Sequence[Row], others: Sequence[str] = ()) -> None:
    stems = [each for each in rows[0] if each in _COLUMNS or without_unit(each)[0] in _COLUMNS]
    known = [*others, *stems, *(each for each in rows[0] if each.startswith("loss_"))]
    if name not in known and without_unit(name)[0] in _COLUMNS:
        raise ValueError(f"there is no {name}: that needs a scenario with a [physical] table")
    check_choice("column", name, known)
