"""The arrays of the simulator: constants, a slot's state and its outcome. Sizes are in bits."""

from typing import Any, NamedTuple

import numpy as np

from ...channels.nr import MAX_ENTRIES
from ...numerics import Floats
from ...numerics.compiler import also_compiled
from ...numerics.rows import cut

NRT_BUFFER_PACKETS = 100_000  # a packet that finds so many in an NRT user's buffer is lost
HARQ_PROCESSES = 16  # of each user, as in NR's downlink
SEEN_PACKETS = 4  # of each RT user, the oldest that are observed
SHOWN_SLOTS = 40  # in a picture
MAX_TDD = 80
DEBT_UNIT = 5.0  # the virtual queue at which a missed packet costs its own worth

# A scenario's constants. A list of scenarios has an entry for each.
LINK = np.dtype(
    [
        ("elements", "f8"),  # E: the resource elements for data in a sub-band of a D slot
        ("shares", "f8", MAX_TDD),  # of E, for each slot of the TDD pattern
        ("mean_share", "f8"),
        ("mcs", "f8", MAX_ENTRIES),  # rising
        ("n_mcs", "i8"),  # 0 if any rate is allowed
        ("highest", "f8"),  # the most bits that a resource element carries
        ("ack_step_db", "f8"),  # by which an ACK lowers the outer loop's margin
        ("feedback_slots", "i8", MAX_TDD),  # from each slot of the pattern until its ACK is known
        ("fairness", "f8"),
        ("bits_for_mbps", "f8"),
    ]
)
USER = np.dtype(
    [
        ("rt", "i8"),  # its place among the RT users, or -1
        ("deadline", "f8"),  # in slots, from a packet's arrival
        ("target", "f8"),
        ("worth", "f8"),  # of a packet a slot, in Mbit/s
    ]
)


class Sizes(NamedTuple):
    """The sizes of the arrays, which all scenarios of a batch share."""

    n_cells: int
    n_users: int  # in all cells
    n_rt: int  # in all cells
    n_subbands: int
    n_ages: int  # the longest deadline, in slots
    n_tdd: int  # the slots of the TDD pattern


class Slot(NamedTuple):
    """Views of a state, or of many. Each has an entry for each user, unless it says otherwise."""

    clock: Floats  # (1,) slots since the episode began
    rt_debt: Floats  # (n_rt,) virtual queues
    # A user's packets form one stream of bits, in which these two are places.
    sent: Floats  # the bits before this place were sent or have expired
    arrived: Floats  # the bits before this place have arrived; infinite for a full buffer
    first_packet: Floats  # the place of the oldest in its buffer, which is a ring
    n_packets: Floats
    mean_rates: Floats  # running means, in Mbit/s
    weights: Floats  # fair weights; 1 for an RT user
    margins_db: Floats
    repeat_bits: Floats  # of the oldest block whose NACK is back
    repeat_slots: Floats  # left until the first packet in that block expires
    is_stalled: Floats  # whether all of its HARQ processes wait for their feedback
    new_packets: Floats  # that are first seen in this slot
    new_bits: Floats
    largest_bits: Floats  # of those packets
    longest_life: Floats  # the most slots in which one of them can be sent
    joined_packets: Floats  # those of them that found room, and have a slot to live
    joined_bits: Floats
    packet_unsent: Floats  # (n_rt × SEEN_PACKETS,) of the oldest packets with unsent bits
    packet_bits: Floats
    packet_slots_left: Floats  # left, with this one
    sending: Floats  # (cells × sub-bands,) whether each was used in the last slot
    reports: Floats  # (users × sub-bands,) SNRs without the other cells' interference
    snrs: Floats  # the true ones, which no agent sees


@also_compiled
def slot_of(sizes: Sizes, rows: Any) -> Slot:
    """Cut a state row, or an array (…, entries) of them, into named views."""
    n_users = sizes.n_users
    n_seen = sizes.n_rt * SEEN_PACKETS
    clock, start = cut(rows, 0, 1)
    rt_debt, start = cut(rows, start, sizes.n_rt)
    sent, start = cut(rows, start, n_users)
    arrived, start = cut(rows, start, n_users)
    first_packet, start = cut(rows, start, n_users)
    n_packets, start = cut(rows, start, n_users)
    mean_rates, start = cut(rows, start, n_users)
    weights, start = cut(rows, start, n_users)
    margins_db, start = cut(rows, start, n_users)
    repeat_bits, start = cut(rows, start, n_users)
    repeat_slots, start = cut(rows, start, n_users)
    is_stalled, start = cut(rows, start, n_users)
    new_packets, start = cut(rows, start, n_users)
    new_bits, start = cut(rows, start, n_users)
    largest_bits, start = cut(rows, start, n_users)
    longest_life, start = cut(rows, start, n_users)
    joined_packets, start = cut(rows, start, n_users)
    joined_bits, start = cut(rows, start, n_users)
    packet_unsent, start = cut(rows, start, n_seen)
    packet_bits, start = cut(rows, start, n_seen)
    packet_slots_left, start = cut(rows, start, n_seen)
    sending, start = cut(rows, start, sizes.n_cells * sizes.n_subbands)
    reports, start = cut(rows, start, n_users * sizes.n_subbands)
    snrs, start = cut(rows, start, n_users * sizes.n_subbands)
    return Slot(
        clock, rt_debt, sent, arrived, first_packet, n_packets, mean_rates, weights, margins_db,
        repeat_bits, repeat_slots, is_stalled, new_packets, new_bits, largest_bits, longest_life,
        joined_packets, joined_bits, packet_unsent, packet_bits, packet_slots_left,
        sending, reports,
        snrs,
    )  # fmt: skip


# The places in `Outcome.rewards`.
PRICED_REWARD = 0
THROUGHPUT_REWARD = 1


class Outcome(NamedTuple):
    """Views of what a slot did. Each has an entry for each user, unless it says otherwise."""

    rewards: Floats  # (2,)
    assignment: Floats  # (cells × sub-bands,) as an action, but 0 where nothing was sent
    delivered_bits: Floats  # that were received before their packets expired
    rates: Floats  # the same in Mbit/s
    airtime: Floats  # its share of a mean slot's resource elements, in all cells
    capacity: Floats  # the bits that its sub-bands could have carried
    padding: Floats  # the room in a new block for which there were no data
    new_blocks: Floats
    block_errors: Floats  # whether its block, new or repeated, was lost
    rt_served: Floats  # (n_rt,) packets, as are the next two
    rt_missed: Floats
    costs: Floats
    rt_latencies: Floats  # (n_rt × n_ages,) packets that were served after 1, 2, … slots


@also_compiled
def outcome_of(sizes: Sizes, rows: Any) -> Outcome:
    """Cut an outcome row, or an array (…, entries) of them, into named views."""
    rewards, start = cut(rows, 0, 2)
    assignment, start = cut(rows, start, sizes.n_cells * sizes.n_subbands)
    delivered_bits, start = cut(rows, start, sizes.n_users)
    rates, start = cut(rows, start, sizes.n_users)
    airtime, start = cut(rows, start, sizes.n_users)
    capacity, start = cut(rows, start, sizes.n_users)
    padding, start = cut(rows, start, sizes.n_users)
    new_blocks, start = cut(rows, start, sizes.n_users)
    block_errors, start = cut(rows, start, sizes.n_users)
    rt_served, start = cut(rows, start, sizes.n_rt)
    rt_missed, start = cut(rows, start, sizes.n_rt)
    costs, start = cut(rows, start, sizes.n_rt)
    rt_latencies, start = cut(rows, start, sizes.n_rt * sizes.n_ages)
    return Outcome(
        rewards, assignment, delivered_bits, rates, airtime, capacity, padding, new_blocks,
        block_errors, rt_served, rt_missed, costs, rt_latencies,
    )  # fmt: skip


# The columns of a packet in a buffer, and of the block in a HARQ process.
START = 0  # its place in the user's stream of bits
END = 1
MISSING = 2  # the bits that are yet to be received
ARRIVAL = 3  # of a packet: when it arrived, in slots and their fractions
FEEDBACK_SLOT = 3  # of a block: from when its ACK or NACK is known
MARGIN_STEP = 4  # of a block: the decibels by which that feedback will move the margin
PACKET_COLUMNS = 4
BLOCK_COLUMNS = 5

# The columns of a packet that is yet to come.
ARRIVAL_SLOT = 0  # in which it is first seen
ARRIVAL_USER = 1
ARRIVAL_BITS = 2
ARRIVAL_AGE = 3  # the share of a slot by which it arrived before that slot's start
ARRIVAL_COLUMNS = 4
