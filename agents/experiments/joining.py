"""Several folders as one study, if their results can be compared."""

import os
import warnings
from collections.abc import Iterable, Sequence
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lsched_gym.core.scenario import BaseScenario
from lsched_gym.errors import InputError

from .manifest import point_key
from .rows import FAILED, NOT_RUN, JobRecord, label_of
from .sources import Digests, changed_source
from .study import Study, read_study

if TYPE_CHECKING:
    import pandas as pd

Folder = str | os.PathLike[str]


class _ClashError(InputError):
    """Why the results of two folders cannot stand in one table."""


def read_studies(folders: Iterable[Folder]) -> Study:
    """Read folders of sweeps, benchmarks, runs or the suite. A job that several hold counts once.

    Raises:
        ValueError: If one cannot be read, or two hold results that cannot be compared.
    """
    paths = dict.fromkeys(Path(folder).expanduser() for folder in folders)
    if not paths:
        raise InputError("name one or more folders")
    studies = {path: read_study(path) for path in paths}
    for first, second in combinations(studies, 2):
        try:
            _check_code(studies[first], studies[second])
            _check_protocols(studies[first], studies[second])
            _check_scenarios(studies[first], studies[second])
            _check_agents(studies[first], studies[second])
        except _ClashError as clash:
            raise InputError(f"{first} and {second} cannot be shown together: {clash}") from None
    study, *others = studies.values()
    if not others:
        return study
    return study._replace(records=_distinct_jobs(list(studies.values())))


def read_results(folder: Folder, *more_folders: Folder) -> "pd.DataFrame":
    """Read the folders of sweeps, benchmarks, runs or the suite, from any release.

    Args:
        folder: What the command had as `--out`.
        *more_folders: Others, with more agents, seeds or values of the same varied fields.

    Returns:
        A row for each job, with the columns of `results.csv`. A figure that the job does not have
        is missing. A job that several folders hold has one row.

    Raises:
        ValueError: If one is not such a folder, a file in it is damaged, or the results of two
            cannot be compared.
    """
    import pandas as pd

    return pd.DataFrame(read_studies([folder, *more_folders]).rows())


def _check_code(first: Study, second: Study) -> None:
    """Both must be of one edition of our results, and of one version of the user's channels."""
    editions: list[set[int]] = []
    scenario_sources: list[Digests] = []
    for study in (first, second):
        records = [record for record in study.records if "result" in record]
        editions.append({record["edition"] for record in records})
        sources: Digests = {}
        for record in records:
            sources |= record["scenario_sources"]
        scenario_sources.append(sources)
    if all(editions) and editions[0] != editions[1]:
        raise _ClashError(
            "they were measured by releases of lsched-gym whose results differ. Run the earlier "
            "one's command again with a new --out"
        )
    if source := changed_source(*scenario_sources):
        raise _ClashError(f"the module {source} of their scenarios changed between them")


def _check_protocols(first: Study, second: Study) -> None:
    if set(first.varied) != set(second.varied):
        varied = [", ".join(study.varied) or "no field" for study in (first, second)]
        raise _ClashError(f"one varies {varied[0]}, and the other {varied[1]}")
    if settings := _differing(first.evaluation or {}, second.evaluation or {}):
        raise _ClashError(f"they were measured with different {_flag(settings[0])}")


def _flag(setting: str) -> str:
    return f"--{setting.replace('_', '-')}"


def _differing(first: dict[str, Any], second: dict[str, Any]) -> list[str]:
    """The dotted names of the entries in which two tables differ."""
    names = []
    for name in first | second:
        values = first.get(name), second.get(name)
        if isinstance(values[0], dict) and isinstance(values[1], dict):
            names += [f"{name}.{argument}" for argument in _differing(values[0], values[1])]
        elif values[0] != values[1]:
            names.append(name)
    return names


def _check_scenarios(first: Study, second: Study) -> None:
    """A point must be one scenario, and two points may differ only in what is varied."""
    points = {point_key(record["varied"]): record for record in first.records}
    # Where `scenario` itself is varied, each of its values is a starting point of its own.
    sources = {record["varied"].get("scenario"): record for record in first.records}
    for key, record in {point_key(record["varied"]): record for record in second.records}.items():
        source = record["varied"].get("scenario")
        if key in points:
            fields = _differing(points[key]["scenario"], record["scenario"])
        elif source in sources:
            fields = _differing(sources[source]["scenario"], record["scenario"])
            fields = _not_varied(fields, record)
        else:
            continue
        if fields:
            raise _ClashError(f"their scenarios differ in {fields[0]}")


def _not_varied(fields: list[str], record: JobRecord) -> list[str]:
    scenario_type = BaseScenario.kind_named(record["scenario"].get("model"))
    free = {*record["varied"], *scenario_type.derived_fields(record["scenario"])}
    return [name for name in fields if name not in free and name.partition(".")[0] not in free]


def _check_agents(first: Study, second: Study) -> None:
    """A label stands for one agent, trained in one way."""
    agents = _measured_agents(first)
    for label, record in _measured_agents(second).items():
        if label not in agents:
            continue
        entry = agents[label]["agent_entry"]
        other = record["agent_entry"]
        advice = f"Run one of them under another label, as in New={other.name}"
        if entry.name != other.name:
            raise _ClashError(
                f"{label} is {entry.name} in one and {other.name} in the other. {advice}"
            )
        if settings := _differing(entry.training or {}, other.training or {}):
            raise _ClashError(f"{label} was trained with different {_flag(settings[0])}. {advice}")
        has_results = "result" in record and "result" in agents[label]
        if has_results and record["agent_sha256"] != agents[label]["agent_sha256"]:
            raise _ClashError(f"the file of {label} changed between them. {advice}")
        if has_results:
            source = changed_source(agents[label]["agent_sources"], record["agent_sources"])
            if source:
                raise _ClashError(f"{source} of {label} changed between them. {advice}")


def _measured_agents(study: Study) -> dict[str, JobRecord]:
    """For each label, one of its jobs that got furthest."""
    return {label_of(record): record for record in sorted(study.records, key=_progress)}


def _progress(record: JobRecord) -> tuple[bool, ...]:
    result = record.get("result") or {}
    has_run = record["status"] != NOT_RUN
    return has_run, record["status"] != FAILED, bool(result), result.get("score") is not None


def _distinct_jobs(studies: Sequence[Study]) -> list[JobRecord]:
    """Each job once, point by point, from the first folder in which it got furthest."""
    points: dict[str, dict[str, Any]] = {}
    jobs: dict[str, dict[tuple[str, Any], JobRecord]] = {}
    for study in studies:
        for record in study.records:
            key = point_key(record["varied"])
            varied = {name: record["varied"][name] for name in studies[0].varied}
            job = record | {"varied": points.setdefault(key, varied)}
            jobs_at_point = jobs.setdefault(key, {})
            identity = label_of(job), job["seed"]
            earlier = jobs_at_point.setdefault(identity, job)
            if _progress(job) > _progress(earlier):
                jobs_at_point[identity] = job
            elif _have_other_results(earlier, job):
                warnings.warn(
                    f"the folders have different results for the same job of {label_of(job)}; "
                    "those of the earlier folder are shown",
                    stacklevel=1,
                )
    return [job for jobs_at_point in jobs.values() for job in jobs_at_point.values()]


def _have_other_results(first: JobRecord, second: JobRecord) -> bool:
    if "result" not in first or "result" not in second:
        return False
    return bool(first["result"]["throughput"] != second["result"]["throughput"])
