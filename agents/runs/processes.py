"""Worker processes that end with the process that started them."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

import psutil
from joblib.externals.loky import ProcessPoolExecutor

from lsched_gym.support.progress import hide_progress


def leave_with(parent_id: int) -> None:
    """For a worker, which must not go on when its command is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    hide_progress()

    def watch() -> None:
        # On Windows `os.getppid()` keeps its value when the parent dies.
        try:
            parent = psutil.Process(parent_id)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def process_pool() -> Iterator[Executor]:
    """One worker, on one thread."""
    start = {"initializer": leave_with, "initargs": (os.getpid(),)}
    pool = ProcessPoolExecutor(1, env={"OMP_NUM_THREADS": "1", "LSCHED_THREADS": "1"}, **start)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)
