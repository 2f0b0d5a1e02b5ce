"""Expanding scenarios × agents × seeds into a plan, the list of jobs that a command runs.

A `Grid` describes the scenarios, and each of them is a *point*. A *job* is one agent at one point.
A *learner* is an agent that is trained first, and has one job per training seed.

A plan holds everything that a worker process needs, including the contents of the agents' files. It
also holds hashes (*digests*) of the source code of custom modules, so that edits are detected.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cache
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

from lsched_gym.core.scenario import BaseScenario, all_fields, as_scenario, listed
from lsched_gym.errors import InputValueError
from lsched_gym.support.parts import Imported, innermost
from lsched_gym.support.text import quoted
from lsched_gym.support.validation import check_choice, checked_integer

from ..model_files import CONFIG
from ..recipe import ALGORITHMS, CUSTOM_LEARNER_PREFIX, Method, Recipe, is_learner
from .loading import (
    agent_files,
    agent_sources,
    check_baseline,
    is_baseline,
    is_model,
    split_setting,
    statistics_file,
)
from .measuring import EvaluationSize
from .sources import RESULTS_EDITION, Digests, module_digests

MAX_JOBS = 100_000


class GridPoint(NamedTuple):
    """One scenario of a grid."""

    varied: dict[str, Any]  # the values of the varied fields
    scenario: BaseScenario
    # For each custom class in the scenario, such as a channel, the digests of its modules.
    sources: dict[str, Digests]

    def all_sources(self) -> Digests:
        """Return the digests of all custom modules that the scenario needs."""
        digests: Digests = {}
        for class_digests in self.sources.values():
            digests |= class_digests
        return digests


@dataclass(frozen=True)
class Grid:
    """A scenario, and the values that some of its fields take in turn."""

    source: str | BaseScenario  # a preset, a file or a scenario to start from
    changes: Mapping[str, Any] = field(default_factory=dict)  # the same at every point
    varied: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # each field's values
    is_default_scenario: bool = False  # True if the command line did not choose `source`

    def scenario_at(self, varied: Mapping[str, Any]) -> BaseScenario:
        """Build the scenario for these varied values. A varied `scenario` replaces `source`."""
        fields = {**self.changes, **varied}
        source = str(fields.pop("scenario")) if "scenario" in fields else self.source
        return as_scenario(source, **fields)

    def size(self) -> int:
        return prod(len(values) for values in self.varied.values())

    def points(self) -> list[GridPoint]:
        """Make a point for every combination of the varied values."""
        self._check()
        points = []
        seen_traces: dict[Any, Any] = {}
        digests_of = cache(module_digests)
        for combination in product(*self.varied.values()):
            varied = dict(zip(self.varied, combination, strict=True))
            scenario = _sharing_traces(self.scenario_at(varied), seen_traces)
            sources = {reference: digests_of(reference) for reference in _references_in(scenario)}
            points.append(GridPoint(varied, scenario, sources))
        return points

    def _check(self) -> None:
        """Refuse unknown fields, fields both varied and set, duplicates or too many points."""
        for name, values in self.varied.items():
            outer_name = name.partition(".")[0]  # "link" for "link.report_delay"
            check_choice("field to vary", outer_name, ["scenario", *all_fields()])
            if name in self.changes:
                raise InputValueError(f"{name} is both varied and set by its own flag")
            require_distinct(name, values)
        check_job_count(self.size())


def _references_in(scenario: BaseScenario) -> list[str]:
    """Return the `module:attribute` of each custom class in the scenario, such as a channel."""
    references = []
    for name in scenario.parts:  # the fields that hold components, such as "channel"
        components = listed(getattr(scenario, name))  # one for all users, or one per user
        for component in components:
            unwrapped = innermost(component)  # a built-in component may wrap another one
            if isinstance(unwrapped, Imported):  # an instance of a custom class
                references.append(unwrapped.kind)
    return references


def _sharing_traces(scenario: BaseScenario, seen_traces: dict[Any, Any]) -> BaseScenario:
    """Make equal traces (recorded channels or traffic) one object, so a plan stores each once.

    `seen_traces` maps each trace seen at earlier points to its shared copy. New traces are added.
    """
    shared = {}
    for name in scenario.parts:
        component = getattr(scenario, name)
        is_trace = hasattr(component, "recorded")
        if is_trace:
            shared[name] = seen_traces.setdefault(component, component)
    return scenario.replace(**shared) if shared else scenario


def require_distinct(name: str, values: Sequence[Any]) -> None:
    """Refuse an empty list of values, or one that has a value twice."""
    # Lists and dicts cannot be hashed, so they are compared as text.
    keys = [repr(value) if isinstance(value, list | dict) else value for value in values]
    if not values or len(set(keys)) < len(values):
        raise InputValueError(
            f"{name} needs one or more values, all different; got {quoted(values)}"
        )


def check_job_count(n_jobs: int) -> None:
    if n_jobs > MAX_JOBS:
        raise InputValueError(f"the sweep has {n_jobs:,} jobs; the limit is {MAX_JOBS:,}")


@dataclass(frozen=True)
class AgentSpec:
    """An agent as a command names it, with what a worker needs to load or train it."""

    label: str  # what tables call it
    name: str  # what it is loaded by, such as "edf" or "mine.py:Slack"
    method: Method | None = None  # how it is trained; None if it is only evaluated
    seeds: Sequence[int | None] = (None,)  # the training seeds; (None,) if it is not trained
    files: Mapping[Path, bytes] = field(default_factory=dict)  # contents by path, main file first
    normalize: Path | None = None  # the path in `files` of a model's VecNormalize statistics
    part: str | None = None  # the section of `lsched suite` that runs it, such as "baselines"
    sources: Digests = field(default_factory=dict)  # of custom modules or pretrained weights

    def recipe(self, seed: int) -> Recipe:
        """Return the settings of one training run.

        A custom training function gets PPO's recipe, which supplies its default number of steps.
        """
        assert self.method is not None
        algo: Any = self.name if self.name in ALGORITHMS else "ppo"
        return Recipe(**asdict(self.method), algo=algo, seed=seed)

    def digest(self) -> str | None:
        """Return the SHA-256 of the files that decide how the agent acts, if it has any.

        A training run's `CONFIG` file, config.json, does not count as one of them.
        """
        contents = [content for path, content in self.files.items() if path.name != CONFIG]
        return hashlib.sha256(b"".join(contents)).hexdigest() if contents else None


def evaluated_agent(
    label: str, name: str, normalize: Path | None = None, part: str | None = None
) -> AgentSpec:
    """Describe an agent that needs no training, and read its files.

    Raises:
        ValueError: If the name is not a valid agent, or its file is missing.
    """
    paths = agent_files(name)
    if not is_model(name):
        files = _read_all(paths)
        return AgentSpec(label, name, files=files, part=part, sources=agent_sources(name))
    # Include the run's config.json, which may be needed to transfer the model to a scenario with
    # another number of users.
    model_path = paths[0]
    config = model_path.with_name(CONFIG)
    if config.is_file():
        paths.append(config)
    normalize = normalize or statistics_file(name)
    if normalize:
        paths.append(normalize)
    return AgentSpec(label, name, files=_read_all(paths), normalize=normalize, part=part)


def agent_specs(
    names: Mapping[str, str], method: Method, seeds: range, part: str | None = None
) -> list[AgentSpec]:
    """Describe the agents in `names`, which maps labels to names. Learners get all the `seeds`."""
    agents = []
    for label, name in names.items():
        plain_name = name.removeprefix(CUSTOM_LEARNER_PREFIX)
        # This raises an error for an unknown name, so it is called even for an agent that is not a
        # learner. The built-in `ALGORITHMS` count as known names.
        paths = agent_files(plain_name, learners=ALGORITHMS)
        if is_learner(name):
            files = _read_all(paths)
            sources = agent_sources(name)
            agent = AgentSpec(label, name, method, seeds, files, part=part, sources=sources)
            agent.recipe(seeds[-1]).check()  # if the largest seed is in range, all are
        else:
            agent = evaluated_agent(label, name, part=part)
        agents.append(agent)
    return agents


def training_seeds(n_seeds: int, first_seed: int) -> range:
    """Check `--seeds` and `--first-seed`, and return the seeds of the training runs."""
    checked_integer("--seeds", n_seeds, 1)
    checked_integer("--first-seed", first_seed, 0)
    return range(first_seed, first_seed + n_seeds)


def _read_all(paths: Sequence[Path]) -> dict[Path, bytes]:
    return {path: path.read_bytes() for path in paths}


def check_agent(agent: AgentSpec, scenario: BaseScenario) -> None:
    """Refuse an agent that cannot play or be trained on the scenario's system model."""
    if agent.name in ALGORITHMS:
        recipe = agent.recipe(seed=0)  # the seed does not affect these checks
        recipe.env_id(scenario)  # called only to raise an error for an unsupported --env
        # --drops trains on several random placements of the users, which not every scenario has.
        recipe.check_drops(scenario)
    elif is_baseline(agent.name):
        plain_name, _ = split_setting(agent.name)  # "edf" for "edf@0.03"
        check_baseline(plain_name, scenario)


class Job(NamedTuple):
    """One agent on one scenario."""

    point: GridPoint
    agent: AgentSpec
    seed: int | None  # the training seed; None for an agent that is only evaluated


def jobs_of(points: Sequence[GridPoint], agents: Sequence[AgentSpec]) -> list[Job]:
    """Make a job for each point, agent and training seed."""
    check_job_count(len(points) * _jobs_per_point(agents))
    jobs = []
    for point, agent in product(points, agents):
        jobs += [Job(point, agent, seed) for seed in agent.seeds]
    return jobs


def _jobs_per_point(agents: Sequence[AgentSpec]) -> int:
    return sum(len(agent.seeds) for agent in agents)


@dataclass(frozen=True)
class Plan:
    """A command's jobs, and how their agents are measured. It is pickled and sent to workers."""

    grid: Grid
    jobs: list[Job]
    evaluation: EvaluationSize
    allow_infeasible: bool = False
    home: Path = field(default_factory=Path.cwd)  # where `module:attribute` agents are found
    # A version number that goes up whenever a release changes results. A worker with another number
    # refuses the jobs. `default_factory` keeps the default off the class, where an old pickled plan
    # that lacks this field would inherit it and pass as current.
    edition: int = field(default_factory=lambda: RESULTS_EDITION)


def make_plan(
    grid: Grid,
    agents: Sequence[AgentSpec],
    evaluation: EvaluationSize,
    allow_infeasible: bool = False,
) -> Plan:
    """Plan a job for every agent at every point, and run the checks that need no simulation."""
    evaluation.check()
    check_job_count(grid.size() * _jobs_per_point(agents))
    points = grid.points()
    # The agents are checked on one scenario of each system model (the paper's, or OFDMA).
    scenario_of_each_model = {point.scenario.model: point.scenario for point in points}
    for scenario, agent in product(scenario_of_each_model.values(), agents):
        check_agent(agent, scenario)
    return Plan(grid, jobs_of(points, agents), evaluation, allow_infeasible)
