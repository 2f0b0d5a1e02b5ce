"""Running jobs in this process, in local worker processes, or on a Dask cluster.

A *job* is one agent on one scenario, and a `Plan` lists the jobs. `run_here`, `run_locally` and
`run_on_cluster` all yield `(job index, outcome)` pairs as the jobs finish. They differ in their
first arguments, which say where to run, and share the last two:

    work   the function that does a job, called as `work(plan, job, *arguments)`
    tasks  the jobs to run, as a mapping `{job index: arguments}`

`attempt` makes that call, and turns any error into a failed outcome.
"""

import pickle
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from concurrent.futures.process import BrokenProcessPool
from functools import lru_cache
from typing import Any

from lsched_gym.errors import InputValueError
from lsched_gym.support.progress import hide_progress
from lsched_gym.support.terminal import say

from .plan import Plan
from .processes import in_processes
from .work import Outcome, Work, attempt, describe_failure, failure

Tasks = Mapping[int, tuple[Any, ...]]  # the extra arguments of `work`, by job index
Outcomes = Iterator[tuple[int, Outcome]]  # (job index, outcome) pairs
Runner = Callable[[Work, Tasks], Outcomes]  # a `run_...` function with its first arguments bound
_WORKER_DIED = "the worker died while running this job; it may have run out of memory"
_CONNECTION_SECONDS = 10  # the timeout for connecting to a Dask scheduler


def run_here(plan: Plan, work: Work, tasks: Tasks) -> Outcomes:
    """Run the tasks in this process, one after another."""
    for index, arguments in tasks.items():
        yield index, attempt(work, plan, index, *arguments)


@lru_cache(maxsize=1)  # a worker runs many jobs of one plan
def _unpickled(pickled_plan: bytes) -> Plan:
    plan: Plan = pickle.loads(pickled_plan)
    return plan


def on_worker(work: Work, pickled_plan: bytes, index: int, *arguments: Any) -> tuple[int, Outcome]:
    """Do one task in a worker's process, and return the job's index with the outcome."""
    hide_progress()
    try:
        plan = _unpickled(pickled_plan)
    except Exception as error:
        # Unpickling may run a custom channel's code, which can raise anything.
        return index, failure(describe_failure(error))
    return index, attempt(work, plan, index, *arguments)


def _in_pool(work: Work, pickled_plan: bytes, tasks: Tasks, processes: int) -> Outcomes:
    """Run the tasks in a pool of processes, which breaks if one of them dies."""
    calls = [(work, pickled_plan, index, *arguments) for index, arguments in tasks.items()]
    if processes > 1:
        yield from in_processes(on_worker, calls, processes)
    else:
        # The smallest pool has two processes. To keep only one busy, give it one call at a time.
        for call in calls:
            yield from in_processes(on_worker, [call], processes=2)


def run_locally(processes: int, pickled_plan: bytes, work: Work, tasks: Tasks) -> Outcomes:
    """Run the tasks in local processes. If a job kills its process, only that job fails."""
    pending = dict(tasks)
    while pending:
        try:
            for index, outcome in _in_pool(work, pickled_plan, dict(pending), processes):
                del pending[index]
                yield index, outcome
        except BrokenProcessPool:
            # One dead process breaks the whole pool, and the error does not say which job killed
            # it. Jobs start in order and finished ones have left `pending`, so the jobs that were
            # running are its first entries, one per process. Rerun each alone to find the cause.
            interrupted_jobs = list(pending)[:processes]
            for index in interrupted_jobs:
                single_task = {index: pending.pop(index)}
                try:
                    yield from _in_pool(work, pickled_plan, single_task, processes)
                except BrokenProcessPool:
                    yield index, failure(_WORKER_DIED)


def connect(address: str) -> Any:
    """Connect to the Dask scheduler at this address, and return the client."""
    if not re.fullmatch(r"((tcp|tls)://)?[^/\s]+:\d+", address):
        raise InputValueError(f"--cluster must be a scheduler's tcp://HOST:PORT; got {address!r}")
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except OSError:
        raise ConnectionError(f"no Dask scheduler answers at {address}") from None
    threads_by_worker = client.nthreads()
    if not threads_by_worker:
        say(f"{address} has no worker yet; waiting for one.", file=sys.stderr)
    return client


def send_once(client: Any, pickled_plan: bytes) -> Any:
    """Upload the plan to the cluster once, and return a future to pass to tasks in its place.

    The plan is stored as the result of a task. If the worker that holds it dies, Dask can recompute
    that result, whereas data sent with `client.scatter` would be lost.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # `bytes(pickled_plan)` returns its argument unchanged, so `bytes` serves as an identity
        # function. `pure=False` gives the task a unique key instead of a hash of its arguments.
        return client.submit(bytes, pickled_plan, pure=False)


def run_on_cluster(client: Any, sent_plan: Any, work: Work, tasks: Tasks) -> Outcomes:
    """Run the tasks on a Dask cluster. If a job kills its worker, only that job fails.

    `sent_plan` is the future that `send_once` returned.
    """
    suspects = []
    for index, outcome in _submit_and_collect(client, sent_plan, work, tasks):
        if outcome is None:  # the job's worker died
            suspects.append(index)
        else:
            yield index, outcome
    # Dask blames every job that was queued on a worker that died. So each is run again alone,
    # to find the one that caused it.
    for index in sorted(suspects):
        single_task = {index: tasks[index]}
        for _, outcome in _submit_and_collect(client, sent_plan, work, single_task):
            if outcome is None:
                yield index, failure(_WORKER_DIED)
            else:
                yield index, outcome


def _submit_and_collect(
    client: Any, sent_plan: Any, work: Work, tasks: Tasks
) -> Iterator[tuple[int, Outcome | None]]:
    """Submit the tasks, and yield their outcomes as they arrive.

    The outcome is None for a job that Dask abandoned because its workers kept dying.
    """
    from distributed import KilledWorker, as_completed

    futures = {
        client.submit(on_worker, work, sent_plan, index, *arguments, pure=False): index
        for index, arguments in tasks.items()
    }
    for future in as_completed(list(futures), loop=client.loop):
        index = futures.pop(future)
        try:
            yield future.result()  # the (index, outcome) pair from `on_worker`
        except KilledWorker:
            yield index, None
        except (CancelledError, OSError):
            raise ConnectionError("the cluster was lost; run the same command to go on") from None
        except Exception as error:
            yield index, failure(f"the worker cannot run lsched-gym: {error!r}")
