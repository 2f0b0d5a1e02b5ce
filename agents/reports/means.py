"""Means over a study's seeds and drops, with their intervals and what a reader must be told."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from lsched_gym.support.statistics import half_width
from lsched_gym.support.validation import check_choice

from ..studies.rows import Row, varied_text
from ..studies.stored import Study
from .columns import column_of, without_unit

_BOUGHT = 0.01  # of the optimum; a smaller difference from the net throughput is not marked


class Selection(NamedTuple):
    """The rows that a figure or a table shows. Each has its `record`, and a `label`."""

    rows: list[Row]
    fields: list[str]  # the varied fields that are shown apart
    over: list[str]  # and those that are averaged
    notes: list[str]


class Mean(NamedTuple):
    value: float | None
    margin: float | None
    runs: int
    missed: int  # the runs that missed their targets, failed, or got no verdict
    is_bought: bool  # whether some of this throughput came from the tolerance on the targets


def grouped(rows: Iterable[Row], key: Callable[[Row], Hashable]) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def by_fields(rows: Iterable[Row], fields: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    return grouped(rows, lambda row: tuple(row["varied"][name] for name in fields))


def by_agent(rows: Iterable[Row]) -> dict[str, list[Row]]:
    return grouped(rows, lambda row: row["label"])


def select(study: Study, over: Sequence[str] = (), where: Row | None = None) -> Selection:
    """Keep the rows with the values of `where`. Infeasible scenarios are left out and counted."""
    rows: list[Row] = []
    where = where or {}
    for name in (*over, *where):
        if not study.varied:
            raise ValueError(f"{name} was not varied: this folder holds a single scenario")
        check_choice("varied field", name, study.varied)
    for row, record in zip(study.rows, study.records, strict=True):
        is_learner = row.get("part", "baselines") != "baselines"
        label = f"{row['agent']} ({row['part']})" if is_learner else row["agent"]
        # A varied field may have the name of a result, such as avg_power.
        varied = {name: varied_text(value) for name, value in record["varied"].items()}
        rows.append(row | {"label": label, "record": record, "varied": varied})
    for name, value in where.items():
        values = list(dict.fromkeys(row["varied"][name] for row in rows))
        if varied_text(value) not in values:
            raise ValueError(f"no job has {name}={value}; it has {', '.join(map(str, values))}")
        rows = [row for row in rows if row["varied"][name] == varied_text(value)]

    notes, kept = [], [row for row in rows if row["optimum"] is not None or _has_run(row)]
    total, feasible = (len(by_fields(each, study.varied)) for each in (rows, kept))
    if feasible < total:
        notes.append(f"{total - feasible} of {total} scenarios are infeasible, and left out.")
    fields = [name for name in study.varied if name not in (*over, *where)]
    return Selection(kept, fields, list(over), notes)


def _has_run(row: Row) -> bool:
    return row["throughput"] is not None or row["status"] == "failed"


def mean_of(rows: Sequence[Row], name: str, over: Sequence[str]) -> Mean:
    """The interval is over the values of `over`, or else training seeds, or else one row's own."""
    known, scale = [row for row in rows if row[name] is not None], column_of(name, rows).scale
    groups = by_fields(known, over).values() if over else [[row] for row in known]
    values = [scale * fmean(row[name] for row in group) for group in groups]
    margin = half_width(values)
    if len(known) == 1 and not over and (own := known[0].get(f"{name}_ci95")) is not None:
        margin = scale * own
    missed = sum(row["status"] != "ok" for row in rows)
    is_raw = without_unit(name)[0] in ("throughput", "fair_throughput")
    is_bought = is_raw and any(map(_is_bought, rows))
    return Mean(fmean(values) if values else None, margin, len(rows), missed, is_bought)


def _is_bought(row: Row) -> bool:
    if row["net_throughput"] is None:
        return False
    excess = row["fair_throughput"] - (row["fair_throughput_ci95"] or 0) - row["net_throughput"]
    return bool(excess > _BOUGHT * row["optimum"])
