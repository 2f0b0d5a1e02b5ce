"""Bringing a sweep's folder to its end."""

import pickle
from collections.abc import Callable, Hashable
from contextlib import ExitStack
from functools import partial
from itertools import chain
from typing import Any

from lsched_gym.core.model import model_of
from lsched_gym.support.progress import progress_bar
from lsched_gym.support.terminal import say
from lsched_gym.support.validation import require_extra

from ..recipe import ALGORITHMS
from . import workers
from .files import holding
from .folder import Store
from .work import BOUND, find_bound, run_job

# Bounds are not saved, so only so many are found before their jobs run.
_BOUNDS_AT_ONCE = 16


def finish(store: Store, processes: int, cluster: str | None) -> None:
    """Run the jobs that are not done, on local processes or else on a Dask cluster."""
    if store.pending():
        try:
            _run_pending(store, processes, cluster)
        except KeyboardInterrupt:
            raise KeyboardInterrupt("Finished jobs are saved; the same command goes on.") from None


def _run_pending(store: Store, processes: int, cluster: str | None) -> None:
    plan = store.plan
    pending, pickled = store.pending(), pickle.dumps(plan)
    with ExitStack() as stack:
        if cluster:
            require_extra("distributed", "cluster", "--cluster")
            client = stack.enter_context(workers.connect(cluster))
            run = partial(workers.run_on_cluster, client, workers.send_once(client, pickled))
            processes = sum(client.nthreads().values())
        else:
            for algo in set(plan.agents) & set(ALGORITHMS):
                plan.recipe(algo, 0).require_libraries()
            run = partial(workers.run_locally, min(processes, len(pending)), pickled)
        stack.enter_context(holding(store.folder))
        store.open()
        total, done = len(store.jobs), len(store.jobs) - len(pending)
        say(f"Running {len(pending)} of {total} jobs in {store.folder}")
        show = stack.enter_context(progress_bar("Jobs", total, log=True))
        show(done)
        alike: dict[Hashable, list[int]] = {}
        for index in pending:
            alike.setdefault(model_of(store.jobs[index].point.scenario).bound_key(), []).append(
                index
            )
        groups, stride = list(alike.values()), max(_BOUNDS_AT_ONCE, 4 * processes)
        for first in range(0, len(groups), stride):
            some = groups[first : first + stride]
            tasks = (
                dict.fromkeys(chain(*some), ())
                if plan.evaluation.no_bound
                else _with_bounds(run, some)
            )
            for index, outcome in run(run_job, tasks):
                store.save(index, outcome)
                show(done := done + 1, f"{store.jobs[index].name}: {outcome.record['status']}")


def _with_bounds(run: Callable[..., Any], groups: list[list[int]]) -> workers.Tasks:
    """Find the bound once for each group of jobs that shares one. Returns the jobs' tasks."""
    tasks: dict[int, tuple[Any, ...]] = {}
    by_first = {group[0]: group for group in groups}
    with progress_bar("Finding the scenarios' bounds", len(groups), log=True) as show:
        say(f"Finding the bound of {len(groups)} scenario{'s' * (len(groups) > 1)}")
        for done, (first, outcome) in enumerate(run(find_bound, dict.fromkeys(by_first, ())), 1):
            # If that failed, each job tries for itself and reports why.
            tasks |= dict.fromkeys(by_first[first], (outcome.files.get(BOUND),))
            show(done)
    return dict(sorted(tasks.items()))
