"""Which of a study's runs a figure or a table shows, so that all of its points have the same.

A study has a row for each job, which is one agent's run on one scenario. Its scenarios differ in
the varied fields. Some of those are shown apart, and a *point* is one value of each of them. The
others, such as the drop of the users, are averaged *over*.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import chain
from textwrap import shorten
from typing import Any, NamedTuple

from lsched_gym.errors import InputError
from lsched_gym.support.validation import check_choice

from ..experiments.rows import FAILED, NOT_RUN, Row, label_of, row_of, varied_text
from ..experiments.study import Study
from .columns import field_label

# The entries of a job's record that are the same for all jobs of its scenario.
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
    """The rows, grouped by their values of these varied fields."""
    return grouped(rows, lambda row: tuple(row["varied"][name] for name in fields))


def by_agent(rows: Iterable[Row]) -> dict[str, list[Row]]:
    return grouped(rows, lambda row: row["label"])


def all_rows(groups: Mapping[Any, list[Row]]) -> list[Row]:
    """The rows of all groups, one group after another."""
    return list(chain.from_iterable(groups.values()))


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
    for job_record in study.records:
        scenario_record = scenario_records.get(str(job_record["varied"]), {})
        record = scenario_record | job_record
        # A varied field may have the name of a figure, such as avg_power, so they are kept apart.
        varied = {name: varied_text(value) for name, value in record["varied"].items()}
        row = row_of(record) | {"label": label_of(record), "record": record, "varied": varied}
        rows.append(row)
    return rows


def select(
    study: Study, over: Sequence[str] = (), where: Mapping[str, Sequence[Any]] | None = None
) -> Selection:
    """Choose the rows to show. Infeasible scenarios are left out.

    Args:
        study: The records of the jobs.
        over: The varied fields to average over. Only the values that all points share are kept.
        where: For some varied fields, the values to keep.

    Returns:
        The rows, with notes on what was left out.

    Raises:
        InputError: If a field was not varied, if no job has a value of `where`, or if the points
            share no value of `over`.
    """
    where = where or {}
    rows = labelled_rows(study)
    labels = list(by_agent(rows))
    for name in (*over, *where):
        if not study.varied:
            raise InputError(f"{name} was not varied: this folder holds a single scenario")
        check_choice("varied field", name, study.varied)
    for name, wanted_values in where.items():
        rows = _rows_with(rows, name, wanted_values)
    fixed_fields = [name for name in where if len(where[name]) == 1]
    fields = [name for name in study.varied if name not in (*over, *fixed_fields)]

    scenarios = by_fields(rows, study.varied)
    feasible_rows = []
    infeasible = {}
    for values, scenario_rows in scenarios.items():
        if any(row["status"] == "infeasible" for row in scenario_rows):
            infeasible[values] = scenario_rows
        else:
            feasible_rows += scenario_rows

    notes = []
    if infeasible:
        notes.append(_infeasible_note(list(infeasible), len(scenarios), study.varied))
    for name in fixed_fields:
        notes.append(f"Only {field_label(name)} = {where[name][0]}.")
    if over and feasible_rows:
        n_cases = len(by_fields(rows, over))
        feasible_rows, note = _shared_by_all_points(feasible_rows, fields, over, n_cases)
        notes.append(note)
    return Selection(feasible_rows, fields, list(over), notes, labels, all_rows(infeasible))


def _rows_with(rows: list[Row], field: str, wanted_values: Sequence[Any]) -> list[Row]:
    """The rows in which a varied field has one of the wanted values. Each value must occur."""
    stored_values = [value for (value,) in by_fields(rows, [field])]
    wanted_texts = [varied_text(value) for value in wanted_values]
    for text in wanted_texts:
        if text not in stored_values:
            choices = ", ".join(map(str, stored_values))
            raise InputError(f"no job has {field}={text}; it has {choices}")
    return [row for row in rows if row["varied"][field] in wanted_texts]


def _infeasible_note(
    infeasible: Sequence[tuple[Any, ...]], n_scenarios: int, varied: Sequence[str]
) -> str:
    note = f"{len(infeasible)} of {n_scenarios} scenarios are infeasible, and left out"
    if varied:
        field_labels = ", ".join(map(field_label, varied))
        note += f" ({field_labels}: {_listed(infeasible)})"
    return f"{note}."


def _shared_by_all_points(
    rows: list[Row], fields: list[str], over: Sequence[str], n_cases: int
) -> tuple[list[Row], str]:
    """Keep the cases that every point has. Return their rows, and a note that says so.

    A case is one value of the `over` fields, such as one drop, and the study has `n_cases`. A mean
    over other drops at each point would show the drops, not the varied field.
    """
    n_points = len(by_fields(rows, fields))
    shared_cases = {}
    finished_cases = {}
    for case, case_rows in by_fields(rows, over).items():
        if len(by_fields(case_rows, fields)) == n_points:
            shared_cases[case] = case_rows
            if all(row["status"] != NOT_RUN for row in case_rows):
                finished_cases[case] = case_rows
    if not shared_cases:
        raise InputError(
            f"no value of {' and '.join(over)} is feasible at every point, so their means cannot "
            "be compared; choose fewer points with --where"
        )

    if 0 < len(finished_cases) < len(shared_cases):
        cases = finished_cases
        reason = "feasible and finished"
    else:
        cases = shared_cases
        reason = "feasible"

    noun = "values" if len(cases) > 1 else "value"
    over_label = " and ".join(map(field_label, over))
    note = f"Each figure is over the same {len(cases)} {noun} of {over_label}"
    if len(cases) < n_cases:
        note += f", out of {n_cases}: those that are {reason} at every point ({_listed(cases)})"

    # Filtering keeps the study's order of rows, which grouping by case has lost.
    kept_ids = {id(row) for row in all_rows(cases)}
    kept_rows = [row for row in rows if id(row) in kept_ids]
    return kept_rows, f"{note}."


def _listed(combinations: Iterable[tuple[Any, ...]]) -> str:
    """Combinations of values as a short text, such as "1 and 8; 2 and 8"."""
    texts = [" and ".join(map(str, values)) for values in combinations]
    return shorten("; ".join(texts), 120, placeholder=" …")
