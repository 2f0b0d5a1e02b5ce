"""Which of a study's runs a figure or a table shows, so that all of its points have the same."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import chain
from textwrap import shorten
from typing import Any, NamedTuple

from lsched_gym.errors import InputError
from lsched_gym.support.validation import check_choice

from ..experiments.rows import FAILED, NOT_RUN, Row, label_of, row_of, varied_text
from ..experiments.study import Study
from .columns import field_label

_OF_THE_SCENARIO = ("optimum", "optimum_kind", "optimum_notes", "fairness", "units")


class Selection(NamedTuple):
    """The rows that a figure or a table shows. Each has its `record`, `varied` and `label`."""

    rows: list[Row]
    fields: list[str]  # the varied fields that are shown apart
    over: list[str]  # and those that are averaged
    notes: list[str]  # on what was left out
    labels: list[str]  # of all agents in the folder
    infeasible: list[Row]  # the rows of the scenarios that were left out for that


def grouped(rows: Iterable[Row], key: Callable[[Row], Hashable]) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def by_fields(rows: Iterable[Row], fields: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    return grouped(rows, lambda row: tuple(row["varied"][name] for name in fields))


def by_agent(rows: Iterable[Row]) -> dict[str, list[Row]]:
    return grouped(rows, lambda row: row["label"])


def labelled_rows(study: Study) -> list[Row]:
    """A row for each job, with its `label`, its `record` and its `varied` values.

    Jobs that failed or have not run are rows too, with what other jobs know of their scenario.
    """
    scenario_records = {}
    for record in study.records:
        if "optimum" in record and record["status"] != FAILED:
            entries = {name: record[name] for name in _OF_THE_SCENARIO if name in record}
            scenario_records[str(record["varied"])] = entries
    rows = []
    for stored in study.records:
        record = scenario_records.get(str(stored["varied"]), {}) | stored
        # A varied field may have the name of a figure, such as avg_power, so they are kept apart.
        varied = {name: varied_text(value) for name, value in record["varied"].items()}
        rows.append(
            row_of(record) | {"label": label_of(record), "record": record, "varied": varied}
        )
    return rows


def _listed(values: Iterable[tuple[Any, ...]]) -> str:
    texts = [" and ".join(map(str, each)) for each in values]
    return shorten("; ".join(texts), 120, placeholder=" …")


def select(
    study: Study, over: Sequence[str] = (), where: Mapping[str, Sequence[Any]] | None = None
) -> Selection:
    """Keep the rows with the values of `where`, and the values of `over` that all points share."""
    rows, where = labelled_rows(study), where or {}
    labels = list(by_agent(rows))
    for name in (*over, *where):
        if not study.varied:
            raise InputError(f"{name} was not varied: this folder holds a single scenario")
        check_choice("varied field", name, study.varied)
    for name, wanted in where.items():
        values, texts = (
            [value for (value,) in by_fields(rows, [name])],
            list(map(varied_text, wanted)),
        )
        if absent := [text for text in texts if text not in values]:
            raise InputError(f"no job has {name}={absent[0]}; it has {', '.join(map(str, values))}")
        rows = [row for row in rows if row["varied"][name] in texts]
    fixed = [name for name in where if len(where[name]) == 1]
    fields = [name for name in study.varied if name not in (*over, *fixed)]

    scenarios = by_fields(rows, study.varied)
    dropped = {values: own for values, own in scenarios.items() if any(map(_is_infeasible, own))}
    rows = [row for values, own in scenarios.items() if values not in dropped for row in own]
    notes = []
    if dropped:
        which = f" ({', '.join(map(field_label, study.varied))}: {_listed(dropped)})" * bool(
            study.varied
        )
        notes.append(
            f"{len(dropped)} of {len(scenarios)} scenarios are infeasible, and left out{which}."
        )
    notes += [f"Only {field_label(name)} = {where[name][0]}." for name in fixed]
    if over and rows:
        rows, note = _shared_by_all_points(
            rows, fields, over, len(by_fields(chain(*scenarios.values()), over))
        )
        notes.append(note)
    return Selection(rows, fields, list(over), notes, labels, [*chain(*dropped.values())])


def _is_infeasible(row: Row) -> bool:
    return bool(row["status"] == "infeasible")


def _shared_by_all_points(
    rows: list[Row], fields: list[str], over: Sequence[str], total: int
) -> tuple[list[Row], str]:
    """A mean over other drops at each point would show the drops, not the varied field."""
    cases, n_points, name = (
        by_fields(rows, over),
        len(by_fields(rows, fields)),
        " and ".join(map(field_label, over)),
    )
    shared = {key: own for key, own in cases.items() if len(by_fields(own, fields)) == n_points}
    if not shared:
        raise InputError(
            f"no value of {' and '.join(over)} is feasible at every point, so their means cannot "
            "be compared; choose fewer points with --where"
        )
    done = {key: own for key, own in shared.items() if all(row["status"] != NOT_RUN for row in own)}
    kept, reason = (
        (done, "feasible and finished") if 0 < len(done) < len(shared) else (shared, "feasible")
    )
    note = f"Each figure is over the same {len(kept)} value{'s' * (len(kept) > 1)} of {name}"
    if len(kept) < total:
        note += f", out of {total}: those that are {reason} at every point ({_listed(kept)})"
    is_kept = {id(row) for own in kept.values() for row in own}
    return [row for row in rows if id(row) in is_kept], f"{note}."
