"""Running the jobs of a folder that are not done."""

import pickle
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from lsched_gym.core.model import model_of
from lsched_gym.support.progress import progress_bar
from lsched_gym.support.validation import require_extra

from ..recipe import ALGORITHMS
from . import workers
from .files import holding
from .folder import JobFolder
from .plan import Plan
from .work import BOUND, find_bound, run_job

# Bounds are held in memory, so only so many are found before their jobs run.
_BOUNDS_AT_ONCE = 16
_BOUNDS_PER_WORKER = 4  # more are found at once if there are enough workers


class Workforce(NamedTuple):
    """Who runs the jobs. With neither processes nor a cluster, this process does."""

    processes: int = 0
    cluster: str | None = None  # the address of a Dask scheduler


def finish(folder: JobFolder, workforce: Workforce, log: bool = False) -> None:
    """Run the plan's jobs that are not done, and save each as it arrives.

    Args:
        folder: The plan, and where its jobs are stored.
        workforce: Who runs them.
        log: Whether to print progress even where there is no terminal.
    """
    if not folder.pending():
        folder.tidy()
        return
    n_jobs = len(folder.plan.jobs)
    with _runner(folder, workforce) as (run, n_workers), holding(folder.path):
        folder.open()
        n_done = n_jobs - len(folder.pending())
        with progress_bar("Jobs", n_jobs, log=log) as show_progress:
            show_progress(n_done)
            for batch in _batches(folder, n_workers):
                tasks = _tasks_of(folder.plan, batch, run, log)
                for index, outcome in run(run_job, tasks):
                    folder.save(index, outcome)
                    for message in outcome.warnings:
                        warnings.warn(message, stacklevel=1)
                    n_done += 1
                    job_name = folder.home_of(index).name
                    show_progress(n_done, f"{job_name}: {outcome.record['status']}")


@contextmanager
def _runner(folder: JobFolder, workforce: Workforce) -> Iterator[tuple[workers.Runner, int]]:
    """Yield the function that runs tasks on the workforce, and how many it runs at once."""
    plan = folder.plan
    if workforce.cluster:
        require_extra("distributed", "cluster", "--cluster")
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
    """Say at once if this machine lacks a library that one of the plan's algorithms needs."""
    learners = {job.agent.name: job.agent for job in plan.jobs if job.seed is not None}
    for name, learner in learners.items():
        if name in ALGORITHMS:
            learner.recipe(0).require_libraries()


def _batches(folder: JobFolder, n_workers: int) -> Iterator[list[list[int]]]:
    """Yield the pending jobs in batches. A batch is some groups of jobs that each share a bound.

    A group is a list of indices into the plan.
    """
    by_bound: dict[Hashable, list[int]] = {}
    for index in folder.pending():
        model = model_of(folder.plan.jobs[index].point.scenario)
        by_bound.setdefault(model.bound_key(), []).append(index)
    groups = list(by_bound.values())
    batch_size = max(_BOUNDS_AT_ONCE, _BOUNDS_PER_WORKER * n_workers)
    for first in range(0, len(groups), batch_size):
        yield groups[first : first + batch_size]


def _tasks_of(plan: Plan, groups: list[list[int]], run: workers.Runner, log: bool) -> workers.Tasks:
    """Find each group's bound once, and return the jobs' tasks, each with its pickled bound."""
    if plan.evaluation.no_bound:
        indices = [index for group in groups for index in group]
        return dict.fromkeys(sorted(indices), ())
    if len(groups) == 1:
        # This process has all of the cores for a single bound, and may know it already.
        run = partial(workers.run_here, plan)
    # The first job of each group finds the bound for all.
    by_first_job = {group[0]: group for group in groups}
    tasks = {}
    with progress_bar("Finding the scenarios' bounds", len(groups), log=log) as show_progress:
        outcomes = run(find_bound, dict.fromkeys(by_first_job, ()))
        for n_done, (first_job, outcome) in enumerate(outcomes, 1):
            # If the bound was not found, each job tries for itself and reports why.
            pickled_bound = outcome.files.get(BOUND)
            for index in by_first_job[first_job]:
                tasks[index] = (pickled_bound,)
            show_progress(n_done)
    return dict(sorted(tasks.items()))
