"""Running jobs on local processes or on a Dask cluster. Both yield outcomes as they arrive."""

import re
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from lsched_gym.support.terminal import say

from .processes import in_processes
from .work import Outcome, failure

Work = Callable[..., tuple[int, Outcome]]  # of the plan, a job's index and its task
Tasks = Mapping[int, tuple[Any, ...]]  # each job's further arguments
_WORKER_DIED = "the worker died while running this job; it may have run out of memory"


def connect(address: str) -> Any:
    if not re.fullmatch(r"((tcp|tls)://)?[^/\s]+:\d+", address):
        raise ValueError(f"--cluster must be a scheduler's tcp://HOST:PORT; got {address!r}")
    from distributed import Client

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except OSError:
        raise ConnectionError(f"no Dask scheduler answers at {address}") from None
    if not client.nthreads():
        say(f"{address} has no worker yet; waiting for one.", file=sys.stderr)
    return client


def _in_pool(
    work: Work, plan: bytes, tasks: Tasks, processes: int
) -> Iterator[tuple[int, Outcome]]:
    if processes == 1 and len(tasks) > 1:
        for index in tasks:
            yield from _in_pool(work, plan, {index: tasks[index]}, 1)
        return
    yield from in_processes(
        work, ((plan, index, *rest) for index, rest in tasks.items()), processes
    )


def run_locally(
    processes: int, plan: bytes, work: Work, tasks: Tasks
) -> Iterator[tuple[int, Outcome]]:
    pending = dict(tasks)
    while pending:
        try:
            for index, outcome in _in_pool(work, plan, dict(pending), processes):
                del pending[index]
                yield index, outcome
        except BrokenProcessPool:
            # One death breaks the whole pool. So each job that was under way is run again
            # alone, to find the one that caused it.
            for index in list(pending)[:processes]:
                try:
                    yield from _in_pool(work, plan, {index: pending.pop(index)}, processes)
                except BrokenProcessPool:
                    yield index, failure(_WORKER_DIED)


def send_once(client: Any, plan: bytes) -> Any:
    """As a task's result the plan is sent once, and unlike scattered data it outlives a worker."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(bytes, plan, pure=False)


def run_on_cluster(
    client: Any, plan: Any, work: Work, tasks: Tasks
) -> Iterator[tuple[int, Outcome]]:
    suspects = []
    for index, outcome in _submitted(client, plan, work, tasks):
        if outcome is None:
            suspects.append(index)
        else:
            yield index, outcome
    # Dask blames every job that was queued on a worker that died. So each is run again alone,
    # to find the one that caused it.
    for index in sorted(suspects):
        for _, outcome in _submitted(client, plan, work, {index: tasks[index]}):
            yield index, outcome or failure(_WORKER_DIED)


def _submitted(
    client: Any, plan: Any, work: Work, tasks: Tasks
) -> Iterator[tuple[int, Outcome | None]]:
    """None for a job that Dask gave up, because its workers kept dying."""
    from distributed import KilledWorker, as_completed

    futures = {client.submit(work, plan, k, *rest, pure=False): k for k, rest in tasks.items()}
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
