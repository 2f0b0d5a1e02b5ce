"""Reading several result folders as one study, after checking that they are comparable.

Each folder holds a *study*: a list of *records*, which are dicts. A record has the stored result
of one *job*, that is, of one agent on one scenario. Agents are told apart by their *labels*, the
names that tables show.

A sweep runs its agents at several *points*. A record's point is `record["varied"]`, such as
`{"n_rt": 4}`: the values of the scenario fields that the sweep varies.
"""

import os
import warnings
from collections.abc import Iterable, Sequence
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lsched_gym.core.scenario import BaseScenario
from lsched_gym.errors import InputValueError

from .manifest import point_key
from .rows import FAILED, NOT_RUN, JobRecord, label_of
from .sources import Digests, changed_source
from .study import Study, read_study

if TYPE_CHECKING:
    import pandas as pd

Folder = str | os.PathLike[str]
_JobsByLabelAndSeed = dict[tuple[str, Any], JobRecord]


class _ClashError(InputValueError):
    """The results of two folders are not comparable. The message says why."""


def read_studies(folders: Iterable[Folder]) -> Study:
    """Read the folders of sweeps, benchmarks, runs or the suite, and merge duplicate jobs.

    Raises:
        ValueError: If a folder cannot be read, or two hold results that cannot be compared.
    """
    distinct_paths = dict.fromkeys(Path(folder).expanduser() for folder in folders)
    if not distinct_paths:
        raise InputValueError("name one or more folders")
    studies = {path: read_study(path) for path in distinct_paths}
    for first, second in combinations(studies, 2):
        try:
            _check_comparable(studies[first], studies[second])
        except _ClashError as clash:
            raise InputValueError(
                f"{first} and {second} cannot be shown together: {clash}"
            ) from None
    first_study, *other_studies = studies.values()
    if not other_studies:
        return first_study
    return first_study._replace(records=_distinct_jobs(list(studies.values())))


def read_results(folder: Folder, *more_folders: Folder) -> "pd.DataFrame":
    """Read the folders of sweeps, benchmarks, runs or the suite, from any release.

    Args:
        folder: The folder that was given to the command as `--out`.
        *more_folders: Further folders, with more agents, seeds or values of the same varied fields.

    Returns:
        A row for each job, with the columns of `results.csv`. A metric that the job does not have
        is missing. A job that several folders hold has one row.

    Raises:
        ValueError: If a path is not such a folder, a file in it is damaged, or the results of two
            folders cannot be compared.
    """
    import pandas as pd

    return pd.DataFrame(read_studies([folder, *more_folders]).rows())


def _check_comparable(first: Study, second: Study) -> None:
    """Raise a `_ClashError` if the results of two studies are not comparable."""
    _check_code(first, second)
    _check_protocols(first, second)
    _check_scenarios(first, second)
    _check_agents(first, second)


def _check_code(first: Study, second: Study) -> None:
    """Check that both studies have the same edition and the same custom scenario modules.

    The edition is a number that increases whenever a release of lsched-gym changes results.
    """
    first_editions = {record["edition"] for record in _records_with_results(first)}
    second_editions = {record["edition"] for record in _records_with_results(second)}
    if first_editions and second_editions and first_editions != second_editions:
        raise _ClashError(
            "they were measured by releases of lsched-gym whose results differ. Run the earlier "
            "one's command again with a new --out"
        )
    source = changed_source(_scenario_sources(first), _scenario_sources(second))
    if source:
        raise _ClashError(f"the module {source} of their scenarios changed between them")


def _records_with_results(study: Study) -> list[JobRecord]:
    return [record for record in study.records if "result" in record]


def _scenario_sources(study: Study) -> Digests:
    """Return the hashes of all custom modules that the study's scenarios needed."""
    digests: Digests = {}
    for record in _records_with_results(study):
        digests |= record["scenario_sources"]
    return digests


def _check_protocols(first: Study, second: Study) -> None:
    """Check that both studies vary the same fields and have the same evaluation settings."""
    if set(first.varied) != set(second.varied):
        first_fields = ", ".join(first.varied) or "no field"
        second_fields = ", ".join(second.varied) or "no field"
        raise _ClashError(f"one varies {first_fields}, and the other {second_fields}")
    settings = _differing_keys(first.evaluation or {}, second.evaluation or {})
    if settings:
        raise _ClashError(f"they were measured with different {_flag(settings[0])}")


def _flag(setting: str) -> str:
    return f"--{setting.replace('_', '-')}"


def _differing_keys(first: dict[str, Any], second: dict[str, Any]) -> list[str]:
    """Return the dotted names of the entries in which two nested dicts differ."""
    names = []
    for name in first | second:
        first_value = first.get(name)
        second_value = second.get(name)
        if isinstance(first_value, dict) and isinstance(second_value, dict):
            inner_names = _differing_keys(first_value, second_value)
            names += [f"{name}.{inner_name}" for inner_name in inner_names]
        elif first_value != second_value:
            names.append(name)
    return names


def _check_scenarios(first: Study, second: Study) -> None:
    """Check that the scenarios of two studies are compatible.

    A point that both studies have must be the same scenario in both. Different points may differ
    only in the varied fields, unless they start from different *bases*. A base is the preset or
    scenario file whose fields the sweep changes, and a sweep may vary the base too.
    """
    first_by_point = _record_of_each_point(first)
    first_by_base = {_base_of(record): record for record in first.records}
    for point, record in _record_of_each_point(second).items():
        scenario = record["scenario"]
        base = _base_of(record)
        if point in first_by_point:
            conflicts = _differing_keys(first_by_point[point]["scenario"], scenario)
        elif base in first_by_base:
            differences = _differing_keys(first_by_base[base]["scenario"], scenario)
            conflicts = _fixed_fields(differences, record)
        else:  # scenarios from different bases may differ in any field
            continue
        if conflicts:
            raise _ClashError(f"their scenarios differ in {conflicts[0]}")


def _base_of(record: JobRecord) -> Any:
    """Return the job's preset or scenario file. If that is not varied, all jobs share None."""
    return record["varied"].get("scenario")


def _record_of_each_point(study: Study) -> dict[str, JobRecord]:
    return {point_key(record["varied"]): record for record in study.records}


def _fixed_fields(fields: list[str], record: JobRecord) -> list[str]:
    """Return `fields` without those that the sweep varies or that are derived from other fields."""
    system_model = record["scenario"].get("model")  # such as "ofdma"
    scenario_type = BaseScenario.type_of_model(system_model)
    may_differ = {*record["varied"], *scenario_type.derived_fields(record["scenario"])}
    fixed_fields = []
    for dotted_name in fields:
        outer_name = dotted_name.partition(".")[0]
        if dotted_name not in may_differ and outer_name not in may_differ:
            fixed_fields.append(dotted_name)
    return fixed_fields


def _check_agents(first: Study, second: Study) -> None:
    """Check that a label used in both studies means the same agent, trained in the same way."""
    first_records = _record_of_each_label(first)
    for label, record in _record_of_each_label(second).items():
        if label in first_records:
            _check_same_agent(label, first_records[label], record)


def _check_same_agent(label: str, first: JobRecord, second: JobRecord) -> None:
    """Check that two jobs agree in the agent's name, training settings, files and modules."""
    first_agent = first["agent_entry"]
    second_agent = second["agent_entry"]
    advice = f"Run one of them under another label, as in New={second_agent.name}"
    if first_agent.name != second_agent.name:
        raise _ClashError(
            f"{label} is {first_agent.name} in one and {second_agent.name} in the other. {advice}"
        )
    settings = _differing_keys(first_agent.training or {}, second_agent.training or {})
    if settings:
        raise _ClashError(f"{label} was trained with different {_flag(settings[0])}. {advice}")
    if "result" not in first or "result" not in second:
        return
    if first["agent_sha256"] != second["agent_sha256"]:
        raise _ClashError(f"the file of {label} changed between them. {advice}")
    source = changed_source(first["agent_sources"], second["agent_sources"])
    if source:
        raise _ClashError(f"{source} of {label} changed between them. {advice}")


def _record_of_each_label(study: Study) -> dict[str, JobRecord]:
    """Return the most complete record (see `_completeness`) for each agent label."""
    # In the dict, later records overwrite earlier ones.
    most_complete_last = sorted(study.records, key=_completeness)
    return {label_of(record): record for record in most_complete_last}


def _completeness(record: JobRecord) -> tuple[bool, ...]:
    """Return a sort key that is larger for a job whose record is more complete."""
    result = record.get("result") or {}
    has_run = record["status"] != NOT_RUN
    has_not_failed = record["status"] != FAILED
    has_result = bool(result)
    has_score = result.get("score") is not None
    return has_run, has_not_failed, has_result, has_score


def _distinct_jobs(studies: Sequence[Study]) -> list[JobRecord]:
    """Return one record per job, grouped by point.

    Of duplicate records, the most complete one is used. In a tie, the earliest folder wins.
    """
    field_order = studies[0].varied
    varied_by_point: dict[str, dict[str, Any]] = {}
    jobs_by_point: dict[str, _JobsByLabelAndSeed] = {}
    for study in studies:
        for record in study.records:
            point = point_key(record["varied"])
            if point not in jobs_by_point:
                # Folders may write one point as 2 and as 2.0. The first spelling is used for all.
                varied_by_point[point] = {name: record["varied"][name] for name in field_order}
                jobs_by_point[point] = {}
            job = record | {"varied": varied_by_point[point]}
            _keep_most_complete(jobs_by_point[point], job)
    return [job for jobs in jobs_by_point.values() for job in jobs.values()]


def _keep_most_complete(jobs: _JobsByLabelAndSeed, job: JobRecord) -> None:
    """Add `job` to `jobs`, unless a copy there is at least as complete.

    Warn if that copy is kept and has a different result.
    """
    identity = (label_of(job), job["seed"])
    earlier_copy = jobs.get(identity)
    if earlier_copy is None or _completeness(job) > _completeness(earlier_copy):
        jobs[identity] = job
    elif _results_differ(earlier_copy, job):
        warnings.warn(
            f"the folders have different results for the same job of {label_of(job)}; "
            "those of the earlier folder are shown",
            stacklevel=1,
        )


def _results_differ(first: JobRecord, second: JobRecord) -> bool:
    if "result" not in first or "result" not in second:
        return False
    return bool(first["result"]["throughput"] != second["result"]["throughput"])
