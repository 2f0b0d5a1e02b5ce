"""One job of a sweep, on a worker. It answers with values and bytes, and needs no shared disk."""

import pickle
import re
import sys
import tempfile
import threading
from collections.abc import Callable
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from lsched_gym.core.bounds import bound_of
from lsched_gym.evaluation.result import Result
from lsched_gym.support.importing import import_attribute, local_copy
from lsched_gym.support.progress import hide_progress
from lsched_gym.support.validation import whole_number

from ..recipe import OWN_LEARNER
from ..reports.plots import draw_learning_curve
from . import run_folder
from .comparison import describe_failure
from .files import json_text, library_versions
from .loading import load_agent, without_setting
from .measuring import CurvePoint, curve_point
from .plan import Job, Plan
from .rows import record_of
from .training import train

BOUND = "bound"
# Stable-Baselines3 seeds generators that the whole process shares.
_one_at_a_time = threading.Lock()


class Outcome(NamedTuple):
    record: dict[str, Any]
    files: dict[str, bytes]  # a trained agent's run folder


def failure(message: str) -> Outcome:
    # An object's address would make the results differ from run to run.
    error = re.sub(r" at 0x[0-9a-fA-F]+", "", message)
    return Outcome({"status": "failed", "error": error}, {})


@lru_cache(maxsize=1)  # a worker runs many jobs of one plan
def _unpickled(plan: bytes) -> Plan:
    loaded: Plan = pickle.loads(plan)
    return loaded


def _guarded(
    work: Callable[[Plan, Job], Outcome], pickled_plan: bytes, index: int
) -> tuple[int, Outcome]:
    hide_progress()
    try:
        plan = _unpickled(pickled_plan)
        with _one_at_a_time:
            return index, work(plan, plan.job(index))
    except (Exception, SystemExit) as error:  # a user's agent may raise anything
        return index, failure(describe_failure(error))


def find_bound(pickled_plan: bytes, index: int) -> tuple[int, Outcome]:
    """The outcome's one file is the pickled bound of the job's scenario."""

    def solve(plan: Plan, job: Job) -> Outcome:
        return Outcome({}, {BOUND: pickle.dumps(bound_of(job.point.scenario))})

    return _guarded(solve, pickled_plan, index)


def run_job(pickled_plan: bytes, index: int, bound: bytes | None = None) -> tuple[int, Outcome]:
    """`bound` is what `find_bound` gave. Without it the job finds its own."""

    def run(plan: Plan, job: Job) -> Outcome:
        if bound:
            bound_of(job.point.scenario, pickle.loads(bound))
        return _run(plan, job)

    return _guarded(run, pickled_plan, index)


def _run(plan: Plan, job: Job) -> Outcome:
    best = plan.evaluation.optimum(job.point.scenario)
    record = record_of(job.point.scenario, best) | {"versions": library_versions()}
    if best and not best.feasible and not plan.allow_infeasible:
        return Outcome({"status": "infeasible", "error": best.reason} | record, {})
    files: dict[str, bytes] = {}
    if job.seed is None:
        agent = load_agent(_name_here(plan, job.agent), job.point.scenario)
        result = plan.evaluation.evaluate(job.agent, agent, job.point.scenario)
    else:
        result, files = (_train_own if job.agent.startswith(OWN_LEARNER) else _train)(
            plan, job, job.seed
        )
    return Outcome({"status": result.status, "result": asdict(result)} | record, files)


def _name_here(plan: Plan, agent: str) -> str:
    """The agent's name on this machine, where its files may have to be written first."""
    if not plan.files[agent]:
        if str(plan.home) not in sys.path:
            sys.path.append(str(plan.home))
        return agent.removeprefix(OWN_LEARNER)
    path = local_copy(plan.files[agent])
    # All that follows the file's name stays: an attribute, a setting, or both.
    _, setting = without_setting(agent)
    if path.suffix == ".py":
        return f"{path}:{agent.rsplit(':', 1)[1]}"
    return f"{path}@{setting}" if setting else str(path)


def _train(plan: Plan, job: Job, seed: int) -> tuple[Result, dict[str, bytes]]:
    recipe = plan.recipe(job.agent, seed).suited_to(job.point.scenario)
    config = run_folder.Config(job.point.scenario, recipe, plan.evaluation)
    config.recipe.require_libraries()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        model, curve = train(config, folder)
        draw_learning_curve(folder, config, curve)
        result = plan.evaluation.evaluate(job.agent, model, config.scenario)
        run_folder.write_results(folder, {job.agent: result})
        return result, {path.name: path.read_bytes() for path in folder.iterdir()}


def _train_own(plan: Plan, job: Job, seed: int) -> tuple[Result, dict[str, bytes]]:
    scenario, curve = job.point.scenario, list[CurvePoint]()

    def report(step: int, agent: Any) -> None:
        step = whole_number("report's step", step, curve[-1].steps if curve else 0)
        curve.append(curve_point(agent, scenario, step, is_scored=not plan.evaluation.no_bound))

    steps = plan.recipe("ppo", seed).suited_to(scenario).total_steps
    agent = import_attribute(_name_here(plan, job.agent))(scenario, seed, steps, report)
    if agent is None:
        raise TypeError("train(scenario, seed, steps, report) must return the agent; got None")
    points = json_text([point._asdict() for point in curve]).encode()
    return plan.evaluation.evaluate(job.agent, agent, scenario), {run_folder.CURVE: points}
