"""`sweep.json`, the list of a folder's jobs, and how a later command adds to it."""

import json
import re
from collections.abc import Collection, Hashable, Iterable
from dataclasses import asdict
from typing import Any, Self

from pydantic import BaseModel, model_validator

from lsched_gym.errors import InputError
from lsched_gym.migrations import FORMAT_VERSION

from .plan import AgentSpec, Job, Plan

MANIFEST = "sweep.json"
JOBS_FOLDER = "cells"


class PointEntry(BaseModel):
    varied: dict[str, Any]
    scenario: dict[str, Any]

    def key(self) -> str:
        return point_key(self.varied)


class AgentEntry(BaseModel):
    name: str
    label: str
    part: str | None
    training: dict[str, Any] | None

    def key(self) -> Hashable:
        return self.part, self.label


class JobEntry(BaseModel):
    folder: str
    point: int  # its place among the points
    agent: int  # and among the agents
    seed: int | None


class Manifest(BaseModel):
    format_version: int = FORMAT_VERSION
    evaluation: dict[str, Any]
    allow_infeasible: bool
    points: list[PointEntry] = []
    agents: list[AgentEntry] = []
    jobs: list[JobEntry] = []

    @model_validator(mode="after")
    def _check_jobs(self) -> Self:
        for job in self.jobs:
            has_point = job.point in range(len(self.points))
            has_agent = job.agent in range(len(self.agents))
            if not (has_point and has_agent):
                raise InputError(f"the job {job.folder} has no point or no agent")
            # A failed job's folder is deleted when the job runs again.
            if not re.fullmatch(rf"([\w-]+/)?{JOBS_FOLDER}/[\w-]+", job.folder):
                raise InputError(f"{job.folder} is not a job's folder")
        return self

    def key_of(self, job: JobEntry) -> Hashable:
        return self.points[job.point].key(), self.agents[job.agent].key(), job.seed


class DifferentSweepError(InputError):
    """A plan's results could not stand beside those that a folder holds."""


def job_key(job: Job) -> Hashable:
    """What `Manifest.key_of` gives for this job's entry."""
    return point_key(job.point.varied), _agent_entry(job.agent).key(), job.seed


def point_key(varied: dict[str, Any]) -> str:
    """The same for 1 and 1.0, and whatever the order of the fields."""
    as_floats = json.loads(json.dumps(varied), parse_int=float)
    return json.dumps(as_floats, sort_keys=True)


def _agent_entry(agent: AgentSpec) -> AgentEntry:
    training = asdict(agent.method) if agent.method else None
    return AgentEntry(name=agent.name, label=agent.label, part=agent.part, training=training)


def empty_manifest(plan: Plan) -> Manifest:
    return Manifest(evaluation=asdict(plan.evaluation), allow_infeasible=plan.allow_infeasible)


def grown(
    stored: Manifest, plan: Plan, dropped: Iterable[JobEntry], outdated: Collection[Hashable]
) -> Manifest:
    """The stored jobs and the plan's, by point, then agent, then seed.

    Args:
        stored: What the folder has so far.
        plan: The jobs that a command asks for.
        dropped: Stored jobs to leave out.
        outdated: The keys of stored agents that have changed since, and so may get a new label.

    Raises:
        DifferentSweepError: If the plan would measure a stored point or agent in another way.
    """
    _check_protocol(stored, plan)
    dropped_folders = {job.folder for job in dropped}
    kept_jobs = [job for job in stored.jobs if job.folder not in dropped_folders]
    points = _merged_points([stored.points[job.point] for job in kept_jobs], plan)
    agents = _merged_agents([stored.agents[job.agent] for job in kept_jobs], plan, outdated)

    folders: dict[Any, str] = {stored.key_of(job): job.folder for job in kept_jobs}
    number = 1 + max((_number_of(job) for job in stored.jobs), default=-1)
    for job in plan.jobs:
        if job_key(job) not in folders:
            folders[job_key(job)] = _folder_name(number, job)
            number += 1

    point_places = {point.key(): place for place, point in enumerate(points)}
    agent_places = {agent.key(): place for place, agent in enumerate(agents)}
    jobs = [
        JobEntry(folder=folder, point=point_places[point], agent=agent_places[agent], seed=seed)
        for (point, agent, seed), folder in folders.items()
    ]
    jobs.sort(key=lambda job: (job.point, job.agent, job.seed or 0))
    return stored.model_copy(update={"points": points, "agents": agents, "jobs": jobs})


def _number_of(job: JobEntry) -> int:
    digits = re.match(r"\d+", job.folder.rpartition("/")[2])
    return int(digits[0]) if digits else 0


def _folder_name(number: int, job: Job) -> str:
    agent = re.sub(r"[^A-Za-z0-9]+", "-", job.agent.name)[-40:].strip("-")
    name = f"{JOBS_FOLDER}/{number:04}-{agent}"
    return name if job.seed is None else f"{name}-{job.seed}"


def _check_protocol(stored: Manifest, plan: Plan) -> None:
    planned = empty_manifest(plan)
    for setting in ("evaluation", "allow_infeasible"):
        if getattr(stored, setting) != getattr(planned, setting):
            raise DifferentSweepError(f"see {setting!r} in its {MANIFEST}")


def _merged(stored: dict[Any, Any], planned: dict[Any, Any]) -> list[Any]:
    """Entries by their keys, in the plan's order if it has them all. A stored one is kept."""
    order = planned if stored.keys() <= planned.keys() else stored | planned
    return [stored.get(key) or planned[key] for key in order]


def _merged_points(stored_points: list[PointEntry], plan: Plan) -> list[PointEntry]:
    stored = {point.key(): point for point in stored_points}
    grid_points = {point_key(job.point.varied): job.point for job in plan.jobs}
    planned = {
        key: PointEntry(varied=point.varied, scenario=point.scenario.described())
        for key, point in grid_points.items()
    }
    shared_keys = [key for key in stored if key in planned]
    for key in shared_keys:
        _check_scenario(stored[key], planned[key].scenario)
    if stored and not shared_keys:
        _check_grid(stored_points[0], plan)
    return _merged(stored, planned)


def _check_grid(stored: PointEntry, plan: Plan) -> None:
    """A plan with only new values must still make the stored scenario from the stored ones."""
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
    stored = {agent.key(): agent for agent in stored_agents}
    planned = {entry.key(): entry for entry in (_agent_entry(job.agent) for job in plan.jobs)}
    for key, agent in planned.items():
        if key in stored:
            _check_agent(stored[key], agent)
            continue
        for other in stored.values():
            is_same = (other.name, other.part, other.training) == (
                agent.name,
                agent.part,
                agent.training,
            )
            if is_same and other.key() not in planned and other.key() not in outdated:
                raise DifferentSweepError(f"it has {agent.name} under the label {other.label}")
    return _merged(stored, planned)


def _check_agent(stored: AgentEntry, planned: AgentEntry) -> None:
    """A label stands for one agent, trained in one way."""
    advice = f"To compare the two, give the new one a label, as in New={planned.name}"
    if stored.name != planned.name:
        raise DifferentSweepError(f"its {stored.label} is {stored.name}. {advice}")
    for setting, value in (stored.training or {}).items():
        if (planned.training or {}).get(setting) != value:
            flag = f"no --{setting}" if value is None else f"--{setting} {value}"
            raise DifferentSweepError(f"its {stored.label} was trained with {flag}. {advice}")
