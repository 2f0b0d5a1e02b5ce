"""Where jobs run: in this process, in local processes, or on a Dask cluster.

Each place is a function of the work and its tasks, which yields outcomes as they arrive.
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

from lsched_gym.errors import InputError
from lsched_gym.support.progress import hide_progress
from lsched_gym.support.terminal import say

from .plan import Plan
from .processes import in_processes
from .work import Outcome, Work, attempt, describe_failure, failure

Tasks = Mapping[int, tuple[Any, ...]]  # the work's further arguments, by the job's place
Outcomes = Iterator[tuple[int, Outcome]]
Runner = Callable[[Work, Tasks], Outcomes]
_WORKER_DIED = "the worker died while running this job; it may have run out of memory"


def run_here(plan: Plan, work: Work, tasks: Tasks) -> Outcomes:
    for index, arguments in tasks.items():
        yield index, attempt(work, plan, index, *arguments)


@lru_cache(maxsize=1)  # a worker runs many jobs of one plan
def _unpickled(pickled_plan: bytes) -> Plan:
    plan: Plan = pickle.loads(pickled_plan)
    return plan


def on_worker(work: Work, pickled_plan: bytes, index: int, *arguments: Any) -> tuple[int, Outcome]:
    hide_progress()
    try:
        plan = _unpickled(pickled_plan)
    except Exception as error:  # it runs the code of a user's channel, which may raise anything
        return index, failure(describe_failure(error))
    return index, attempt(work, plan, index, *arguments)


def _in_pool(work: Work, pickled_plan: bytes, tasks: Tasks, processes: int) -> Outcomes:
    calls = [(work, pickled_plan, index, *arguments) for index, arguments in tasks.items()]
    if processes > 1:
        yield from in_processes(on_worker, calls, processes)
        return
    for call in calls:  # a pool has at least two processes
        yield from in_processes(on_worker, [call], 1)


def run_locally(processes: int, pickled_plan: bytes, work: Work, tasks: Tasks) -> Outcomes:
    pending = dict(tasks)
    while pending:
        try:
            for index, outcome in _in_pool(work, pickled_plan, dict(pending), processes):
                del pending[index]
                yield index, outcome
        except BrokenProcessPool:
            # One death breaks the whole pool. So each job that was under way is run again
            # alone, to find the one that caused it.
            for index in list(pending)[:processes]:
                try:
                    yield from _in_pool(work, pickled_plan, {index: pending.pop(index)}, processes)
                except BrokenProcessPool:
                    yield index, failure(_WORKER_DIED)


def connect(address: str) -> Any:
    """A client of the Dask scheduler at this address."""
    if not re.fullmatch(r"((tcp|tls)://)?[^/\s]+:\d+", address):
        raise InputError(f"--cluster must be a scheduler's tcp://HOST:PORT; got {address!r}")
    from distributed import Client

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except OSError:
        raise ConnectionError(f"no Dask scheduler answers at {address}") from None
    if not client.nthreads():
        say(f"{address} has no worker yet; waiting for one.", file=sys.stderr)
    return client


def send_once(client: Any, pickled_plan: bytes) -> Any:
    """As a task's result the plan is sent once, and unlike scattered data it outlives a worker."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(bytes, pickled_plan, pure=False)


def run_on_cluster(client: Any, sent_plan: Any, work: Work, tasks: Tasks) -> Outcomes:
    suspects = []
    for index, outcome in _submitted(client, sent_plan, work, tasks):
        if outcome is None:
            suspects.append(index)
        else:
            yield index, outcome
    # Dask blames every job that was queued on a worker that died. So each is run again alone,
    # to find the one that caused it.
    for index in sorted(suspects):
        for _, outcome in _submitted(client, sent_plan, work, {index: tasks[index]}):
            yield index, outcome or failure(_WORKER_DIED)


def _submitted(
    client: Any, sent_plan: Any, work: Work, tasks: Tasks
) -> Iterator[tuple[int, Outcome | None]]:
    """None for a job that Dask gave up, because its workers kept dying."""
    from distributed import KilledWorker, as_completed

    futures = {
        client.submit(on_worker, work, sent_plan, index, *arguments, pure=False): index
        for index, arguments in tasks.items()
    }
    for future in as_completed(list(futures), loop=client.loop):
        index = futures.pop(future)
        try:
            yield future.result()
        except KilledWorker:
            yield index, None
        except (CancelledError, OSError):
            raise ConnectionError("the cluster was lost; run the same command to go on") from None
        except Exception as error:
            yield index, failure(f"the worker cannot run lsched-gym: {error!r}")
