"""Measuring the queueing delay of non-real-time (NRT) traffic.

An arrival is a packet or a file that joins an NRT user's buffer. Its delay is the number of slots
until its last bit is sent. The simulator reports only how many arrivals joined and how many are
still waiting, so this module reconstructs the delays from the first-in, first-out order.
"""

import numpy as np

from ..core.model import Record
from ..numerics import Floats, Integers
from ..numerics.compiler import numba_kernel

_DEPARTURES = 0  # the row of `totals` that counts the departures
_DELAYS = 1  # the row of `totals` that sums their delays


@numba_kernel
def _serve_in_order(
    joined: Integers,
    remaining: Integers,
    first_slot: int,
    arrival_slots: Integers,
    n_waiting: Integers,
    totals: Floats,
) -> None:
    """Follow each buffer through some slots, first in, first out, and add up its delays.

    In each slot the oldest arrivals leave, until `remaining[slot, buffer]` are left. An arrival's
    delay is the slot in which it leaves minus the slot in which it joined. This is the delay that
    docs/4-reference/results.md defines under "Result".

    Args:
        joined: (slots, buffers) how many arrivals joined in each slot.
        remaining: (slots, buffers) how many arrivals are not yet fully sent after each slot.
        first_slot: The number of the first of these slots.
        arrival_slots: (buffers, capacity) when the waiting arrivals joined, oldest first. Updated.
        n_waiting: (buffers,) how many entries of each row of `arrival_slots` are in use. Updated.
        totals: (2, buffers), all 0. It receives the departures, and the sums of their delays.
    """
    for buffer in range(len(n_waiting)):
        # The waiting arrivals are queue[head:tail].
        queue = arrival_slots[buffer]
        head = 0
        tail = n_waiting[buffer]
        for slot in range(len(joined)):
            now = first_slot + slot
            for _ in range(joined[slot, buffer]):
                queue[tail] = now
                tail += 1
            n_staying = max(remaining[slot, buffer], 0)  # a negative count would overrun `tail`
            while tail - head > n_staying:
                totals[_DELAYS, buffer] += now - queue[head]
                head += 1
        totals[_DEPARTURES, buffer] = head  # it started at 0, and each departure advanced it

        # The next call expects the oldest arrival at the front.
        n_waiting[buffer] = tail - head
        for place in range(tail - head):
            queue[place] = queue[head + place]


class WaitingArrivals:
    """The arrivals that wait in the buffers. Each NRT user has a buffer in each parallel run.

    Data that is already buffered at the start has no known arrival slot, so it is not tracked. It
    is the oldest data, and so leaves before any tracked arrival does.
    """

    def __init__(self, n_buffers: int) -> None:
        self._now = 0  # the number of the first slot of the next record
        self._n_waiting = np.zeros(n_buffers, np.int64)
        self._arrival_slots = np.empty((n_buffers, 0), np.int64)  # by buffer, oldest first

    def advance(self, record: Record) -> Floats:
        """Follow the buffers through a record, which logs the next few slots of all runs.

        Returns:
            (2, runs, n_nrt): the departures in these slots, and then the sums of their delays.
        """
        n_slots, n_runs, n_nrt = record.nrt_joined.shape
        n_buffers = len(self._n_waiting)
        joined = record.nrt_joined.astype(np.int64).reshape(n_slots, n_buffers)
        remaining = record.nrt_waiting.astype(np.int64).reshape(n_slots, n_buffers)

        needed_capacity = (self._n_waiting + joined.sum(axis=0)).max(initial=0)
        if needed_capacity > self._arrival_slots.shape[1]:
            # Growing by `needed_capacity` at least doubles the array, so resizing is rare.
            self._arrival_slots = np.pad(self._arrival_slots, [(0, 0), (0, needed_capacity)])

        totals = np.zeros((2, n_buffers))
        _serve_in_order(joined, remaining, self._now, self._arrival_slots, self._n_waiting, totals)
        self._now += n_slots
        return totals.reshape(2, n_runs, n_nrt)
