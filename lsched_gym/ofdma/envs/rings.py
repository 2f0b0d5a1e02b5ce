"""The memory of the users' buffers, which grows with the packets that they must hold."""

import numpy as np

from ...numerics import Floats, Integers
from ..step.dynamics import Batch
from ..step.records import ARRIVAL_USER, NRT_BUFFER_PACKETS, PACKET_COLUMNS, Sizes, slot_of


def with_room_for(sizes: Sizes, batch: Batch, coming: dict[int, Floats]) -> Batch:
    """The batch, with rings that hold these environments' coming packets even if none leaves.

    An RT user's packets expire, so its ring needs no limit. An NRT user's has one.
    """
    slots = slot_of(sizes, batch.states)
    needed = np.zeros(sizes.n_users, np.int64)
    for row, packets in coming.items():
        counts = np.bincount(packets[:, ARRIVAL_USER].astype(np.int64), minlength=sizes.n_users)
        needed = np.maximum(needed, counts + slots.n_packets[row].astype(np.int64))

    lengths = np.diff(batch.ring_starts)
    if (needed <= lengths).all():
        return batch
    new_lengths = np.where(needed > lengths, 2 * needed, lengths)
    is_nrt = batch.users["rt"][0] < 0
    new_lengths[is_nrt] = new_lengths[is_nrt].clip(max=NRT_BUFFER_PACKETS)
    if (new_lengths == lengths).all():
        return batch
    return _with_lengths(sizes, batch, new_lengths)


def _with_lengths(sizes: Sizes, batch: Batch, lengths: Integers) -> Batch:
    """Move every waiting packet into rings of these lengths, the oldest to the front."""
    slots = slot_of(sizes, batch.states)
    starts = np.append(0, lengths.cumsum())
    rings = np.zeros((len(batch.rings), starts[-1], PACKET_COLUMNS))
    for row, user in np.argwhere(slots.n_packets):
        old_ring = batch.rings[row, batch.ring_starts[user] : batch.ring_starts[user + 1]]
        places = np.arange(int(slots.n_packets[row, user]))
        old_places = (int(slots.first_packet[row, user]) + places) % len(old_ring)
        rings[row, starts[user] + places] = old_ring[old_places]
    slots.first_packet[:] = 0
    return batch._replace(rings=rings, ring_starts=starts)
