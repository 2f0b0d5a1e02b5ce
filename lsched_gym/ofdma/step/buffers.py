"""One user's buffer: packets join it, are received in blocks, and expire."""

from typing import Any

from ...numerics import Floats
from ...numerics.compiler import small_routine
from .records import BUFFER_PACKETS, END, MISSING, SEEN_PACKETS, SLOT, START, Slot


@small_routine
def _row(slot: Slot, user: int, place: int) -> int:
    """Where in the ring the packet is that has so many older ones in the buffer."""
    return (int(slot.first_packet[user]) + place) % BUFFER_PACKETS


@small_routine
def admit(slot: Slot, user: int, ring: Floats, bits: float) -> None:
    slot.new_packets[user] += 1
    slot.new_bits[user] += bits
    slot.largest_bits[user] = max(slot.largest_bits[user], bits)
    if slot.n_packets[user] < BUFFER_PACKETS:
        packet = ring[_row(slot, user, int(slot.n_packets[user]))]
        packet[START], packet[END] = slot.arrived[user], slot.arrived[user] + bits
        packet[MISSING], packet[SLOT] = bits, slot.clock[0]
        slot.arrived[user] += bits
        slot.n_packets[user] += 1
        slot.joined_packets[user] += 1
        slot.joined_bits[user] += bits


@small_routine
def receive(slot: Slot, user: int, ring: Floats, start: float, end: float, by_age: Floats) -> float:
    """Credit a block's bits to the packets that still wait, and return how many those are.

    Unless `by_age` is empty, it counts the packets that are now whole.
    """
    received = 0.0
    for place in range(int(slot.n_packets[user])):
        packet = ring[_row(slot, user, place)]
        if packet[START] >= end:
            break
        bits = min(end, packet[END]) - max(start, packet[START])
        if bits > 0:
            received += bits
            packet[MISSING] -= bits
            if packet[MISSING] == 0 and len(by_age):
                by_age[int(slot.clock[0] - packet[SLOT])] += 1
    return received


@small_routine
def retire(slot: Slot, user: int, own: Any, ring: Floats, blocks: Floats) -> int:
    """After a slot, remove the oldest packets that are whole or expire. Returns how many expire."""
    n_expired = 0
    while slot.n_packets[user]:
        packet = ring[_row(slot, user, 0)]
        if packet[MISSING] > 0:
            if own["rt"] < 0 or slot.clock[0] + 1 - packet[SLOT] < own["deadline"]:
                break
            n_expired += 1
            slot.sent[user] = max(slot.sent[user], packet[END])
        slot.n_packets[user] -= 1
        # An empty ring starts again, so that only a little of it is ever in the cache.
        slot.first_packet[user] = (
            (slot.first_packet[user] + 1) * (slot.n_packets[user] > 0) % BUFFER_PACKETS
        )
    if n_expired:
        alive = ring[_row(slot, user, 0)][START] if slot.n_packets[user] else slot.arrived[user]
        for block in blocks:
            block[MISSING] *= block[END] > alive  # one with only expired packets is not repeated
    return n_expired


@small_routine
def oldest_nack(slot: Slot, blocks: Floats) -> int:
    """The oldest lost block whose NACK has come back, or -1."""
    oldest = -1
    for place in range(len(blocks)):
        is_due = blocks[place, MISSING] > 0 and blocks[place, SLOT] <= slot.clock[0]
        if is_due and (oldest < 0 or blocks[place, START] < blocks[oldest, START]):
            oldest = place
    return oldest


@small_routine
def summarise(slot: Slot, user: int, own: Any, ring: Floats, blocks: Floats) -> None:
    """Write what a scheduler knows of the buffer. A lost block shows only once its NACK is back."""
    nack = oldest_nack(slot, blocks)
    slot.repeat_bits[user], slot.repeat_slots[user] = (
        blocks[nack, END] - blocks[nack, START] if nack >= 0 else 0.0,
        0.0,
    )
    if own["rt"] < 0:
        return
    shown, last = own["rt"] * SEEN_PACKETS, (own["rt"] + 1) * SEEN_PACKETS
    for place in range(shown, last):
        slot.packet_unsent[place] = slot.packet_bits[place] = slot.packet_slots[place] = 0.0
    for place in range(int(slot.n_packets[user])):
        packet = ring[_row(slot, user, place)]
        slots_left = packet[SLOT] + own["deadline"] - slot.clock[0]
        if nack >= 0 and not slot.repeat_slots[user] and packet[END] > blocks[nack, START]:
            slot.repeat_slots[user] = slots_left
        if packet[END] > slot.sent[user]:
            slot.packet_unsent[shown] = packet[END] - max(packet[START], slot.sent[user])
            slot.packet_bits[shown], slot.packet_slots[shown] = (
                packet[END] - packet[START],
                slots_left,
            )
            shown += 1
            if shown == last:
                break
