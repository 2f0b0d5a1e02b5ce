"""Sharing the rows of a large batch among cores. No row depends on another, so no result changes.

These are Python's threads around kernels that release the GIL: numba's own do not survive `fork`.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

Answer = TypeVar("Answer")
# With fewer user-slots than this for a thread, waking it takes longer than the work.
MIN_SHARE = 10_000
_MAX_DEFAULT = 8


@cache
def thread_limit() -> int:
    """LSCHED_THREADS, else OMP_NUM_THREADS, else the usable cores up to eight."""
    if chosen := os.environ.get("LSCHED_THREADS"):
        if not chosen.isdecimal() or int(chosen) < 1:
            raise ValueError(f"LSCHED_THREADS must be a whole number, 1 or more; got {chosen!r}")
        return int(chosen)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    shared = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(int(shared) if shared.isdecimal() else _MAX_DEFAULT, cores or 1), 1)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_limit(), "lsched")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child has none of its threads


class _Sharing(threading.local):
    is_under_way = False


_sharing = _Sharing()


def _as_a_share(work: Callable[[slice], Answer], rows: slice) -> Answer:
    """A share is not shared again: the other threads are busy, and may be waiting for this one."""
    _sharing.is_under_way = True
    try:
        return work(rows)
    finally:
        _sharing.is_under_way = False


def over_rows(work: Callable[[slice], Answer], n_rows: int, n_users: int) -> list[Answer]:
    """Call `work` on ranges that together cover the rows."""
    n_parts = n_rows * n_users // MIN_SHARE
    if (
        n_parts < 2
        or _sharing.is_under_way
        or (n_parts := min(n_parts, n_rows, thread_limit())) < 2
    ):
        return [work(slice(None))]
    own, *rest = (slice(n_rows * k // n_parts, n_rows * (k + 1) // n_parts) for k in range(n_parts))
    futures = [_pool().submit(_as_a_share, work, rows) for rows in rest]
    return [_as_a_share(work, own), *(future.result() for future in futures)]
