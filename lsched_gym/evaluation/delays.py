"""How long NRT arrivals wait: from their slot to the one in which their last bit leaves."""

import numpy as np

from ..core.model import Record
from ..numerics import Floats, Integers
from ..numerics.compiler import kernel


@kernel
def _serve_in_order(
    joined: Integers,
    waiting: Integers,
    now: int,
    arrival_slots: Integers,
    n_waiting: Integers,
    totals: Floats,
) -> None:
    """Adds each buffer's departures and delays to `totals`."""
    for buffer in range(len(n_waiting)):
        queue, first, end = arrival_slots[buffer], 0, n_waiting[buffer]
        for slot in range(len(joined)):
            for _ in range(joined[slot, buffer]):
                queue[end] = now + slot
                end += 1
            while end - first > max(waiting[slot, buffer], 0):
                totals[1, buffer] += now + slot - queue[first]
                first += 1
        totals[0, buffer], n_waiting[buffer] = first, end - first
        for place in range(end - first):
            queue[place] = queue[first + place]


class WaitingArrivals:
    """The arrivals in every buffer of every run. A buffer is served first in, first out.

    Data that is there at the start has no known arrival, and is left out.
    """

    def __init__(self, n_buffers: int) -> None:
        self._now, self._n_waiting = 0, np.zeros(n_buffers, np.int64)
        self._arrival_slots = np.empty((n_buffers, 0), np.int64)  # by buffer, oldest first

    def advance(self, record: Record) -> Floats:
        """Each run's and user's departures in these slots, and then the sums of their delays."""
        shape = len(record.throughput), len(self._n_waiting)
        joined, waiting = (
            a.astype(np.int64).reshape(shape) for a in (record.nrt_joined, record.nrt_waiting)
        )
        needed = (self._n_waiting + joined.sum(axis=0)).max(initial=0)
        if needed > self._arrival_slots.shape[1]:
            self._arrival_slots = np.pad(self._arrival_slots, [(0, 0), (0, needed)])
        totals = np.zeros((2, shape[1]))
        _serve_in_order(joined, waiting, self._now, self._arrival_slots, self._n_waiting, totals)
        self._now += shape[0]
        return totals.reshape(2, *record.nrt_joined.shape[1:])
