"""Running jobs on local processes or on a Dask cluster. Both yield outcomes as they arrive."""

import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from lsched_gym.support.terminal import say

from ..runs.processes import in_processes
from .work import Outcome, failure, run_job

_WORKER_DIED = "the worker died while running this job; it may have run out of memory"


def _run_jobs(plan: bytes, indices: Sequence[int], processes: int) -> Iterator[tuple[int, Outcome]]:
    if processes == 1 and len(indices) > 1:
        for index in indices:
            yield from _run_jobs(plan, [index], 1)
        return
    yield from in_processes(run_job, ((plan, index) for index in indices), processes)


def run_locally(
    plan: bytes, indices: Sequence[int], processes: int
) -> Iterator[tuple[int, Outcome]]:
    pending = list(indices)
    while pending:
        try:
            for index, outcome in _run_jobs(plan, [*pending], processes):
                pending.remove(index)
                yield index, outcome
        except BrokenProcessPool:
            # One death breaks the whole pool. So each job that was under way is run again
            # alone, to find the one that caused it.
            for index in pending[:processes]:
                pending.remove(index)
                try:
                    yield from _run_jobs(plan, [index], processes)
                except BrokenProcessPool:
                    yield index, failure(_WORKER_DIED)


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


def run_on_cluster(
    client: Any, plan: bytes, indices: Sequence[int]
) -> Iterator[tuple[int, Outcome]]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # As a task's result the plan is sent once, and unlike scattered data it outlives a worker.
        shared = client.submit(bytes, plan, pure=False)
    suspects = []
    for index, outcome in _submitted(client, shared, indices):
        if outcome is None:
            suspects.append(index)
        else:
            yield index, outcome
    # Dask blames every job that was queued on a worker that died. So each is run again alone,
    # to find the one that caused it.
    for index in sorted(suspects):
        for _, outcome in _submitted(client, shared, [index]):
            yield index, outcome or failure(_WORKER_DIED)


def _submitted(
    client: Any, plan: Any, indices: Sequence[int]
) -> Iterator[tuple[int, Outcome | None]]:
    """None for a job that Dask gave up, because its workers kept dying."""
    from distributed import KilledWorker, as_completed

    futures = {client.submit(run_job, plan, index, pure=False): index for index in indices}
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
