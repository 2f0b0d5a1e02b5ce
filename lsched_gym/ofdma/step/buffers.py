"""One user's packet buffer: packets are admitted, received block by block, and removed.

A user's packets form one continuous stream of bits. A packet and a transport block each cover a
range [START, END) of that stream, so a block can carry parts of several packets. Packets of
real-time (RT) users expire at a deadline; those of non-real-time (NRT) users never do. See
docs/4-reference/carrier.md, "A slot".

The functions share these arguments:

- `slot`: the environment's state, which is updated in place. `clock[0]` is the current slot number.
  `arrived[user]` and `sent[user]` are the stream positions up to which bits have arrived and have
  been sent (or expired). `new_packets` and `new_bits` count this slot's arrivals, and
  `joined_packets` and `joined_bits` count those of them that were admitted to the buffer.
- `ring`: the user's circular buffer, as (packets, PACKET_COLUMNS).
- `blocks`: the user's HARQ processes, as (processes, BLOCK_COLUMNS).
- `constants`: the user's `records.USER` record. Its "rt" is the user's index among the RT users, or
  -1 for an NRT user.
"""

from typing import Any

import numpy as np

from ...numerics import Floats
from ...numerics.compiler import numba_inlined, numba_small_helper, python_and_numba
from . import harq
from .records import (
    ARRIVAL_AGE,
    ARRIVAL_BITS,
    ARRIVED_AT,
    END,
    MISSING,
    SEEN_PACKETS,
    START,
    Slot,
)

_ROUNDING = 1e-6  # in slots; keeps floating-point error from costing a packet a whole slot


@python_and_numba
def slots_to_live(deadline: Any, age: Any) -> Any:
    """Return the number of whole slots left until a packet's deadline, including the current one.

    `age` is the packet's age at the start of the current slot. Both arguments are in slots.
    """
    return np.floor(deadline - age + _ROUNDING)


@numba_inlined
def _packet(slot: Slot, user: int, ring: Floats, place: int) -> Floats:
    """Return a view of the packet at this place in the queue, where 0 is the oldest."""
    packet: Floats = ring[(int(slot.first_packet[user]) + place) % len(ring)]
    return packet


@numba_small_helper
def _slots_left(slot: Slot, constants: Any, packet: Floats) -> float:
    """Return the number of slots in which an RT packet can still be sent, including this one."""
    return float(slots_to_live(constants["deadline"], slot.clock[0] - packet[ARRIVED_AT]))


@numba_small_helper
def admit(slot: Slot, user: int, constants: Any, ring: Floats, arrival: Floats) -> None:
    """Count a new packet, and buffer it unless the buffer is full or no slot is left to send it.

    `arrival` is a row with the packet's size in bits and its age in slots. Over this slot's
    arrivals, `slot.largest_bits` tracks the largest size, and `slot.longest_life` the most slots
    left until a deadline.
    """
    bits = arrival[ARRIVAL_BITS]
    slot.new_packets[user] += 1
    slot.new_bits[user] += bits
    slot.largest_bits[user] = max(slot.largest_bits[user], bits)
    is_rt = constants["rt"] >= 0
    if is_rt:
        life = slots_to_live(constants["deadline"], arrival[ARRIVAL_AGE])
        slot.longest_life[user] = max(slot.longest_life[user], life)
        if life < 1:
            return
    if slot.n_packets[user] == len(ring):
        return

    packet = _packet(slot, user, ring, int(slot.n_packets[user]))
    packet[START] = slot.arrived[user]
    packet[END] = slot.arrived[user] + bits
    packet[MISSING] = bits  # the bits that are not yet received
    packet[ARRIVED_AT] = slot.clock[0] - arrival[ARRIVAL_AGE]
    slot.arrived[user] += bits
    slot.n_packets[user] += 1
    slot.joined_packets[user] += 1
    slot.joined_bits[user] += bits


@numba_small_helper
def receive(slot: Slot, user: int, ring: Floats, block: Floats, by_latency: Floats) -> float:
    """Credit a decoded block's bits to the buffered packets, and return how many were credited.

    Bits of packets that have already expired are not credited. Each packet that is completed is
    counted in the histogram `by_latency`, which is empty for an NRT user. Entry i is for a latency
    of i + 1 slots, and the last entry also takes any longer ones. A latency runs from the packet's
    arrival to the end of this slot, and is rounded to the nearest slot.
    """
    received = 0.0
    for place in range(int(slot.n_packets[user])):
        packet = _packet(slot, user, ring, place)
        if packet[START] >= block[END]:
            break
        bits = min(block[END], packet[END]) - max(block[START], packet[START])
        if bits <= 0:
            continue
        received += bits
        packet[MISSING] -= bits
        if packet[MISSING] == 0 and len(by_latency):
            latency = round(slot.clock[0] + 1 - packet[ARRIVED_AT])
            by_latency[min(latency, len(by_latency)) - 1] += 1
    return received


@numba_small_helper
def retire(slot: Slot, user: int, constants: Any, ring: Floats, blocks: Floats) -> int:
    """At the end of a slot, remove completed and expired packets from the front of the buffer.

    Returns the number of packets that expired.
    """
    is_nrt = constants["rt"] < 0
    n_expired = 0
    while slot.n_packets[user]:
        packet = _packet(slot, user, ring, 0)
        if packet[MISSING] > 0:
            can_wait = is_nrt or _slots_left(slot, constants, packet) > 1
            if can_wait:
                break
            n_expired += 1
            slot.sent[user] = max(slot.sent[user], packet[END])  # skip its unsent bits
        slot.n_packets[user] -= 1
        slot.first_packet[user] += 1
    if n_expired:
        # The stream position of the oldest remaining packet, or the stream's end if none remains.
        oldest_start = slot.arrived[user]
        if slot.n_packets[user]:
            oldest_start = _packet(slot, user, ring, 0)[START]
        harq.give_up_before(blocks, oldest_start)  # do not retransmit blocks of expired bits
    return n_expired


@numba_small_helper
def summarise(slot: Slot, user: int, constants: Any, ring: Floats, blocks: Floats) -> None:
    """Write into `slot` what a scheduler may observe of this user's buffer.

    - `repeat_bits`: the size of the block that is due for retransmission, or 0 if there is none. A
      lost block is due only once its NACK has arrived.
    - `repeat_slots`, for an RT user: the slots left in which to retransmit that block.
    - `packet_*`, for an RT user: the oldest `SEEN_PACKETS` packets that have unsent bits.
    """
    nacked_process = harq.oldest_nack(blocks, slot.clock[0])  # negative if there is none
    has_repeat = nacked_process >= 0
    slot.repeat_bits[user] = 0.0
    slot.repeat_slots[user] = 0.0
    if has_repeat:
        slot.repeat_bits[user] = blocks[nacked_process, END] - blocks[nacked_process, START]
    is_nrt = constants["rt"] < 0
    if is_nrt:
        return

    # The `slot.packet_*` arrays have SEEN_PACKETS entries per RT user. Clear, then fill them.
    entry = constants["rt"] * SEEN_PACKETS
    end_entry = entry + SEEN_PACKETS
    for cleared in range(entry, end_entry):
        slot.packet_unsent[cleared] = 0.0
        slot.packet_bits[cleared] = 0.0
        slot.packet_slots_left[cleared] = 0.0
    for place in range(int(slot.n_packets[user])):
        packet = _packet(slot, user, ring, place)
        slots_left = _slots_left(slot, constants, packet)
        # The block to retransmit has the deadline of the oldest packet whose bits it carries. That
        # is the first packet in this loop to end after the block's START.
        is_deadline_unset = slot.repeat_slots[user] == 0
        if has_repeat and is_deadline_unset and packet[END] > blocks[nacked_process, START]:
            slot.repeat_slots[user] = slots_left
        if packet[END] > slot.sent[user]:
            slot.packet_unsent[entry] = packet[END] - max(packet[START], slot.sent[user])
            slot.packet_bits[entry] = packet[END] - packet[START]
            slot.packet_slots_left[entry] = slots_left
            entry += 1
            if entry == end_entry:
                break
