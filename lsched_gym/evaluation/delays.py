"""How long NRT arrivals wait: from their slot to the one in which their last bit leaves."""

from typing import Any

import numpy as np

from ..model.records import Flags, Floats


class WaitingArrivals:
    """The arrivals in every buffer of every run. A buffer is served first in, first out."""

    def __init__(self, sizes: Floats, backlogs: Floats) -> None:
        """`sizes` are the nats in an arrival and `backlogs` those at the start, for each buffer."""
        self._sizes, self._now = sizes, 0
        self._n_admitted = self._count(backlogs)
        # For each waiting arrival: its buffer, its number there counted from 1, and its slot.
        # Data that is there at the start has no known arrival, and is left out.
        self._waiting = np.empty((3, 0), np.int64)

    def _count(self, backlogs: Floats) -> Floats:
        """How many arrivals are in each buffer, wholly or in part."""
        counts: Floats = np.ceil(backlogs / self._sizes - 1e-4).clip(min=0)
        return counts

    def advance(self, is_admitted: Flags, backlogs_after: Floats) -> tuple[Any, Any]:
        """Take slots × buffers. Returns each buffer's departures, and the sum of their delays."""
        n_slots, n_buffers = is_admitted.shape
        n_admitted = self._n_admitted + is_admitted.cumsum(axis=0)
        n_left = np.maximum.accumulate(n_admitted - self._count(backlogs_after), axis=0)
        slots, buffers = np.nonzero(is_admitted)
        new = [buffers, n_admitted[slots, buffers].astype(np.int64), self._now + slots]
        waiting = np.concatenate([self._waiting, new], axis=1)
        leaves = waiting[1] <= n_left[-1, waiting[0]] if n_buffers else np.zeros(0, np.bool_)
        buffers, numbers, arrived = waiting[:, leaves]
        # Each buffer's counts are raised above the last one's, so that one search serves all.
        lowest = n_left[0].min(initial=0)
        stride = n_admitted.max(initial=0) - lowest + 1
        raised = (n_left + stride * np.arange(n_buffers)).T.ravel()
        places = np.searchsorted(raised, numbers + stride * buffers)
        delays = self._now + places - buffers * n_slots - arrived
        self._waiting, self._n_admitted = waiting[:, ~leaves], n_admitted[-1]
        self._now += n_slots
        return np.bincount(buffers, minlength=n_buffers), np.bincount(buffers, delays, n_buffers)
