"""Running jobs in worker processes, which end with the process that started them."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import psutil
from joblib import Parallel, delayed, parallel_config

from lsched_gym.support.progress import hide_progress

Answer = TypeVar("Answer")

_SECONDS_BETWEEN_CHECKS = 0.5
_LOKY_EXECUTOR = "joblib.externals.loky.process_executor"


def _start_worker(parent_pid: int) -> None:
    """Set up a new worker process, so that it is quiet and does not outlive its parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent process handles Ctrl-C
    hide_progress()
    threading.Thread(target=_exit_with_parent, args=(parent_pid,), daemon=True).start()


def _exit_with_parent(parent_pid: int) -> None:
    """Wait until the parent process has ended, then end this one."""
    # On Windows `os.getppid()` keeps its value when the parent dies, so psutil is used instead.
    try:
        parent = psutil.Process(parent_pid)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_SECONDS_BETWEEN_CHECKS)
    finally:
        # `sys.exit` would end only this thread. The `finally` also covers the error that psutil
        # raises if the parent is already gone.
        os._exit(1)


def in_processes(
    function: Callable[..., Answer], jobs: Iterable[tuple[Any, ...]], processes: int
) -> Iterator[Answer]:
    """Call `function` with each job's arguments, and yield the answers as they arrive."""
    # loky, joblib's process pool, warns of a leak and replaces a worker whose memory has grown.
    # Importing torch is enough to cause this. No job is lost, so the warning is hidden.
    warnings.filterwarnings("ignore", category=UserWarning, module=_LOKY_EXECUTOR)
    worker_setup = {"initializer": _start_worker, "initargs": (os.getpid(),)}
    with parallel_config("loky", inner_max_num_threads=1, **worker_setup):
        # Ask for at least 2 processes. With 1, joblib would run the jobs in the calling process,
        # and a job that crashes would kill the whole command.
        pool = Parallel(max(processes, 2), batch_size=1, return_as="generator_unordered")
        yield from pool(delayed(function)(*job) for job in jobs)
