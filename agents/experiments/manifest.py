"""The manifest `sweep.json`, which lists a folder's jobs, and how a later command extends it.

A sweep varies some fields of a scenario, and each combination of their values is a *point*. A
*job* runs one agent at one point, with one training seed. The jobs that the current command asks
for are its *plan*. `merged_manifest` adds a plan to a stored manifest, and refuses a plan whose
results would not be comparable with the stored ones.
"""

import json
import re
from collections.abc import Collection, Hashable, Iterable
from dataclasses import asdict
from typing import Any, Self

from pydantic import BaseModel, model_validator

from lsched_gym.errors import InputValueError
from lsched_gym.migrations import FORMAT_VERSION

from .plan import AgentSpec, Job, Plan

MANIFEST = "sweep.json"
# The subfolder that holds the jobs. The stored format calls jobs "cells" (of the grid); these are
# not radio cells.
JOBS_FOLDER = "cells"
# A job's folder is `cells/<job>`, or `<section>/cells/<job>` if an older `lsched suite` wrote it.
_JOB_PATH = re.compile(rf"([\w-]+/)?{JOBS_FOLDER}/[\w-]+")
# A job's folder is named after its agent. A long name is cut to this many final characters.
_MAX_NAME_LENGTH = 40


class PointEntry(BaseModel):
    """One scenario of the grid."""

    varied: dict[str, Any]  # the values of the varied fields
    scenario: dict[str, Any]  # all fields as JSON values, which `scenario.described()` returns

    def key(self) -> str:
        return point_key(self.varied)


class AgentEntry(BaseModel):
    """One agent of the sweep."""

    name: str  # what to load or train
    label: str  # what tables call the agent
    part: str | None  # its section of `lsched suite`, such as "baselines"; None in other commands
    training: dict[str, Any] | None  # its training settings; None if it is only evaluated

    def key(self) -> Hashable:
        return self.part, self.label


class JobEntry(BaseModel):
    """One job: an agent at a point."""

    folder: str  # relative to the sweep's folder
    point: int  # an index into the manifest's points
    agent: int  # an index into its agents
    seed: int | None  # the training seed; None for an agent that is only evaluated


class Manifest(BaseModel):
    """The content of `sweep.json`: how agents are measured, and every job that was asked for."""

    format_version: int = FORMAT_VERSION
    evaluation: dict[str, Any]
    allow_infeasible: bool
    points: list[PointEntry] = []
    agents: list[AgentEntry] = []
    jobs: list[JobEntry] = []

    @model_validator(mode="after")
    def _check_jobs(self) -> Self:
        """Refuse a job whose indices or folder point outside the sweep."""
        for job in self.jobs:
            has_point = job.point in range(len(self.points))
            has_agent = job.agent in range(len(self.agents))
            if not (has_point and has_agent):
                raise InputValueError(f"the job {job.folder} has no point or no agent")
            # A failed job's folder is deleted when the job runs again, so an edited manifest must
            # not be able to name an arbitrary path.
            if not _JOB_PATH.fullmatch(job.folder):
                raise InputValueError(f"{job.folder} is not a job's folder")
        return self

    def key_of(self, job: JobEntry) -> Hashable:
        """Return what identifies a job from one command to the next: its point, agent and seed."""
        point = self.points[job.point]
        agent = self.agents[job.agent]
        return point.key(), agent.key(), job.seed


class DifferentSweepError(InputValueError):
    """A plan's results would not be comparable with those that the folder already holds.

    The message is shown after "<folder> holds a different sweep:". In the messages below, "it"
    therefore means the stored sweep.
    """


def job_key(job: Job) -> Hashable:
    """Return the key of a planned job. It equals `Manifest.key_of` for that job's entry."""
    return point_key(job.point.varied), _agent_entry(job.agent).key(), job.seed


def point_key(varied: dict[str, Any]) -> str:
    """Return a text that identifies a point, whatever the order of its varied fields."""
    # 1 and 1.0 must give the same key. The round trip through JSON turns every integer into a
    # float, also inside lists and dicts.
    as_floats = json.loads(json.dumps(varied), parse_int=float)
    return json.dumps(as_floats, sort_keys=True)


def _agent_entry(agent: AgentSpec) -> AgentEntry:
    """Convert a planned agent to its stored form."""
    # `agent.method` is a dataclass of training settings, or None if the agent is only evaluated.
    training = asdict(agent.method) if agent.method else None
    return AgentEntry(name=agent.name, label=agent.label, part=agent.part, training=training)


def empty_manifest(plan: Plan) -> Manifest:
    return Manifest(evaluation=asdict(plan.evaluation), allow_infeasible=plan.allow_infeasible)


def merged_manifest(
    stored: Manifest, plan: Plan, dropped: Iterable[JobEntry], outdated: Collection[Hashable]
) -> Manifest:
    """Return a manifest with the stored jobs and the plan's, sorted by point, agent and seed.

    Args:
        stored: The folder's current manifest.
        plan: The jobs that a command asks for.
        dropped: Stored jobs to leave out.
        outdated: The keys of stored agents whose files or code have changed since they ran. The
            plan may list such an agent again under a new label.

    Raises:
        DifferentSweepError: If the plan would measure a stored point or agent in another way.
    """
    _check_evaluation(stored, plan)
    dropped_folders = {job.folder for job in dropped}
    kept_jobs = [job for job in stored.jobs if job.folder not in dropped_folders]
    points = _merged_points([stored.points[job.point] for job in kept_jobs], plan)
    agents = _merged_agents([stored.agents[job.agent] for job in kept_jobs], plan, outdated)

    folders: dict[Any, str] = {stored.key_of(job): job.folder for job in kept_jobs}
    last_number = max((_number_of(job) for job in stored.jobs), default=-1)
    for job in plan.jobs:
        if job_key(job) not in folders:
            last_number += 1
            folders[job_key(job)] = _folder_name(last_number, job)

    jobs = _job_entries(folders, points, agents)
    return stored.model_copy(update={"points": points, "agents": agents, "jobs": jobs})


def _job_entries(
    folders: dict[Any, str], points: list[PointEntry], agents: list[AgentEntry]
) -> list[JobEntry]:
    """Make the sorted job entries. `folders` is keyed by (point key, agent key, seed)."""
    point_indices = {point.key(): index for index, point in enumerate(points)}
    agent_indices = {agent.key(): index for index, agent in enumerate(agents)}
    jobs = []
    for (key_of_point, key_of_agent, seed), folder in folders.items():
        point_index = point_indices[key_of_point]
        agent_index = agent_indices[key_of_agent]
        jobs.append(JobEntry(folder=folder, point=point_index, agent=agent_index, seed=seed))
    return sorted(jobs, key=lambda job: (job.point, job.agent, job.seed or 0))


def _number_of(job: JobEntry) -> int:
    """Return the number with which the name of a job's folder begins."""
    folder_name = job.folder.rpartition("/")[2]
    digits = re.match(r"\d+", folder_name)
    return int(digits.group()) if digits else 0


def _folder_name(number: int, job: Job) -> str:
    """Name a job's folder by its number, agent and seed, as in `cells/0007-ppo-2`."""
    safe_name = re.sub(r"[^A-Za-z0-9]+", "-", job.agent.name)
    short_name = safe_name[-_MAX_NAME_LENGTH:].strip("-")
    folder = f"{JOBS_FOLDER}/{number:04}-{short_name}"
    return folder if job.seed is None else f"{folder}-{job.seed}"


def _check_evaluation(stored: Manifest, plan: Plan) -> None:
    """Check that the plan evaluates agents with the same settings as the stored jobs."""
    planned = empty_manifest(plan)
    for setting in ("evaluation", "allow_infeasible"):
        if getattr(stored, setting) != getattr(planned, setting):
            raise DifferentSweepError(f"see {setting!r} in its {MANIFEST}")


def _merged(stored: dict[Any, Any], planned: dict[Any, Any]) -> list[Any]:
    """Merge two dicts of entries into a list. If both have a key, the stored entry is used.

    A plan that repeats every stored key decides the order of the list. Any other plan only
    appends its new entries to the stored ones.
    """
    plan_has_all = stored.keys() <= planned.keys()
    keys = list(planned) if plan_has_all else list(stored | planned)
    return [stored[key] if key in stored else planned[key] for key in keys]


def _merged_points(stored_points: list[PointEntry], plan: Plan) -> list[PointEntry]:
    """Merge the stored points with the plan's, which must belong to the same grid."""
    stored = {point.key(): point for point in stored_points}
    planned_points = {point_key(job.point.varied): job.point for job in plan.jobs}
    planned = {
        key: PointEntry(varied=point.varied, scenario=point.scenario.described())
        for key, point in planned_points.items()
    }
    shared_keys = [key for key in stored if key in planned]
    for key in shared_keys:
        _check_scenario(stored[key], planned[key].scenario)
    if stored and not shared_keys:
        _check_grid(stored_points[0], plan)
    return _merged(stored, planned)


def _check_grid(stored: PointEntry, plan: Plan) -> None:
    """Check that a plan with only new points belongs to the same grid as the stored point.

    With no point in common to compare, the plan's grid is evaluated at the stored point's varied
    values, and must give the stored scenario.
    """
    if stored.varied.keys() != plan.grid.varied.keys():
        raise DifferentSweepError(f"it varies {', '.join(stored.varied) or 'no field'}")
    try:
        scenario = plan.grid.scenario_at(stored.varied)
    except ValueError as error:
        raise DifferentSweepError(f"its scenarios cannot be made again ({error})") from None
    _check_scenario(stored, scenario.described())


def _check_scenario(stored: PointEntry, fields: dict[str, Any]) -> None:
    for name, value in stored.scenario.items():
        if fields.get(name) != value:
            raise DifferentSweepError(f"its scenario has another {name}")


def _merged_agents(
    stored_agents: list[AgentEntry], plan: Plan, outdated: Collection[Hashable]
) -> list[AgentEntry]:
    """Merge the stored agents with the plan's. Labels and agents must match one to one."""
    stored = {agent.key(): agent for agent in stored_agents}
    planned_agents = [_agent_entry(job.agent) for job in plan.jobs]
    planned = {agent.key(): agent for agent in planned_agents}
    # The stored agents that are still up to date, and that the plan does not list.
    unplanned_agents = [
        agent for key, agent in stored.items() if key not in planned and key not in outdated
    ]
    for key, agent in planned.items():
        if key in stored:
            _check_agent(stored[key], agent)
        else:
            _refuse_duplicate(agent, unplanned_agents)
    return _merged(stored, planned)


def _refuse_duplicate(new_agent: AgentEntry, stored_agents: list[AgentEntry]) -> None:
    """Refuse an agent that the folder already holds under another label."""
    for stored in stored_agents:
        if _differ_only_in_label(stored, new_agent):
            raise DifferentSweepError(f"it has {new_agent.name} under the label {stored.label}")


def _differ_only_in_label(first: AgentEntry, second: AgentEntry) -> bool:
    return (
        first.name == second.name
        and first.part == second.part
        and first.training == second.training
    )


def _check_agent(stored: AgentEntry, planned: AgentEntry) -> None:
    """Check that two entries with the same label have the same name and training settings."""
    # The command line takes an agent as NAME or LABEL=NAME. "New" is an example of a label.
    advice = f"To compare the two, give the new one a label, as in New={planned.name}"
    if stored.name != planned.name:
        raise DifferentSweepError(f"its {stored.label} is {stored.name}. {advice}")
    stored_settings = stored.training or {}
    planned_settings = planned.training or {}
    for setting, value in stored_settings.items():
        if planned_settings.get(setting) != value:
            flag = f"no --{setting}" if value is None else f"--{setting} {value}"
            raise DifferentSweepError(f"its {stored.label} was trained with {flag}. {advice}")
