"""How long NRT arrivals wait: from their slot to the one in which their last bit leaves."""

import numpy as np

from ..compiler import kernel
from ..records import Flags, Floats, Integers

_ROUNDING = 1e-4  # of an arrival; with less than this left, it is gone


@kernel
def _serve_in_order(
    is_admitted: Flags,
    backlogs: Floats,
    now: int,
    arrival_slots: Integers,
    n_waiting: Integers,
    totals: Floats,
) -> None:
    """`backlogs` are counted in arrivals. Adds each buffer's departures and delays to `totals`."""
    for buffer in range(len(n_waiting)):
        queue, first, end = arrival_slots[buffer], 0, n_waiting[buffer]
        for slot in range(len(backlogs)):
            queue[end] = now + slot
            end += is_admitted[slot, buffer]
            while end - first > max(np.ceil(backlogs[slot, buffer] - _ROUNDING), 0.0):
                totals[1, buffer] += now + slot - queue[first]
                first += 1
        totals[0, buffer], n_waiting[buffer] = first, end - first
        for place in range(end - first):
            queue[place] = queue[first + place]


class WaitingArrivals:
    """The arrivals in every buffer of every run. A buffer is served first in, first out.

    Data that is there at the start has no known arrival, and is left out.
    """

    def __init__(self, sizes: Floats) -> None:
        """`sizes` are the nats in an arrival, for each buffer."""
        self._sizes, self._now = sizes, 0
        self._n_waiting = np.zeros(len(sizes), np.int64)
        self._arrival_slots = np.empty((len(sizes), 0), np.int64)  # by buffer, oldest first

    def advance(self, is_admitted: Flags, backlogs_after: Floats) -> Floats:
        """Take slots × buffers. Returns each buffer's departures, and the sum of their delays."""
        needed = self._n_waiting.max(initial=0) + len(is_admitted)
        if needed > self._arrival_slots.shape[1]:
            self._arrival_slots = np.pad(self._arrival_slots, [(0, 0), (0, needed)])
        backlogs, totals = backlogs_after / self._sizes, np.zeros((2, len(self._sizes)))
        _serve_in_order(
            is_admitted, backlogs, self._now, self._arrival_slots, self._n_waiting, totals
        )
        self._now += len(is_admitted)
        return totals
