"""Grows the users' packet buffers, which the compiled step function cannot do itself.

Each user has a circular buffer (*ring*). An environment's rings lie end to end in one row of
`batch.rings`, with boundaries at `batch.ring_starts`, which all environments share. RT users are
real-time users, whose packets have deadlines; NRT users are the non-real-time ones.
"""

import numpy as np

from ...numerics import Floats, Integers
from ..step.dynamics import Batch
from ..step.records import ARRIVAL_USER, NRT_BUFFER_PACKETS, PACKET_COLUMNS, Sizes, slot_state_of


def with_room_for(sizes: Sizes, batch: Batch, arrivals: dict[int, Floats]) -> Batch:
    """Return the batch with rings large enough for the arrivals, even if no packet leaves.

    `arrivals` maps an environment's index to its newly drawn packets, an array with a row for each.
    An RT user's packets expire, so its ring needs no size limit. An NRT user's ring is limited to
    `NRT_BUFFER_PACKETS`.
    """
    states = slot_state_of(sizes, batch.states)  # named views of every environment's state
    needed = np.zeros(sizes.n_users, np.int64)
    for row, packets in arrivals.items():
        packet_users = packets[:, ARRIVAL_USER].astype(np.int64)
        n_arriving = np.bincount(packet_users, minlength=sizes.n_users)
        n_buffered = states.n_packets[row].astype(np.int64)
        needed = np.maximum(needed, n_arriving + n_buffered)

    lengths = np.diff(batch.ring_starts)
    if (needed <= lengths).all():
        return batch
    # Allocate twice what is needed, so that growing is rare.
    new_lengths = np.where(needed > lengths, 2 * needed, lengths)
    # `batch.users` is (scenarios, users). All scenarios have the same NRT users, so read the first.
    rt_indices = batch.users["rt"][0]  # each user's index among the RT users, or -1
    is_nrt = rt_indices < 0
    new_lengths[is_nrt] = new_lengths[is_nrt].clip(max=NRT_BUFFER_PACKETS)
    if (new_lengths == lengths).all():  # the only rings that are too small are at the limit
        return batch
    return _with_lengths(sizes, batch, new_lengths)


def _with_lengths(sizes: Sizes, batch: Batch, lengths: Integers) -> Batch:
    """Return the batch with new rings of the given lengths, which hold the same packets."""
    states = slot_state_of(sizes, batch.states)
    starts = np.append(0, lengths.cumsum())
    rings = np.zeros((len(batch.rings), starts[-1], PACKET_COLUMNS))
    for row, user in np.argwhere(states.n_packets > 0):
        old_ring = batch.rings[row, batch.ring_starts[user] : batch.ring_starts[user + 1]]
        # A packet's position in a ring is its sequence number modulo the ring's length.
        n_packets = int(states.n_packets[row, user])
        sequence_numbers = int(states.first_packet[row, user]) + np.arange(n_packets)
        old_positions = sequence_numbers % len(old_ring)
        new_positions = sequence_numbers % lengths[user]
        rings[row, starts[user] + new_positions] = old_ring[old_positions]
    return batch._replace(rings=rings, ring_starts=starts)
