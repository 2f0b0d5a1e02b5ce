"""Running a folder's unfinished jobs in this process, in local processes or on a Dask cluster.

A *job* evaluates one agent on one scenario, after training it if necessary. Scoring it needs the
scenario's *bound*, the highest throughput that any policy can reach. A bound is expensive to solve
for, so jobs are grouped by bound, and each bound is solved once and sent to its jobs.

Both steps go through a `workers.Runner`, called `run` here, as `run(find_bound, tasks)` and
`run(run_job, tasks)`. `tasks` is a dict {job index: extra arguments}. The runner calls the given
function for each of those jobs, wherever the workers are, and yields (job index, outcome) pairs.
"""

import pickle
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from lsched_gym.core.model import Model, model_of
from lsched_gym.support.progress import progress_bar
from lsched_gym.support.validation import require_extra

from ..recipe import ALGORITHMS
from . import workers
from .files import locked_folder
from .folder import JobFolder
from .plan import Plan
from .work import BOUND, find_bound, run_job

# Bounds are held in memory, so they are solved in batches of this size, each followed by its jobs.
_BOUNDS_AT_ONCE = 16
# With many workers, a batch is enlarged to this many bounds per worker.
_BOUNDS_PER_WORKER = 4


class Workforce(NamedTuple):
    """Where the jobs run. With neither `processes` nor `cluster`, they run in this process."""

    processes: int = 0
    cluster: str | None = None  # the address of a Dask scheduler


def finish(folder: JobFolder, workforce: Workforce, log: bool = False) -> None:
    """Run the plan's jobs that are not done, and save each as it arrives.

    Args:
        folder: The plan, and where its jobs are stored.
        workforce: Where the jobs run.
        log: Whether to print progress even where there is no terminal.
    """
    if not folder.pending():
        folder.tidy()  # deletes abandoned jobs
        return
    n_jobs = len(folder.plan.jobs)
    with _runner(folder, workforce) as (run, n_workers), locked_folder(folder.path):
        folder.open()  # writes the manifest, and deletes half-written files
        n_done = n_jobs - len(folder.pending())
        with progress_bar("Jobs", n_jobs, log=log) as show_progress:
            show_progress(n_done)
            for batch in _batches(folder, n_workers):
                tasks = _solve_bounds_for_tasks(folder.plan, batch, run, log)
                for index, outcome in run(run_job, tasks):
                    folder.save(index, outcome)
                    for message in outcome.warnings:
                        warnings.warn(message, stacklevel=1)
                    n_done += 1
                    job_name = folder.subfolder_of(index).name
                    show_progress(n_done, f"{job_name}: {outcome.record['status']}")


@contextmanager
def _runner(folder: JobFolder, workforce: Workforce) -> Iterator[tuple[workers.Runner, int]]:
    """Yield the function that runs tasks on the workforce, and how many it runs at once."""
    plan = folder.plan
    if workforce.cluster:
        require_extra(module="distributed", extra="cluster", purpose="--cluster")
        with workers.connect(workforce.cluster) as client:
            sent_plan = workers.send_once(client, pickle.dumps(plan))
            n_workers = sum(client.nthreads().values())
            yield partial(workers.run_on_cluster, client, sent_plan), n_workers
        return
    _require_learners_libraries(plan)
    if workforce.processes:
        processes = min(workforce.processes, len(folder.pending()))
        yield partial(workers.run_locally, processes, pickle.dumps(plan)), processes
    else:
        yield partial(workers.run_here, plan), 1


def _require_learners_libraries(plan: Plan) -> None:
    """Raise an error before any job runs if a library needed for training is not installed."""
    # Only a job that trains its agent has a seed.
    learners = {job.agent.name: job.agent for job in plan.jobs if job.seed is not None}
    for name, learner in learners.items():
        is_built_in = name in ALGORITHMS
        if is_built_in:
            training_recipe = learner.recipe(seed=0)  # any seed needs the same libraries
            training_recipe.require_libraries()


def _model_of_job(plan: Plan, index: int) -> Model[Any]:
    """Return the system model of a job's scenario."""
    grid_point = plan.jobs[index].point
    return model_of(grid_point.scenario)


def _batches(folder: JobFolder, n_workers: int) -> Iterator[list[list[int]]]:
    """Yield the pending jobs in batches, each of which is a list of groups.

    A group lists the plan indices of the jobs that share one bound.
    """
    by_bound: dict[Hashable, list[int]] = {}
    for index in folder.pending():
        model = _model_of_job(folder.plan, index)
        by_bound.setdefault(model.bound_key(), []).append(index)
    groups = list(by_bound.values())
    batch_size = max(_BOUNDS_AT_ONCE, _BOUNDS_PER_WORKER * n_workers)
    for first in range(0, len(groups), batch_size):
        yield groups[first : first + batch_size]


def _needs_bound(plan: Plan, index: int) -> bool:
    """Whether the plan wants the bound of a job's scenario, and that scenario can have one."""
    model = _model_of_job(plan, index)
    return not plan.evaluation.no_bound and model.why_no_bound() is None


def _solve_bounds_for_tasks(
    plan: Plan, groups: list[list[int]], run: workers.Runner, log: bool
) -> workers.Tasks:
    """Solve each group's bound once, and return `{job index: (pickled bound,)}` for all jobs.

    A job that needs no bound has an empty tuple of arguments.
    """
    tasks: dict[int, tuple[Any, ...]] = {index: () for group in groups for index in group}
    groups_to_solve = [group for group in groups if _needs_bound(plan, group[0])]
    n_bounds = len(groups_to_solve)
    if n_bounds == 0:
        return dict(sorted(tasks.items()))
    if n_bounds == 1:
        # Solve a single bound in this process, which can use all CPU cores and may have it cached.
        run = partial(workers.run_here, plan)
    # The first job of each group finds the bound for all, and needs no extra arguments for that.
    group_by_first_job = {group[0]: group for group in groups_to_solve}
    bound_tasks: workers.Tasks = dict.fromkeys(group_by_first_job, ())
    with progress_bar("Finding the scenarios' bounds", n_bounds, log=log) as show_progress:
        outcomes = run(find_bound, bound_tasks)
        for n_done, (first_job, outcome) in enumerate(outcomes, 1):
            # A worker returns its files as {name: bytes}. The bound is missing if solving failed;
            # each job then tries again and reports the error.
            pickled_bound = outcome.files.get(BOUND)
            for index in group_by_first_job[first_job]:
                tasks[index] = (pickled_bound,)
            show_progress(n_done)
    return dict(sorted(tasks.items()))
