"""Split the rows of a large batch among threads.

Rows are independent, so the results do not depend on the number of threads. The threads are Python
threads that run compiled functions, which release the GIL. numba's own parallel threads are not
used, because they do not survive `fork`.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import TypeVar

from ..errors import InputValueError

Answer = TypeVar("Answer")
# The least work (rows × users) per thread. With less, waking a thread costs more than it saves.
MIN_THREAD_WORK = 10_000
_MAX_DEFAULT_THREADS = 8


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def thread_limit() -> int:
    """The most threads to use: LSCHED_THREADS, else OMP_NUM_THREADS, else eight.

    The last two are capped at the number of usable cores.
    """
    setting = os.environ.get("LSCHED_THREADS")
    if setting:
        if not setting.isdecimal() or int(setting) < 1:
            raise InputValueError(
                f"LSCHED_THREADS must be a whole number, 1 or more; got {setting!r}"
            )
        return int(setting)

    openmp_setting = os.environ.get("OMP_NUM_THREADS", "")
    limit = int(openmp_setting) if openmp_setting.isdecimal() else _MAX_DEFAULT_THREADS
    return max(min(limit, _usable_cores()), 1)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max_workers=thread_limit(), thread_name_prefix="lsched")


if hasattr(os, "register_at_fork"):
    # A forked child inherits the pool but not its threads, so it must create a new pool.
    os.register_at_fork(after_in_child=_pool.cache_clear)


class _ThreadState(threading.local):
    """Per-thread flag: whether this thread is running a slice for `split_over_threads`."""

    is_running_a_slice = False


_this_thread = _ThreadState()


def _work_on(work: Callable[[slice], Answer], rows: slice) -> Answer:
    """Call `work(rows)` with this thread marked as running a slice.

    A nested call of `split_over_threads` then runs serially, and cannot deadlock waiting for the
    pool.
    """
    _this_thread.is_running_a_slice = True
    try:
        return work(rows)
    finally:
        _this_thread.is_running_a_slice = False


def split_over_threads(
    work: Callable[[slice], Answer], n_rows: int, work_per_row: int
) -> list[Answer]:
    """Call `work` on slices that together cover the rows, and return its answers in order.

    `work_per_row` is in the unit of `MIN_THREAD_WORK`: usually the number of users.
    A small batch runs as one slice on the calling thread.
    """
    worthwhile_threads = n_rows * work_per_row // MIN_THREAD_WORK
    n_slices = min(worthwhile_threads, n_rows, thread_limit())
    if n_slices < 2 or _this_thread.is_running_a_slice:
        return [work(slice(None))]

    edges = [n_rows * index // n_slices for index in range(n_slices + 1)]
    slices = [slice(start, end) for start, end in pairwise(edges)]
    futures = [_pool().submit(_work_on, work, rows) for rows in slices[1:]]
    first_answer = _work_on(work, slices[0])  # The calling thread does the first slice itself.
    other_answers = [future.result() for future in futures]
    return [first_answer, *other_answers]
