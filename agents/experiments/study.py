"""Reading and validating the results in the folder of a sweep, benchmark, run or suite.

A *job* is one agent on one scenario, its *record* is a dict with its stored result, and a `Study`
holds the records of a folder. Most folders have a *manifest* (sweep.json) that lists their jobs. A
training run, or a benchmark's results.json on its own, has no manifest and is converted to the same
form. `migrations` upgrades files that older versions wrote.
"""

import json
import reprlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from pydantic import BaseModel, ValidationError, model_validator

from lsched_gym import migrations
from lsched_gym.errors import InputValueError
from lsched_gym.evaluation.result import Result
from lsched_gym.support.units import Units

from ..model_files import CONFIG, MODEL
from ..recipe import Method
from .manifest import JOBS_FOLDER, MANIFEST, AgentEntry, JobEntry, Manifest
from .rows import FAILED, NOT_RUN, JobRecord, Row, result_from, row_of
from .run_folder import RESULTS, read_config

RECORD = "cell.json"  # the file with a job's record, in the job's folder
_RESTORE = "Restore it, or give --out a new folder."  # the default advice for a damaged file
# In an error message, the dotted name of a damaged entry is cut to this many characters.
_MAX_PLACE_LENGTH = 80


class Study(NamedTuple):
    """The jobs of one folder, or of several that were joined."""

    varied: list[str]  # the names of the varied fields
    records: list[JobRecord]  # one for each job, also for one that has not run
    evaluation: dict[str, Any] | None = None  # how agents were measured: seeds, slots and so on

    def rows(self) -> list[Row]:
        """Make the rows of `results.csv`: one for each job that has run."""
        return [row_of(record) for record in self.records if record["status"] != NOT_RUN]


class _StoredRecord(BaseModel):
    """The schema of a job's record file. It is used only for validation."""

    varied: dict[str, Any]
    agent: str
    agent_sha256: str | None
    agent_sources: dict[str, str]  # the hashes of the agent's custom modules or pretrained weights
    scenario_sources: dict[str, str]  # the hashes of the scenario's custom modules
    edition: int  # a number that is raised whenever a release changes results
    seed: int | None
    status: Literal[
        "ok", "missed its targets", "infeasible", "inconclusive", "not settled", "failed"
    ]
    error: str | None = None
    result: Result | None = None
    optimum: float | None = None
    optimum_kind: str | None = None
    optimum_notes: list[str] = []
    fairness: float = 0.0
    units: Units | None = None
    versions: dict[str, str] = {}

    @model_validator(mode="after")
    def _check_complete(self) -> Self:
        """Refuse a record that lacks something that its status needs."""
        has_optimum_key = "optimum" in self.model_fields_set  # its value may still be None
        if self.status != FAILED and not has_optimum_key:
            raise InputValueError("it has no optimum")
        stopped_with_error = self.error is not None and self.status in (FAILED, "infeasible")
        if self.result is None and not stopped_with_error:
            raise InputValueError("it has neither a result nor an error")
        if self.result and self.result.score is not None and self.optimum is None:
            raise InputValueError("it has a score but no optimum")
        return self


def _read_json(path: Path, remedy: str = _RESTORE) -> dict[str, Any]:
    """Read a file with a JSON object, and check that this release knows its format version."""
    try:
        parsed = json.loads(path.read_bytes())
        content = dict(parsed)  # raises for valid JSON such as a number or null
    except (ValueError, TypeError):
        raise InputValueError(f"{path} is damaged: it is not a JSON table. {remedy}") from None
    try:
        migrations.check_format(content)
    except ValueError as error:
        raise InputValueError(f"{path}: {error}") from None
    return content


@contextmanager
def _reporting_damage(path: Path, remedy: str = _RESTORE) -> Iterator[None]:
    """Turn an error in a file's content into one message, which names the file and the remedy."""
    try:
        yield
    except ValidationError as error:
        fault = error.errors()[0]
        dotted_name = ".".join(str(key) for key in fault["loc"])
        place = dotted_name[:_MAX_PLACE_LENGTH] or "the record"
        raise InputValueError(f"{path} is damaged at {place}: {fault['msg']}. {remedy}") from None
    except KeyError as error:
        raise InputValueError(f"{path} is damaged: it has no {error}. {remedy}") from None
    except (TypeError, AttributeError) as error:
        raise InputValueError(f"{path} is damaged: {error}. {remedy}") from None


def _check_record(record: JobRecord) -> None:
    """Raise a `ValidationError` if the record does not match `_StoredRecord`.

    It is validated as JSON text, because strict mode accepts lists for tuples and dicts for
    dataclasses only in JSON input.
    """
    _StoredRecord.model_validate_json(json.dumps(record), strict=True)


def read_manifest(folder: Path) -> Manifest | None:
    """Read a folder's manifest and upgrade it to the current format. Return None if it has none."""
    with _reporting_damage(folder / MANIFEST):
        upgraded = migrations.manifest(folder / MANIFEST, read=_read_json)
        return None if upgraded is None else Manifest.model_validate(upgraded, strict=True)


def read_record(folder: Path, manifest: Manifest, job: JobEntry) -> JobRecord:
    """Read what is known of a job. Its status is "not run" if it has stored nothing.

    The record also gets the job's `folder`, `scenario`, `agent_entry` and `part` (the agent's role
    in `lsched suite`). Its `agent` becomes the agent's label, which is the name shown in tables.
    """
    job_folder = folder / job.folder
    point = manifest.points[job.point]  # the job's scenario, and its values of the varied fields
    agent = manifest.agents[job.agent]
    identity = {"varied": point.varied, "agent": agent.name, "seed": job.seed}
    record: JobRecord = identity | {"status": NOT_RUN}
    if (job_folder / RECORD).is_file():
        remedy = f"Delete the folder {job_folder} to run that job again."
        with _reporting_damage(job_folder / RECORD, remedy):
            stored = _read_json(job_folder / RECORD, remedy)
            record = migrations.job_record(stored, point.scenario)
            _check_record(record)
        if any(record[name] != value for name, value in identity.items()):
            raise InputValueError(
                f"{job_folder} holds another job's results. Delete it to run its own again."
            )
    return record | {
        **identity,  # equal to the stored values, but as the manifest writes them, such as 1 or 1.0
        "agent": agent.label,
        "folder": job_folder,
        "scenario": point.scenario,
        "agent_entry": agent,
        "part": agent.part,
    }


def study_of(folder: Path, manifest: Manifest) -> Study:
    """Read the record of every job that the manifest lists."""
    records = [read_record(folder, manifest, job) for job in manifest.jobs]
    _warn_of_versions(records)
    varied = list(manifest.points[0].varied) if manifest.points else []
    return Study(varied, records, manifest.evaluation)


def _warn_of_versions(records: list[JobRecord]) -> None:
    """Warn if the jobs did not all run on the same versions of the libraries."""
    for library in ("lsched-gym", "numpy", "numba", "torch"):
        versions = {record.get("versions", {}).get(library) for record in records} - {None}
        if len(versions) > 1:
            listed = " and ".join(sorted(versions))
            warnings.warn(f"the jobs ran on {library} {listed}", stacklevel=1)


def _warn_of_gaps(folder: Path, study: Study) -> None:
    """Warn about jobs that have not run, and about job folders that the manifest does not list."""
    job_folders = {record["folder"] for record in study.records}
    # `[!.]*` skips the folders that are still being written, whose names begin with a dot.
    stored_folders = [path.parent for path in folder.glob(f"{JOBS_FOLDER}/[!.]*/{RECORD}")]
    stray_names = sorted(path.name for path in stored_folders if path not in job_folders)
    if stray_names:
        message = f"{reprlib.repr(stray_names)} in {folder} are not its jobs, and are left out"
        warnings.warn(message, stacklevel=1)
    n_jobs = len(study.records)
    n_done = sum(record["status"] != NOT_RUN for record in study.records)
    if n_done < n_jobs:
        warnings.warn(
            f"only {n_done} of the {n_jobs} jobs in {folder} are done; repeat its command to "
            "finish them",
            stacklevel=1,
        )


def _study_of_results_file(path: Path) -> Study:
    """Read a benchmark's `results.json` that comes without the folders of its jobs."""
    with _reporting_damage(path):
        return _study_of_benchmark(_read_json(path))


def _status_of(stored_result: dict[str, Any]) -> str:
    """Return the status, such as "ok", of a `Result` that was stored as a dict."""
    return result_from(stored_result).status


def _study_of_benchmark(stored: dict[str, Any]) -> Study:
    """Turn the content of a benchmark's `results.json` into a study with a job for each agent."""
    records = migrations.benchmark_records(stored, status_of=_status_of)
    for record in records:
        _check_record(record)
        name = record["agent"]
        record["agent_entry"] = AgentEntry(name=name, label=name, part=None, training=None)
        record["scenario"] = stored["scenario"]
    return Study(
        varied=[], records=records, evaluation=migrations.evaluation_size(stored["evaluation"])
    )


def _method_options(recipe: Method) -> dict[str, Any]:
    """Return only those training options that define the learning `Method`, such as `gamma`."""
    return {option.name: getattr(recipe, option.name) for option in fields(Method)}


def _study_of_run(folder: Path) -> Study:
    """Read the final evaluation of a training run, by converting it to a benchmark's format.

    A run does not store its bound (the optimal throughput), so the bound is computed again.
    """
    remedy = f"To measure its model, run `lsched train --resume {folder}`."
    if not (folder / RESULTS).is_file():
        raise InputValueError(f"{folder} is a training run that has not finished. {remedy}")
    scenario, recipe, evaluation = read_config(folder)  # `recipe` holds the training options
    bound = evaluation.optimum(scenario)
    # The raw config supplies a benchmark's other entries, such as "evaluation".
    raw_config = _read_json(folder / CONFIG)
    benchmark = raw_config | {
        "scenario": scenario.described(),
        "optimum": asdict(bound) if bound else None,
        "agents": _read_json(folder / RESULTS, f"Delete it. {remedy}"),
        "failures": {},
    }
    with _reporting_damage(folder / RESULTS, f"Delete it. {remedy}"):
        study = _study_of_benchmark(benchmark)
    for record in study.records:
        is_trained_agent = record["agent"] == recipe.algo
        if is_trained_agent:
            record["seed"] = recipe.seed
            record["folder"] = folder
            record["agent_entry"].training = _method_options(recipe)
    return study


def read_study(folder: Path) -> Study:
    """Read the folder of a sweep, a benchmark, a run or the suite.

    Raises:
        ValueError: If it is not such a folder, has no results yet, or a file in it is damaged.
    """
    manifest = read_manifest(folder)
    if manifest:
        study = study_of(folder, manifest)
        _warn_of_gaps(folder, study)
    elif (folder / CONFIG).is_file() and (folder / MODEL).is_file():
        study = _study_of_run(folder)
    elif (folder / RESULTS).is_file():
        study = _study_of_results_file(folder / RESULTS)
    else:
        raise InputValueError(
            f"{folder} is not the --out folder of a sweep, a benchmark, a run or the suite"
        )
    if all(record["status"] == NOT_RUN for record in study.records):
        raise InputValueError(f"{folder} holds no results yet")
    return study
