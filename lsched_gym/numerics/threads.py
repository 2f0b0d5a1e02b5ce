"""Splitting the rows of a large batch among cores. Rows are independent, so no result changes.

These are Python's threads around kernels that release the GIL, because numba's own threads do not
survive `fork`.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from ..errors import InputError

Answer = TypeVar("Answer")
# With fewer user-slots than this for a thread, waking it takes longer than the work.
MIN_THREAD_WORK = 10_000
_MAX_DEFAULT = 8


@cache
def thread_limit() -> int:
    """LSCHED_THREADS, else OMP_NUM_THREADS, else the usable cores up to eight."""
    if chosen := os.environ.get("LSCHED_THREADS"):
        if not chosen.isdecimal() or int(chosen) < 1:
            raise InputError(f"LSCHED_THREADS must be a whole number, 1 or more; got {chosen!r}")
        return int(chosen)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    shared = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(int(shared) if shared.isdecimal() else _MAX_DEFAULT, cores or 1), 1)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_limit(), "lsched")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child has none of its threads


class _Thread(threading.local):
    is_working = False


_this_thread = _Thread()


def _work_on(work: Callable[[slice], Answer], rows: slice) -> Answer:
    """Mark the thread as working, so that nested calls run serially and cannot deadlock."""
    _this_thread.is_working = True
    try:
        return work(rows)
    finally:
        _this_thread.is_working = False


def over_rows(work: Callable[[slice], Answer], n_rows: int, n_users: int) -> list[Answer]:
    """Call `work` on slices that together cover the rows, and return its answers in order."""
    n_parts = min(n_rows * n_users // MIN_THREAD_WORK, n_rows, thread_limit())
    if n_parts < 2 or _this_thread.is_working:
        return [work(slice(None))]
    own, *rest = (slice(n_rows * k // n_parts, n_rows * (k + 1) // n_parts) for k in range(n_parts))
    futures = [_pool().submit(_work_on, work, rows) for rows in rest]
    return [_work_on(work, own), *(future.result() for future in futures)]
