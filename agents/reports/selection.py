"""Choose which runs of a study a plot or table shows, so that its values are comparable.

A study is a parameter sweep. It has a row for each job, which is one run of one agent on one
scenario. The scenarios differ in the *varied fields*.

For example, a study varies the load and the "drop" (a random placement of the users). Its plot
shows each load separately, averaged *over* the drops. Each load is then a *point*, and each drop is
a *case*. With more fields, a point or a case is a combination of their values.

A scenario is infeasible if no policy can meet its constraints.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import chain
from textwrap import shorten
from typing import Any, NamedTuple

from lsched_gym.errors import InputValueError
from lsched_gym.support.validation import check_choice

from ..experiments.rows import FAILED, NOT_RUN, Row, as_table_entry, label_of, row_of
from ..experiments.study import Study
from .columns import field_label

# The entries of a job's record that are the same for all jobs of its scenario.
_SCENARIO_KEYS = ("optimum", "optimum_kind", "optimum_notes", "fairness", "units")


class Selection(NamedTuple):
    """The rows that a plot or table shows, in the form that `labelled_rows` returns."""

    rows: list[Row]
    fields: list[str]  # the varied fields that are shown separately
    over: list[str]  # the varied fields that are averaged over
    notes: list[str]  # sentences that say what was left out
    labels: list[str]  # the names of all agents in the study, including those left out
    infeasible: list[Row]  # the rows of the scenarios that were left out as infeasible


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
    """Return a row of metrics for each job, with three extra keys.

    `label` is the agent's display name, `record` is everything that the job stored, and `varied`
    maps each varied field to its value. Failed and pending jobs get rows too; their information
    about the scenario, such as its optimum, is copied from other jobs on the same scenario.
    """
    # A scenario is identified by its dict of varied values, converted to text to make it hashable.
    scenario_records = {}
    for record in study.records:
        describes_scenario = "optimum" in record and record["status"] != FAILED
        if describes_scenario:
            entries = {name: record[name] for name in _SCENARIO_KEYS if name in record}
            scenario_records[str(record["varied"])] = entries

    rows = []
    for job_record in study.records:
        scenario_record = scenario_records.get(str(job_record["varied"]), {})
        record = scenario_record | job_record
        # A varied field may have the same name as a metric (avg_power does), so the varied values
        # go in a nested dict.
        varied = {name: as_table_entry(value) for name, value in record["varied"].items()}
        row = row_of(record) | {"label": label_of(record), "record": record, "varied": varied}
        rows.append(row)
    return rows


def select(
    study: Study, over: Sequence[str] = (), where: Mapping[str, Sequence[Any]] | None = None
) -> Selection:
    """Choose the rows to show. Infeasible scenarios are left out.

    Args:
        study: The records of the jobs.
        over: The varied fields to average over. A case, such as a drop, is kept only if it is
            feasible at every point.
        where: For some varied fields, the values to keep.

    Returns:
        The rows, with notes on what was left out.

    Raises:
        InputValueError: If a field was not varied, if no job has a value of `where`, or if the
            points share no value of `over`.
    """
    where = where or {}
    rows = labelled_rows(study)
    labels = list(by_agent(rows))
    for name in (*over, *where):
        if not study.varied:
            raise InputValueError(f"{name} was not varied: this folder holds a single scenario")
        check_choice("varied field", name, study.varied)
    for name, wanted_values in where.items():
        rows = _rows_with(rows, name, wanted_values)
    fixed_fields = [name for name in where if len(where[name]) == 1]
    point_fields = [name for name in study.varied if name not in (*over, *fixed_fields)]

    rows_by_scenario = by_fields(rows, study.varied)
    feasible_rows = []
    infeasible_scenarios = {}
    for values, scenario_rows in rows_by_scenario.items():
        if any(row["status"] == "infeasible" for row in scenario_rows):
            infeasible_scenarios[values] = scenario_rows
        else:
            feasible_rows += scenario_rows

    notes = []
    if infeasible_scenarios:
        n_scenarios = len(rows_by_scenario)
        notes.append(_infeasible_note(list(infeasible_scenarios), n_scenarios, study.varied))
    for name in fixed_fields:
        notes.append(f"Only {field_label(name)} = {where[name][0]}.")
    shown_rows = feasible_rows
    if over and feasible_rows:
        n_all_cases = len(by_fields(rows, over))  # feasible or not
        shown_rows, note = _keep_shared_cases(feasible_rows, point_fields, over, n_all_cases)
        notes.append(note)
    infeasible_rows = all_rows(infeasible_scenarios)
    return Selection(shown_rows, point_fields, list(over), notes, labels, infeasible_rows)


def _rows_with(rows: list[Row], field: str, wanted_values: Sequence[Any]) -> list[Row]:
    """The rows in which a varied field has one of the wanted values. Each value must occur."""
    stored_values = list(grouped(rows, lambda row: row["varied"][field]))
    wanted_values = [as_table_entry(value) for value in wanted_values]  # in the form that rows hold
    for value in wanted_values:
        if value not in stored_values:
            choices = ", ".join(map(str, stored_values))
            raise InputValueError(f"no job has {field}={value}; it has {choices}")
    return [row for row in rows if row["varied"][field] in wanted_values]


def _infeasible_note(
    infeasible: Sequence[tuple[Any, ...]], n_scenarios: int, varied: Sequence[str]
) -> str:
    note = f"{len(infeasible)} of {n_scenarios} scenarios are infeasible, and left out"
    if varied:
        field_labels = ", ".join(map(field_label, varied))
        note += f" ({field_labels}: {_listed(infeasible)})"
    return f"{note}."


def _keep_shared_cases(
    rows: list[Row], point_fields: list[str], over: Sequence[str], n_all_cases: int
) -> tuple[list[Row], str]:
    """Keep only the cases that every point has. Return their rows and an explanatory note.

    If each point averaged different drops, differences between points would reflect the drops and
    not the varied field. The note quotes `n_all_cases`, which counts the infeasible cases too.
    """
    n_points = len(by_fields(rows, point_fields))
    shared_cases = {}
    finished_cases = {}
    for case, case_rows in by_fields(rows, over).items():
        is_at_every_point = len(by_fields(case_rows, point_fields)) == n_points
        if is_at_every_point:
            shared_cases[case] = case_rows
            if all(row["status"] != NOT_RUN for row in case_rows):
                finished_cases[case] = case_rows
    if not shared_cases:
        raise InputValueError(
            f"no value of {' and '.join(over)} is feasible at every point, so their means cannot "
            "be compared; choose fewer points with --where"
        )

    # While a sweep is incomplete, use only its finished cases, provided that there are any.
    if 0 < len(finished_cases) < len(shared_cases):
        cases = finished_cases
        reason = "feasible and finished"
    else:
        cases = shared_cases
        reason = "feasible"

    noun = "values" if len(cases) > 1 else "value"
    over_label = " and ".join(map(field_label, over))
    note = f"Each figure is over the same {len(cases)} {noun} of {over_label}"
    if len(cases) < n_all_cases:
        note += f", out of {n_all_cases}: those that are {reason} at every point ({_listed(cases)})"

    # Filter the original list, because grouping by case changed the order of the rows. Rows are
    # dicts, which are not hashable, so they are identified by `id`.
    kept_ids = {id(row) for row in all_rows(cases)}
    kept_rows = [row for row in rows if id(row) in kept_ids]
    return kept_rows, f"{note}."


def _listed(combinations: Iterable[tuple[Any, ...]]) -> str:
    """Combinations of values as a short text, such as "1 and 8; 2 and 8"."""
    texts = [" and ".join(map(str, values)) for values in combinations]
    return shorten("; ".join(texts), width=120, placeholder=" …")
