"""The inner maximisation of the throughput bound: each sub-band goes to its highest bids.

A user's bid is its price per bit times the bits that the sub-band can carry for it. A non-real-time
(NRT) user has one fixed price. A real-time (RT) user bids the highest price among its packets that
are "alive", which means arrived and not yet expired. With several cells, each sub-band gets the
*pattern* (a power level, or silence, for each cell) whose highest bids have the largest sum. The
arrays cover all slots of one sample path, and list the RT users first.
"""

from typing import Any, NamedTuple

import numpy as np

from ...numerics import Flags, Floats, Integers
from ...numerics.compiler import numba_kernel, numba_small_helper


class Auction(NamedTuple):
    """The outcome of giving every sub-band to its highest bids."""

    bids: Floats  # (slots,) the sum of the winning bids
    rt_prices: Floats  # (slots, RT users) the highest price among the packets that are alive
    arrival_slots: Integers  # (slots, RT users) when the packet with that price arrived
    rt_supply: Floats  # (slots, RT users) the bits won by the packets that arrived in each slot
    nrt_supply: Floats  # (slots, NRT users) the bits won in each slot


@numba_kernel
def _find_highest_prices(
    packet_prices: Floats, lifetimes: Integers, queue: Integers, out: Auction
) -> None:
    """Fill `out.rt_prices` and `out.arrival_slots`, by a sliding-window maximum for each user.

    Packets expire in their order of arrival, so a packet that is cheaper than a later one can never
    be the maximum again. `queue[head:tail]` holds the arrival slots of the remaining packets, in
    order of falling price. The work therefore does not grow with the deadline.
    """
    n_slots, n_rt = packet_prices.shape
    for user in range(n_rt):
        head = 0
        tail = 0
        for slot in range(n_slots):
            price = packet_prices[slot, user]
            if price > 0:  # only a packet with a positive price can make a bid
                # Drop the cheaper packets from the back of the queue, then append this one.
                while tail > head and packet_prices[queue[tail - 1], user] < price:
                    tail -= 1
                queue[tail] = slot
                tail += 1
            # Drop the expired packets from the front.
            while head < tail:
                arrival_slot = queue[head]
                expiry_slot = arrival_slot + lifetimes[arrival_slot, user]
                if slot < expiry_slot:
                    break
                head += 1
            if head < tail:
                out.arrival_slots[slot, user] = queue[head]
                out.rt_prices[slot, user] = packet_prices[queue[head], user]


@numba_small_helper
def _raise_bids(
    capacities: Any, price: float, most_bits: float, user: int, top_bids: Any, winners: Any
) -> None:
    """Update `top_bids` and `winners` on the sub-bands where this user's bid is the highest yet.

    All three arrays have the shape (sub-bands,), and are for one cell under one pattern.
    `capacities` and `top_bids` are float32, so the bids are computed in float32 too.
    """
    for subband in range(len(capacities)):
        bid = np.float32(price) * min(capacities[subband], np.float32(most_bits))
        # Writing both arrays unconditionally keeps the loop free of branches.
        is_higher = bid > top_bids[subband]
        winners[subband] = user if is_higher else winners[subband]
        top_bids[subband] = bid if is_higher else top_bids[subband]


@numba_small_helper
def _find_best_pattern(top_bids: Any, subband: int) -> tuple[int, float]:
    """The index of the pattern whose bids add up to the most, and that sum."""
    n_patterns, n_cells, _ = top_bids.shape
    best = 0
    best_sum = 0.0
    for pattern in range(n_patterns):
        total = 0.0
        for cell in range(n_cells):
            total += top_bids[pattern, cell, subband]
        if total > best_sum:
            best = pattern
            best_sum = total
    return best, best_sum


@numba_kernel
def _sell_subbands(
    capacities: Any,
    sends: Flags,
    cells: Integers,
    alive_bits: Floats,
    nrt_prices: Floats,
    top_bids: Any,
    winners: Any,
    out: Auction,
) -> None:
    """Fill `out.bids`, `out.rt_supply` and `out.nrt_supply`.

    The inputs are those of `hold_auction`. `top_bids` and `winners` are scratch arrays of shape
    (patterns, cells, sub-bands), for the current slot's highest bids and the users who made them.
    """
    n_slots, n_patterns, n_users, n_subbands = capacities.shape
    n_rt = alive_bits.shape[1]
    for slot in range(n_slots):
        top_bids[:] = 0
        for user in range(n_users):
            if user < n_rt:
                price = out.rt_prices[slot, user]
                # A sub-band cannot carry more than the user has, which matters for small packets.
                most_bits = alive_bits[slot, user]
            else:
                price = nrt_prices[user - n_rt]
                most_bits = np.inf
            if price <= 0:
                continue
            cell = cells[user]
            for pattern in range(n_patterns):
                if sends[pattern, cell]:
                    bits = capacities[slot, pattern, user]
                    _raise_bids(
                        bits,
                        price,
                        most_bits,
                        user,
                        top_bids[pattern, cell],
                        winners[pattern, cell],
                    )

        for subband in range(n_subbands):
            best_pattern, best_sum = _find_best_pattern(top_bids, subband)
            out.bids[slot] += best_sum
            for cell in range(top_bids.shape[1]):
                if top_bids[best_pattern, cell, subband] <= 0:
                    continue
                user = winners[best_pattern, cell, subband]
                carried = capacities[slot, best_pattern, user, subband]
                if user < n_rt:
                    arrival_slot = out.arrival_slots[slot, user]
                    out.rt_supply[arrival_slot, user] += min(carried, alive_bits[slot, user])
                else:
                    out.nrt_supply[slot, user - n_rt] += carried


def hold_auction(
    capacities: Any,
    sends: Flags,
    cells: Integers,
    alive_bits: Floats,
    lifetimes: Integers,
    packet_prices: Floats,
    nrt_prices: Floats,
) -> Auction:
    """Give every sub-band of a path to its highest bids.

    Args:
        capacities: (slots, patterns, users, sub-bands), in bits.
        sends: (patterns, cells) whether each cell sends in each pattern.
        cells: Each user's cell.
        alive_bits: (slots, RT users) the bits of the packets that can be sent in each slot.
        lifetimes: (slots, RT users) for how many slots each slot's new packets stay alive.
        packet_prices: (slots, RT users) the price per bit of those packets.
        nrt_prices: Each NRT user's price per bit.
    """
    n_slots, n_patterns, _, n_subbands = capacities.shape
    auction = Auction(
        bids=np.zeros(n_slots),
        rt_prices=np.zeros(alive_bits.shape),
        arrival_slots=np.zeros(alive_bits.shape, np.int64),
        rt_supply=np.zeros(alive_bits.shape),
        nrt_supply=np.zeros((n_slots, len(nrt_prices))),
    )
    queue = np.empty(n_slots, np.int64)
    _find_highest_prices(packet_prices, lifetimes, queue, auction)

    n_cells = cells.max() + 1
    top_bids = np.zeros((n_patterns, n_cells, n_subbands), np.float32)
    winners = np.zeros(top_bids.shape, np.int32)
    _sell_subbands(capacities, sends, cells, alive_bits, nrt_prices, top_bids, winners, auction)
    return auction
