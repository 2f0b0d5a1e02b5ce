"""One user's buffer: packets join it, are received in blocks, and expire.

In all functions here, `ring` is the user's buffer as (packets, PACKET_COLUMNS), `blocks` its HARQ
processes as (processes, BLOCK_COLUMNS), and `constants` its `USER`. See docs/ofdma.md, "A slot".
"""

from typing import Any

import numpy as np

from ...numerics import Floats
from ...numerics.compiler import also_compiled, inlined, small_routine
from . import harq
from .records import (
    ARRIVAL,
    ARRIVAL_AGE,
    ARRIVAL_BITS,
    END,
    MISSING,
    SEEN_PACKETS,
    START,
    Slot,
)

_ROUNDING = 1e-6  # of a slot


@also_compiled
def slots_to_live(deadline: Any, age: Any) -> Any:
    """The slots that end by a packet's deadline, from the one at whose start it has this age."""
    return np.floor(deadline - age + _ROUNDING)


@inlined
def _packet(slot: Slot, user: int, ring: Floats, n_older: int) -> Floats:
    """The packet that has so many older ones in the buffer."""
    packet: Floats = ring[(int(slot.first_packet[user]) + n_older) % len(ring)]
    return packet


@small_routine
def _slots_left(slot: Slot, constants: Any, packet: Floats) -> float:
    """The slots in which an RT packet can still be sent, with this one."""
    return float(slots_to_live(constants["deadline"], slot.clock[0] - packet[ARRIVAL]))


@small_routine
def admit(slot: Slot, user: int, constants: Any, ring: Floats, arrival: Floats) -> None:
    """Count a new packet, and put it into the buffer unless that is full or it is too late."""
    bits = arrival[ARRIVAL_BITS]
    slot.new_packets[user] += 1
    slot.new_bits[user] += bits
    slot.largest_bits[user] = max(slot.largest_bits[user], bits)
    if constants["rt"] >= 0:
        life = slots_to_live(constants["deadline"], arrival[ARRIVAL_AGE])
        slot.longest_life[user] = max(slot.longest_life[user], life)
        if life < 1:
            return
    if slot.n_packets[user] == len(ring):
        return

    packet = _packet(slot, user, ring, int(slot.n_packets[user]))
    packet[START] = slot.arrived[user]
    packet[END] = slot.arrived[user] + bits
    packet[MISSING] = bits
    packet[ARRIVAL] = slot.clock[0] - arrival[ARRIVAL_AGE]
    slot.arrived[user] += bits
    slot.n_packets[user] += 1
    slot.joined_packets[user] += 1
    slot.joined_bits[user] += bits


@small_routine
def receive(slot: Slot, user: int, ring: Floats, block: Floats, by_latency: Floats) -> float:
    """Credit a block's bits to the packets that still wait, and return how many those are.

    Unless `by_latency` is empty, it counts the packets that are now whole. A latency runs from the
    arrival to this slot's end, and is rounded to the nearest slot.
    """
    received = 0.0
    for n_older in range(int(slot.n_packets[user])):
        packet = _packet(slot, user, ring, n_older)
        if packet[START] >= block[END]:
            break
        bits = min(block[END], packet[END]) - max(block[START], packet[START])
        if bits <= 0:
            continue
        received += bits
        packet[MISSING] -= bits
        if packet[MISSING] == 0 and len(by_latency):
            latency = round(slot.clock[0] + 1 - packet[ARRIVAL])
            by_latency[min(latency, len(by_latency)) - 1] += 1
    return received


@small_routine
def retire(slot: Slot, user: int, constants: Any, ring: Floats, blocks: Floats) -> int:
    """After a slot, remove the oldest packets that are whole or expire. Returns how many expire."""
    n_expired = 0
    while slot.n_packets[user]:
        packet = _packet(slot, user, ring, 0)
        if packet[MISSING] > 0:
            if constants["rt"] < 0 or _slots_left(slot, constants, packet) > 1:
                break
            n_expired += 1
            slot.sent[user] = max(slot.sent[user], packet[END])
        slot.n_packets[user] -= 1
        slot.first_packet[user] = (slot.first_packet[user] + 1) % len(ring)
    if n_expired:
        first_alive = slot.arrived[user]
        if slot.n_packets[user]:
            first_alive = _packet(slot, user, ring, 0)[START]
        harq.give_up_before(blocks, first_alive)
    return n_expired


@small_routine
def summarise(slot: Slot, user: int, constants: Any, ring: Floats, blocks: Floats) -> None:
    """Write what a scheduler knows of the buffer. A lost block shows only once its NACK is back."""
    nack = harq.oldest_nack(blocks, slot.clock[0])
    slot.repeat_bits[user] = 0.0
    slot.repeat_slots[user] = 0.0
    if nack >= 0:
        slot.repeat_bits[user] = blocks[nack, END] - blocks[nack, START]
    if constants["rt"] < 0:
        return

    entry = constants["rt"] * SEEN_PACKETS
    last_entry = entry + SEEN_PACKETS
    for empty in range(entry, last_entry):
        slot.packet_unsent[empty] = 0.0
        slot.packet_bits[empty] = 0.0
        slot.packet_slots_left[empty] = 0.0
    for n_older in range(int(slot.n_packets[user])):
        packet = _packet(slot, user, ring, n_older)
        slots_left = _slots_left(slot, constants, packet)
        if nack >= 0 and not slot.repeat_slots[user] and packet[END] > blocks[nack, START]:
            slot.repeat_slots[user] = slots_left
        if packet[END] > slot.sent[user]:
            slot.packet_unsent[entry] = packet[END] - max(packet[START], slot.sent[user])
            slot.packet_bits[entry] = packet[END] - packet[START]
            slot.packet_slots_left[entry] = slots_left
            entry += 1
            if entry == last_entry:
                break
