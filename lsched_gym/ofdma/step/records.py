"""The layout of the simulator's arrays: constants, the state of a slot, and a slot's outcome.

The compiled code stores an environment's state, and its outcome, as one flat row of floats.
`slot_state_of` and `outcome_of` split such rows into named views. RT users are real-time users,
whose packets have deadlines; NRT users are non-real-time users, who want throughput. An RT user's
*debt* is its virtual queue, which counts deadline misses beyond those that its delivery target
allows. A *block* is the data of one transmission to one user. Amounts of data are in bits.
"""

from typing import Any, NamedTuple

import numpy as np

from ...channels.nr import MAX_ENTRIES
from ...numerics import Floats
from ...numerics.compiler import python_and_numba
from ...numerics.rows import cut

NRT_BUFFER_PACKETS = 100_000  # the capacity of an NRT user's buffer; further packets are dropped
HARQ_PROCESSES = 16  # per user, as in the 5G NR downlink
SEEN_PACKETS = 4  # the number of each RT user's oldest packets that are observed
SHOWN_SLOTS = 40  # the number of recent slots in a rendered image
MAX_TDD = 80  # the maximum length, in slots, of the TDD pattern of downlink and uplink slots
MAX_LEVELS = 8  # the most power levels among which a cell can choose
# A *level* is an index into the scenario's `power_levels_db`. A cell that does not send is SILENT.
SILENT = -1
# A *power pattern* has a level for each cell. Up to this many are searched exhaustively. With more,
# the allocator uses a local search, and the upper bound on throughput cannot be computed.
MAX_PATTERNS = 256
# Sending an RT packet takes throughput from the NRT users. Missing its deadline brings a penalty,
# which grows with the user's debt. DEBT_UNIT is the debt at which the two losses are about equal.
# Observations show each debt divided by DEBT_UNIT.
DEBT_UNIT = 5.0

# The link constants of one scenario.
LINK = np.dtype(
    [
        ("elements", "f8"),  # data resource elements per sub-band in a full downlink slot
        ("shares", "f8", MAX_TDD),  # the fraction of "elements" in each slot of the TDD pattern
        ("mean_share", "f8"),  # the mean of "shares" over the TDD pattern
        ("mcs", "f8", MAX_ENTRIES),  # the allowed rates in bits per resource element, ascending
        ("n_mcs", "i8"),  # the number of entries of "mcs" in use; 0 if any rate is allowed
        ("highest", "f8"),  # the highest spectral efficiency, in bits per resource element
        ("gap", "f8"),  # the linear SNR gap between a practical code and Shannon capacity
        ("powers", "f8", MAX_LEVELS),  # each power level's share of full power
        ("n_levels", "i8"),  # the number of entries of "powers" in use
        ("highest_level", "i8"),  # the index of the largest of them
        ("report_delay", "i8"),  # the age of a new channel report, in slots
        ("report_period", "i8"),  # the slots between two reports
        ("ack_step_db", "f8"),  # the decrease of a user's SINR margin after an ACK
        ("feedback_slots", "i8", MAX_TDD),  # the ACK/NACK delay for each slot of the TDD pattern
        ("fairness", "f8"),  # the α of α-fairness
        ("slot_bits_per_mbps", "f8"),  # the bits per slot that equal 1 Mbit/s
    ]
)
# The constants of one user.
USER = np.dtype(
    [
        ("rt", "i8"),  # the user's index among the RT users, or -1 for an NRT user
        ("deadline", "f8"),  # in slots, from a packet's arrival
        ("target", "f8"),  # the fraction of packets that must meet the deadline
        # Roughly the throughput, in Mbit/s, that NRT users lose if this user is sent one packet in
        # every slot.
        ("worth", "f8"),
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
    n_levels: int  # the power levels
    # If several cells each schedule alone, the interference is multiplied by a random fading factor
    # per user and sub-band, and `n_fades` is users × sub-bands. It is 0 for a single cell, and for
    # cells that *coordinate* (decide together), whose interference is modelled without fading.
    n_fades: int


class Slot(NamedTuple):
    """Named views of one state row, or of many. A field is (users,) unless stated otherwise."""

    clock: Floats  # (1,) slots since the episode began
    rt_debt: Floats  # (n_rt,) virtual queues
    # A user's packets form one stream of bits. `sent` and `arrived` are positions in that stream.
    sent: Floats  # the bits before this position were sent or have expired
    arrived: Floats  # the bits before this position have arrived; infinite if data never runs out
    # The number of the oldest buffered packet. A user's packets are numbered 0, 1, 2, … as they
    # enter its circular buffer. The numbers never wrap around, so they stay valid if it is resized.
    first_packet: Floats
    n_packets: Floats  # how many packets that buffer holds
    mean_rates: Floats  # running means, in Mbit/s
    weights: Floats  # fairness weights, the marginal utility of throughput; 1 for an RT user
    margins_db: Floats  # the SINR back-off of outer-loop link adaptation
    repeat_bits: Floats  # the size of the oldest block that awaits retransmission, or 0
    repeat_slots: Floats  # the slots left until the first packet in that block expires
    is_stalled: Floats  # whether all of the user's HARQ processes are waiting for feedback
    new_packets: Floats  # the number of packets that are first seen in this slot
    new_bits: Floats  # their total size
    largest_bits: Floats  # the size of the largest new packet
    longest_life: Floats  # the most slots that any new packet has left until its deadline
    joined_packets: Floats  # the number of new packets that were admitted to the buffer
    joined_bits: Floats  # their total size
    # The next three are (n_rt × SEEN_PACKETS,), and describe each RT user's oldest packets that
    # have unsent bits.
    packet_unsent: Floats
    packet_bits: Floats  # the packet's full size
    packet_slots_left: Floats  # until its deadline, including this slot
    sending: Floats  # (cells × sub-bands,) each cell's share of full power in the last slot
    # (users × sub-bands,) reported SNRs. If the cells do not coordinate, these are SINRs, which
    # include the other cells' interference.
    reports: Floats
    snrs: Floats  # (users × sub-bands,) the true SNRs, which no agent sees
    fades: Floats  # (n_fades,) the Rayleigh factors on the interference, which no agent sees


@python_and_numba
def slot_state_of(sizes: Sizes, rows: Any) -> Slot:
    """Cut a state row, or an array (…, entries) of them, into named views."""
    n_users = sizes.n_users
    n_seen = sizes.n_rt * SEEN_PACKETS
    # `cut(rows, start, size)` returns a view of `size` entries, and the start of the next view.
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
    fades, start = cut(rows, start, sizes.n_fades)
    return Slot(
        clock, rt_debt, sent, arrived, first_packet, n_packets, mean_rates, weights, margins_db,
        repeat_bits, repeat_slots, is_stalled, new_packets, new_bits, largest_bits, longest_life,
        joined_packets, joined_bits, packet_unsent, packet_bits, packet_slots_left,
        sending, reports, snrs, fades,
    )  # fmt: skip


# Indices into `Outcome.rewards`.
PRICED_REWARD = 0  # the throughput reward minus a penalty for the growth of the debts
THROUGHPUT_REWARD = 1  # the NRT users' rates, weighted for fairness


class Outcome(NamedTuple):
    """Named views of a slot's results. A field is (users,) unless stated otherwise."""

    rewards: Floats  # (2,) indexed by PRICED_REWARD and THROUGHPUT_REWARD
    assignment: Floats  # (cells × sub-bands,) the user served, counted from 1; 0 if none
    power: Floats  # (cells × sub-bands,) the cell's share of full power; 0 if it was silent
    delivered_bits: Floats  # the bits that were received before their packets expired
    rates: Floats  # `delivered_bits` in Mbit/s
    airtime: Floats  # the user's fraction of an average slot's resource elements in all cells
    capacity: Floats  # the bits that the user's sub-bands could have carried
    signal: Floats  # the received power as a multiple of the noise, summed over those sub-bands
    noise: Floats  # noise plus interference in the same unit, summed likewise
    padding: Floats  # the bits of a new block that were left unused for lack of data
    # 1 if the user was sent a new block; 0 if it was sent a retransmission or nothing.
    new_blocks: Floats
    block_errors: Floats  # 1 if the user's block, new or retransmitted, was lost, else 0
    rt_served: Floats  # (n_rt,) packets that were completed in time
    rt_missed: Floats  # (n_rt,) packets that missed their deadline
    costs: Floats  # (n_rt,) constraint costs: target × (served + missed) − served
    rt_latencies: Floats  # (n_rt × n_ages,) packets that were served after 1, 2, … slots


@python_and_numba
def outcome_of(sizes: Sizes, rows: Any) -> Outcome:
    """Cut an outcome row, or an array (…, entries) of them, into named views."""
    rewards, start = cut(rows, 0, 2)
    assignment, start = cut(rows, start, sizes.n_cells * sizes.n_subbands)
    power, start = cut(rows, start, sizes.n_cells * sizes.n_subbands)
    delivered_bits, start = cut(rows, start, sizes.n_users)
    rates, start = cut(rows, start, sizes.n_users)
    airtime, start = cut(rows, start, sizes.n_users)
    capacity, start = cut(rows, start, sizes.n_users)
    signal, start = cut(rows, start, sizes.n_users)
    noise, start = cut(rows, start, sizes.n_users)
    padding, start = cut(rows, start, sizes.n_users)
    new_blocks, start = cut(rows, start, sizes.n_users)
    block_errors, start = cut(rows, start, sizes.n_users)
    rt_served, start = cut(rows, start, sizes.n_rt)
    rt_missed, start = cut(rows, start, sizes.n_rt)
    costs, start = cut(rows, start, sizes.n_rt)
    rt_latencies, start = cut(rows, start, sizes.n_rt * sizes.n_ages)
    return Outcome(
        rewards, assignment, power, delivered_bits, rates, airtime, capacity, signal, noise,
        padding, new_blocks, block_errors, rt_served, rt_missed, costs, rt_latencies,
    )  # fmt: skip


# The columns of a buffered packet's row, and of a HARQ process's row, which holds one block. The
# first three columns are common to both; column 3 has a different meaning in each.
START = 0  # the position of the first bit in the user's stream of bits
END = 1  # the position after the last bit
MISSING = 2  # the bits that are yet to be received
ARRIVED_AT = 3  # of a packet: its arrival time in slots, which need not be a whole number
FEEDBACK_SLOT = 3  # of a block: the slot from which its ACK or NACK is known
MARGIN_STEP = 4  # of a block: the decibels by which that feedback will move the margin
PACKET_COLUMNS = 4
BLOCK_COLUMNS = 5

# The columns of a pre-drawn packet that has not yet entered a buffer.
ARRIVAL_SLOT = 0  # the slot in which the scheduler first sees the packet
ARRIVAL_USER = 1
ARRIVAL_BITS = 2
ARRIVAL_AGE = 3  # the packet's age at the start of that slot, as a fraction of a slot
ARRIVAL_COLUMNS = 4
