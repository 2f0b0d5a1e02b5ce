"""What a sweep consists of. A plan holds all that a worker needs, files included."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from lsched_gym.channels import Trace
from lsched_gym.core.scenario import BaseScenario, all_fields, as_scenario, listed
from lsched_gym.support.text import quoted
from lsched_gym.support.validation import check_choice, whole_number

from ..model_files import CONFIG
from ..recipe import ALGORITHMS, OWN_LEARNER, Method, Recipe, drops_of, is_learner
from .loading import agent_files, check_baseline, is_baseline, is_model, without_setting
from .measuring import EvaluationSize
from .study import job_name, runs_of

MAX_JOBS = 100_000


class GridPoint(NamedTuple):
    values: dict[str, Any]  # of the varied fields
    scenario: BaseScenario


class Job(NamedTuple):
    name: str  # of its folder
    point: GridPoint
    agent: str
    seed: int | None  # of training; None for an agent that is only evaluated


@dataclass(frozen=True)
class Plan:
    points: list[GridPoint]
    agents: list[str]
    seeds: int
    method: Method
    evaluation: EvaluationSize
    files: dict[str, dict[Path, bytes]]  # for each agent that is read from disk
    home: Path  # where the sweep was started, for `module:attribute` agents
    first_seed: int = 0
    labels: dict[str, str] = field(default_factory=dict)  # of the agents that were given one
    allow_infeasible: bool = False

    @cached_property
    def _runs(self) -> list[tuple[str, int | None]]:
        return runs_of(self.agents, self.seeds, self.first_seed)

    def job(self, index: int) -> Job:
        place, run = divmod(index, len(self._runs))
        agent, seed = self._runs[run]
        return Job(job_name(index, agent, seed), self.points[place], agent, seed)

    def jobs(self) -> list[Job]:
        return [self.job(index) for index in range(len(self.points) * len(self._runs))]

    def recipe(self, algo: Any, seed: int) -> Recipe:
        return Recipe(**asdict(self.method), algo=algo, seed=seed)

    def agent_digest(self, agent: str, n_files: int | None = None) -> str | None:
        files = self.files[agent]
        contents = [files[path] for path in files if path.name != CONFIG][:n_files]
        return hashlib.sha256(b"".join(contents)).hexdigest() if contents else None

    def as_in_format_1(self) -> "Plan":
        return replace(self, method=self.method.as_in_format_1())

    def identity(self) -> dict[str, Any]:
        """What makes two sweeps the same, as JSON values."""
        is_trained = any(map(is_learner, self.agents))
        training = asdict(self.method) | {"seeds": self.seeds, "first_seed": self.first_seed}
        identity = {
            "varied": [point.values for point in self.points],
            "scenarios": [_described(point.scenario) for point in self.points],
            "agents": self.agents,
            "labels": self.labels,
            "training": training if is_trained else None,
            "evaluation": asdict(self.evaluation),
            "allow_infeasible": self.allow_infeasible,
        }
        return dict(json.loads(json.dumps(identity)))


def _described(scenario: BaseScenario) -> dict[str, Any]:
    """A trace counts by its content, wherever its files lie; a user's class by its code too."""
    fields = scenario.with_recordings(lambda field, recorded: recorded.identity)
    for name in scenario.parts:
        for part, spec in zip(listed(getattr(scenario, name)), listed(fields[name]), strict=True):
            if code := getattr(part, "code", None):
                spec["file_sha256"] = hashlib.sha256(code).hexdigest()
    return fields


def _points(
    source: str | BaseScenario, changes: Mapping[str, Any], varied: Mapping[str, list[Any]]
) -> list[GridPoint]:
    points, channels = [], dict[Trace, Trace]()
    for combination in product(*varied.values()):
        values = dict(zip(varied, combination, strict=True))
        fields = {**changes, **values}
        base = str(fields.pop("scenario")) if "scenario" in fields else source
        scenario = as_scenario(base, **fields)
        trace = getattr(scenario, "channel", None)
        if isinstance(trace, Trace):  # one copy for all points
            scenario = scenario.replace(channel=channels.setdefault(trace, trace))
        points.append(GridPoint(values, scenario))
    return points


def _files_of(agent: str) -> dict[Path, bytes]:
    """A model's run config goes with it, as a transfer to another size may need it."""
    paths = agent_files(agent.removeprefix(OWN_LEARNER), ALGORITHMS)
    if paths and is_model(agent) and (config := paths[0].with_name(CONFIG)).is_file():
        paths.append(config)
    return {path: path.read_bytes() for path in paths}


def make_plan(
    source: str | BaseScenario,
    changes: Mapping[str, Any],
    varied: Mapping[str, list[Any]],
    by_label: Mapping[str, str],
    seeds: int,
    method: Method,
    evaluation: EvaluationSize,
    first_seed: int = 0,
    allow_infeasible: bool = False,
) -> Plan:
    """Check everything that can be checked before any work is done."""
    evaluation.check()
    agents, labels = list(by_label.values()), {v: k for k, v in by_label.items() if k != v}
    whole_number("--seeds", seeds, 1)
    whole_number("--first-seed", first_seed, 0)
    n_jobs = sum(seeds if is_learner(agent) else 1 for agent in agents)
    for name, values in varied.items():
        check_choice("field to vary", name.partition(".")[0], ["scenario", *all_fields()])
        if name in changes:
            raise ValueError(f"{name} is both varied and set by its own flag")
        n_jobs *= len(values)
    if n_jobs > MAX_JOBS:
        raise ValueError(f"the sweep has {n_jobs:,} jobs; the limit is {MAX_JOBS:,}")
    for name, values in {"--agents": agents, **varied}.items():
        distinct = {repr(each) if isinstance(each, list | dict) else each for each in values}
        if not values or len(distinct) < len(values):
            raise ValueError(
                f"{name} needs one or more values, all different; got {quoted(values)}"
            )

    if any(agent.startswith(OWN_LEARNER) for agent in agents):
        Recipe(steps=method.steps, seed=first_seed + seeds - 1).check()
    files = {agent: _files_of(agent) for agent in agents}
    points = _points(source, changes, varied)
    for scenario in {point.scenario.model: point.scenario for point in points}.values():
        for agent in filter(is_baseline, agents):
            check_baseline(without_setting(agent)[0], scenario)
    rest = files, Path.cwd(), first_seed, labels, allow_infeasible
    plan = Plan(points, agents, seeds, method, evaluation, *rest)
    for algo in set(agents) & set(ALGORITHMS):
        recipe = plan.recipe(algo, first_seed + seeds - 1)
        recipe.check()
        for point in {point.scenario.model: point for point in points}.values():
            recipe.env_id(point.scenario)  # it refuses an environment of another model
        if recipe.drops:
            drops_of(points[0].scenario, [0])  # it refuses a scenario that has no drops
    return plan
