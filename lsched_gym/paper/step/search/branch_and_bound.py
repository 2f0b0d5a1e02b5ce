"""Find the best set of real-time packets for one slot, by branch and bound.

This is step 3 of docs/5-background/lambert-strict.md, "The policy". Serving packet i earns its
"debt" Y_i, which is its user's virtual queue. Sending it at power P for the airtime μ costs
(ν + c·P)·μ, where ν is `time_price` and c is `power_price`. A set's "worth" is the value of the
slot's objective if that set is served.

Time that the packets leave unused goes to the best non-real-time (NRT) user. So ν is never below
what that user would earn per unit of time, which is `min_time_price`.

A packet is profitable while ν is below its break-even price, at which its cost equals Y_i. With the
packets sorted by falling break-even price, the profitable set at any ν is a prefix of the list, and
bisection finds the ν that gives the tightest upper bound.

At a node of the search, some packets are fixed as served or not served, and the others are free.
The node branches on its "pivot", the first free packet that does not fit in the slot.

A "contender" is the record of one waiting packet. The search keeps its state in these fields:

- `priority`: the break-even price, or `min_time_price` if that is higher.
- `served`, `best`: whether the packet is in the current set, and in the best set so far.
- `fixed_at`, `pivot_at`: the depth at which the packet was fixed, and at which it was the pivot.

`time_at_price` gives the served packets their best power and airtime at a price ν, and returns
their total airtime. `worth_at_price` then evaluates the objective with those powers and airtimes.
"""

import math
from typing import Any

from ....numerics.compiler import numba_helper, numba_inlined, numba_small_helper
from ..contenders import Contenders, sort_by_priority
from ..power import water_filling
from ..records import Constants
from ..time_price import fill_slot, fits_at_peak, time_at_price, time_price_of_set, worth_at_price

MAX_SETS = 100_000  # the most sets that are evaluated for one slot
# A limit on sets × packets, because the time to evaluate a set grows with the number of packets.
MAX_SETS_TIMES_PACKETS = 10_000_000
ROUNDING = 1e-12  # Two worths that differ by less than this share are equal.

_FREE = -1  # the value of `fixed_at` or `pivot_at` when the packet is not fixed, or not a pivot


@numba_small_helper
def dominates(first: Any, second: Any) -> bool:
    """Whether packet `first` has at least the debt and the channel gain of packet `second`.

    If both are equal, the packet that was listed earlier (the lower `order`) dominates.
    """
    if first["debt"] == second["debt"] and first["gain"] == second["gain"]:
        return bool(first["order"] < second["order"])
    return bool(first["debt"] >= second["debt"] and first["gain"] >= second["gain"])


@numba_small_helper
def remember_as_best(packets: Contenders) -> None:
    """Keep the served set, with its power and airtime, as the best one so far."""
    for packet in packets:
        packet["best"] = packet["served"]
        packet["best_power"] = packet["power"]
        packet["best_airtime"] = packet["airtime"]


@numba_small_helper
def _serve_prefix(packets: Contenders, length: int) -> None:
    """Of the free packets, serve just those in the first `length` places."""
    for place in range(len(packets)):
        if packets[place]["fixed_at"] == _FREE:
            packets[place]["served"] = place < length


@numba_inlined
def _serve_longest_prefix(packets: Contenders, power_price: float, constants: Constants) -> int:
    """Serve free packets in order while they fit at the last one's break-even price.

    Returns the pivot: the place of the first free packet left out, or `len(packets)` if none is.
    """
    # The longest prefix that fits has a length from `low` to `high`.
    low = 0
    high = len(packets)
    # Usually almost all n packets fit, so bisect only a window at the top of that range, and widen
    # the window after each try. While the tries fail, they are:
    #     high            n    n − 1    n − 2    n − 4    ...
    #     window_width    0    1        3        7
    #     length          n    n − 1    n − 3    n − 7
    # Once a try fits, the window covers the whole range that is left, so this is plain bisection.
    window_width = 0
    while low < high:
        window_low = max(high - window_width, low)
        length = (window_low + high + 1) // 2  # the middle of the window, rounded up
        window_width = 2 * window_width + 1
        _serve_prefix(packets, length)
        break_even = packets[length - 1]["priority"]
        if time_at_price(packets, break_even, power_price, constants) <= constants.slot_duration:
            low = length
        else:
            high = length - 1
    _serve_prefix(packets, low)

    pivot = low
    while pivot < len(packets) and packets[pivot]["fixed_at"] != _FREE:
        pivot += 1
    return pivot


@numba_inlined
def _explore(
    packets: Contenders,
    min_time_price: float,
    power_price: float,
    constants: Constants,
    best_worth: float,
) -> tuple[float, float, int]:
    """Evaluate one node, and remember its prefix if that is the best set so far.

    Returns the best worth so far, the node's upper bound and its pivot. The bound is −∞ if the
    node needs no further branching.
    """
    pivot = _serve_longest_prefix(packets, power_price, constants)
    if not fits_at_peak(packets, constants):  # too long for the slot even at peak power
        return best_worth, -math.inf, pivot

    # The prefix fitted at its last packet's break-even price. Now lower the price to the pivot's.
    # Cheaper time means longer airtimes, so the prefix may now overrun the slot.
    has_pivot = pivot < len(packets)
    time_price = packets[pivot]["priority"] if has_pivot else min_time_price
    total_airtime = time_at_price(packets, time_price, power_price, constants)
    fits_at_price = total_airtime <= constants.slot_duration
    # This is the Lagrangian νT + Σ (Y − cost) of the served packets, for a slot of length T. At
    # this ν the prefix holds exactly the profitable free packets, so no set of this node is worth
    # more.
    prefix_bound = worth_at_price(packets, time_price, power_price, constants)
    # A better set can exist only if there is a pivot and time is left over for it. If the prefix
    # overruns the slot instead, it fills the slot exactly at some ν between the two prices above.
    # There it still holds just the profitable free packets and wastes no time, so it is optimal.
    needs_branching = fits_at_price and has_pivot
    node_bound = prefix_bound if needs_branching else -math.inf
    if prefix_bound <= best_worth:
        return best_worth, node_bound, pivot

    # The prefix may be the best set, so find its own price of time and its exact worth.
    if not fits_at_price:
        # Raise the price until the airtimes shrink to exactly the slot's length.
        time_price = fill_slot(packets, time_price, power_price, constants)
    elif time_price > min_time_price:
        # The prefix may also fit at a lower price, down to `min_time_price`.
        time_price = time_price_of_set(packets, min_time_price, power_price, constants)
    worth = worth_at_price(packets, time_price, power_price, constants)
    if worth > best_worth * (1 + ROUNDING):
        best_worth = worth
        remember_as_best(packets)
    return best_worth, node_bound, pivot


@numba_helper
def _fix(packets: Contenders, pivot: int, served: bool, depth: int) -> None:
    """Fix the pivot as served or not served, and the free packets that this decision implies.

    Serving the pivot implies serving every packet that dominates it. Leaving it out implies leaving
    out every packet that it dominates.
    """
    for place in range(len(packets)):
        packet = packets[place]
        is_implied = (
            dominates(packet, packets[pivot]) if served else dominates(packets[pivot], packet)
        )
        if packet["fixed_at"] == _FREE and (is_implied or place == pivot):
            packet["served"] = served
            packet["fixed_at"] = depth


@numba_inlined
def _release(packets: Contenders, depth: int) -> int:
    """Free the packets that were fixed at this depth. Returns the place of that depth's pivot."""
    pivot = 0
    for place in range(len(packets)):
        packet = packets[place]
        if packet["pivot_at"] == depth:
            pivot = place
            packet["pivot_at"] = _FREE
        if packet["fixed_at"] == depth:
            packet["fixed_at"] = _FREE
    return pivot


@numba_inlined
def _sort_by_break_even(
    contenders: Contenders,
    count: int,
    min_time_price: float,
    power_price: float,
    constants: Constants,
) -> None:
    """Free every packet, give it its break-even price as its priority, and sort by that."""
    for packet in contenders[:count]:
        # At the rate R, a packet of size L earns (Y/L)·R − c·P per unit of time. The maximum over P
        # is the break-even price. `water_filling` returns the pair (best P, that maximum).
        debt_per_size = packet["debt"] / constants.packet_size
        peak_power = packet["peak_power"]
        _, break_even = water_filling(debt_per_size, packet["gain"], power_price, peak_power)
        packet["priority"] = max(break_even, min_time_price)
        packet["fixed_at"] = _FREE
        packet["pivot_at"] = _FREE
        packet["best"] = False
    sort_by_priority(contenders, count)


@numba_inlined
def _branch_and_bound(
    contenders: Contenders,
    count: int,
    min_time_price: float,
    power_price: float,
    constants: Constants,
) -> tuple[int, float]:
    """Search depth first, trying each pivot as left out and then as served.

    `depth` counts the pivots that are left out and have yet to be tried as served. Each has its
    depth in `pivot_at`, so the packets' fields take the place of a stack.

    Returns the number of sets evaluated and the possible loss, like `find_best_set`.
    """
    _sort_by_break_even(contenders, count, min_time_price, power_price, constants)
    packets = contenders[:count]

    best_worth = min_time_price * constants.slot_duration  # of the empty set
    root_bound = 0.0
    depth = 0
    budget = min(MAX_SETS, MAX_SETS_TIMES_PACKETS // count)
    for n_sets in range(1, budget + 1):
        best_worth, bound, pivot = _explore(
            packets, min_time_price, power_price, constants, best_worth
        )
        if n_sets == 1:
            root_bound = bound

        if bound > best_worth * (1 + ROUNDING):
            # This node may hold a better set. Go down, and leave its pivot out.
            depth += 1
            packets[pivot]["pivot_at"] = depth
            _fix(packets, pivot, served=False, depth=depth)
        elif depth > 0:
            # Backtrack: undo everything that was fixed at this depth, and serve its pivot instead.
            # That pivot has no branch left to try, so it needs no depth of its own. It is fixed one
            # level up, and the next backtrack from that level frees it too.
            pivot = _release(packets, depth)
            depth -= 1
            _fix(packets, pivot, served=True, depth=depth)
        else:
            return n_sets, 0.0
    possible_loss = max(1 - best_worth / root_bound, 0.0)  # the budget ran out
    return budget, possible_loss


@numba_inlined
def find_best_set(
    contenders: Contenders,
    count: int,
    min_time_price: float,
    power_price: float,
    constants: Constants,
) -> tuple[int, float]:
    """Mark the best set among the first `count` contenders as `best`.

    On entry all must be marked `best`, with their optimal power and airtime at `min_time_price`.
    If those airtimes fit in the slot, the whole set is the answer and no search is needed.

    Returns how many sets were evaluated, and the share of the slot's worth that may be lost,
    which is 0 unless the budget of sets ran out.
    """
    total_airtime = 0.0
    for packet in contenders[:count]:
        total_airtime += packet["best_airtime"]
    if total_airtime <= constants.slot_duration:
        return 1, 0.0
    return _branch_and_bound(contenders, count, min_time_price, power_price, constants)
