"""Running one job on a worker: load or train its agent, then evaluate it.

A *job* is one agent on one scenario (a *point* of a sweep), and a *plan* lists a command's jobs. A
*learner* is an agent that is trained first, with the settings in its *recipe*. The *bound* is the
highest throughput that any policy can reach, and is needed for the score.

A worker need not share a disk with the command: an agent's code or model travels as bytes in
`AgentSpec.files`, and the job's output in `Outcome.files`. In function names, "here" means on the
worker's machine.
"""

import io
import pickle
import re
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lsched_gym.core.bounds import bound_of
from lsched_gym.core.scenario import BaseScenario
from lsched_gym.errors import InputTypeError, InputValueError, UserError
from lsched_gym.evaluation.rollout import Rollout
from lsched_gym.support.importing import import_attribute, import_source, local_copy
from lsched_gym.support.validation import checked_integer

from ..recipe import CUSTOM_LEARNER_PREFIX
from . import run_folder
from .files import library_versions
from .keeping import keep_agent
from .loading import code_reference, load_agent, split_setting
from .measuring import CurvePoint, curve_point
from .plan import AgentSpec, Job, Plan
from .rows import FAILED, JobRecord, scenario_record
from .sources import RESULTS_EDITION, check_modules_here
from .training import train

# The key in `Outcome.files` of the pickled bound that `find_bound` returns.
BOUND = "bound"
# The key in `Outcome.files` of the history of the queue lengths.
QUEUES = "queues.npy"
# Jobs in one process must not overlap, because Stable-Baselines3 seeds global random generators.
_one_at_a_time = threading.Lock()


class Outcome(NamedTuple):
    """What a worker sends back for one piece of work."""

    record: JobRecord
    files: dict[str, bytes]  # for the job's folder
    warnings: tuple[str, ...] = ()  # for the command to show


Work = Callable[..., Outcome]  # it takes a plan, one of its jobs, and any further arguments


def describe_failure(error: BaseException) -> str:
    """Return an error's message, prefixed with its class name unless it is self-explanatory."""
    is_plain_refusal = type(error) in (ValueError, TypeError)  # such as a custom agent may raise
    is_explained = is_plain_refusal or isinstance(error, UserError | ModuleNotFoundError)
    return str(error) if is_explained else f"{type(error).__name__}: {error}"


def failure(message: str) -> Outcome:
    """Make the outcome of a job that failed with this message."""
    # Remove memory addresses, which would make the results differ from run to run.
    error = re.sub(r" at 0x[0-9a-fA-F]+", "", message)
    return Outcome({"status": FAILED, "error": error}, {})


def attempt(work: Work, plan: Plan, index: int, *arguments: Any) -> Outcome:
    """Call `work` for the plan's job at `index`, and turn any error into a failed outcome."""
    # What an agent prints must not spoil a command's output.
    with (
        _one_at_a_time,
        redirect_stdout(sys.stderr),
        warnings.catch_warnings(record=True) as raised_warnings,
    ):
        try:
            outcome = work(plan, plan.jobs[index], *arguments)
        except (Exception, SystemExit) as error:  # a custom agent may raise anything
            outcome = failure(describe_failure(error))
    # `dict.fromkeys` removes duplicates and keeps the order.
    messages = dict.fromkeys(str(warning.message) for warning in raised_warnings)
    return outcome._replace(warnings=tuple(messages))


def find_bound(plan: Plan, job: Job) -> Outcome:
    """Solve for the bound of a job's scenario, and return it pickled in the outcome's files.

    `plan` is unused, but is part of the signature of every `Work` function.
    """
    return Outcome({}, {BOUND: pickle.dumps(bound_of(job.point.scenario))})


def run_job(plan: Plan, job: Job, pickled_bound: bytes | None = None) -> Outcome:
    """Load or train the job's agent, and evaluate it. Without `pickled_bound`, find the bound."""
    _check_code_here(plan, job)
    scenario = job.point.scenario
    if pickled_bound:
        _cache_bound(scenario, pickled_bound)
    # Take the bound from the cache, or else solve for it. None if there is none, or none is wanted.
    bound = plan.evaluation.optimum(scenario)
    record = scenario_record(scenario, bound) | {"versions": library_versions()}
    if bound and not bound.feasible and not plan.allow_infeasible:
        return Outcome({"status": "infeasible", "error": bound.reason} | record, {})

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        agent = _agent_of(plan, job, folder)
        try:
            result, rollout = plan.evaluation.measure(job.agent.label, agent, scenario)
        except (Exception, SystemExit) as error:
            # Training may have taken hours, so its files are returned even if evaluation fails.
            outcome = failure(describe_failure(error))
            return outcome._replace(files=_files_in(folder))
        if job.seed is not None:  # only a learner's job has a seed
            run_folder.write_results(folder, {job.agent.name: result})
        files = _files_in(folder)
    files[QUEUES] = _queue_history(rollout)
    return Outcome({"status": result.status, "result": asdict(result)} | record, files)


def _cache_bound(scenario: BaseScenario, pickled_bound: bytes) -> None:
    """Put a bound that was solved elsewhere into the cache of `bound_of`, to save solving it."""
    bound_of(scenario, solved=pickle.loads(pickled_bound))


def _files_in(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def _check_code_here(plan: Plan, job: Job) -> None:
    """Refuse to run if this worker's code differs from the code that the plan was made with."""
    if plan.edition != RESULTS_EDITION:
        raise InputValueError(
            "the worker has another release of lsched-gym; install the same on all"
        )
    # `sources` maps each `module:attribute` that the scenario uses to the hashes of its modules.
    for scenario_reference, hashes in job.point.sources.items():
        check_modules_here(scenario_reference, hashes)
    agent_reference = code_reference(job.agent.name)  # None unless the agent is custom code
    if agent_reference:
        check_modules_here(agent_reference, job.agent.sources)


def _agent_of(plan: Plan, job: Job, folder: Path) -> Any:
    """Return the agent to evaluate. A learner is trained first, and leaves files in `folder`."""
    scenario = job.point.scenario
    if job.seed is None:  # not a learner
        name = _name_here(plan, job.agent)
        statistics = _statistics_here(job.agent)
        # A user who named no scenario may have forgotten to. So `load_agent` then refuses a model
        # imported from Python code, unless it is known to have been trained on the default one.
        return load_agent(name, scenario, statistics, plan.grid.is_default_scenario)
    recipe = job.agent.recipe(job.seed).suited_to(scenario)
    config = run_folder.Config(scenario, recipe, plan.evaluation)
    if job.agent.name.startswith(CUSTOM_LEARNER_PREFIX):
        name = _name_here(plan, job.agent)
        agent = _run_custom_learner(import_attribute(name), config, folder)
        _save_custom_agent(agent, name, folder, is_learner_in_file=bool(job.agent.files))
        return agent
    recipe.require_libraries()
    return train(config, folder)


def _name_here(plan: Plan, agent: AgentSpec) -> str:
    """Return a name that loads the agent on this machine, making local copies of its files."""
    if not agent.files:
        # A `module:attribute` agent may be in `plan.home`, the command's working directory.
        if str(plan.home) not in sys.path:
            sys.path.append(str(plan.home))
        return agent.name.removeprefix(CUSTOM_LEARNER_PREFIX)
    path = local_copy(agent.files)
    # Replace only the path in a name such as "mine.py:Slack" or "model.zip@3db". The text after
    # an @ is the agent's setting, such as an SNR back-off.
    if path.suffix == ".py":
        attribute_and_setting = agent.name.rsplit(":", 1)[1]
        return f"{path}:{attribute_and_setting}"
    _, setting = split_setting(agent.name)
    return f"{path}@{setting}" if setting else str(path)


def _statistics_here(agent: AgentSpec) -> Path | None:
    """Return a local path of the model's `VecNormalize` statistics, or None if it has none."""
    original_path = agent.normalize
    if original_path is None:
        return None
    return local_copy({original_path: agent.files[original_path]})


def _run_custom_learner(
    learner: Callable[..., Any], config: run_folder.Config, folder: Path
) -> Any:
    """Call a custom `train(scenario, seed, steps, report)`, and save its learning curve."""
    scenario, recipe, evaluation = config
    curve: list[CurvePoint] = []
    has_bound = evaluation.optimum(scenario) is not None

    def report(step: int, agent: Any) -> None:
        last_step = curve[-1].steps if curve else 0
        step = checked_integer("report's step", step, least=last_step)
        curve.append(curve_point(agent, scenario, step, is_scored=has_bound))

    agent = learner(scenario, recipe.seed, recipe.total_steps, report)
    if agent is None:
        raise InputTypeError("train(scenario, seed, steps, report) must return the agent; got None")
    run_folder.write_curve(folder, curve)
    return agent


def _save_custom_agent(
    agent: Any, learner_name: str, folder: Path, is_learner_in_file: bool
) -> None:
    """Save the agent that a custom learner returned, so that another process can load it.

    A learner given as a file, such as "mine.py:train", has a module that other processes cannot
    import by name. That module's classes and functions are therefore pickled with the agent.
    """
    module_to_pickle = None
    if is_learner_in_file:
        learner_path, _, _ = learner_name.rpartition(":")
        module_to_pickle = import_source(learner_path)
    keep_agent(agent, module_to_pickle, folder)


def _queue_history(rollout: Rollout) -> bytes:
    """Return the content of `queues.npy`, an array of shape (1 + kinds of queue, times).

    The first row holds the slot numbers. The other rows hold the real-time users' virtual queues,
    the non-real-time users' backlogs and the power budget's virtual queue, each averaged over users
    and runs. (A virtual queue accumulates the violation of a constraint.) A kind of queue that the
    scenario does not have is NaN.
    """
    n_kinds = len(rollout.queues)
    history = np.full((1 + n_kinds, len(rollout.times)), np.nan, np.float32)
    history[0] = rollout.times
    for row, queues in enumerate(rollout.queues, 1):
        if queues.size:  # (times, runs, queues of this kind)
            history[row] = queues.mean(axis=(1, 2))
    file = io.BytesIO()
    np.save(file, history)
    return file.getvalue()
