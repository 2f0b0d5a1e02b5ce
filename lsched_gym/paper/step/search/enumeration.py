"""The paper's two exhaustive searches for the best set of real-time packets in a slot.

One tries every set. The other, `pruned`, applies the paper's Theorem 3: a packet "dominates"
another if its debt (its user's virtual queue) and its channel gain are both at least as large, and
a set that serves a packet must also serve all that dominate it. A set's "worth" is its value of the
slot's objective.
"""

from ....numerics.compiler import numba_helper, numba_small_helper
from ..contenders import Contenders, sort_by_priority
from ..records import Constants
from ..time_price import fits_at_peak, time_price_of_set, worth_at_price
from .branch_and_bound import ROUNDING, dominates, remember_as_best

MAX_ENUMERATED = 2**22  # The search gives up after this many sets.


@numba_small_helper
def _may_join(packets: Contenders, place: int) -> bool:
    """Whether Theorem 3 lets `packets[place]` be served: all that dominate it must be served."""
    for earlier in packets[:place]:
        if not earlier["served"] and dominates(earlier, packets[place]):
            return False
    return True


@numba_helper
def _next_set(packets: Contenders, pruned: bool) -> bool:
    """Go to the next set, by counting up in binary with the `served` flags as digits.

    The first packet is the most significant digit, so later sets favour the front of the list.
    With `pruned`, it skips the sets that Theorem 3 rules out. Returns False after the last set.
    """
    for place in range(len(packets) - 1, -1, -1):
        packet = packets[place]
        if not packet["served"] and (not pruned or _may_join(packets, place)):
            packet["served"] = True
            return True
        packet["served"] = False
    return False


@numba_helper
def enumerate_sets(
    contenders: Contenders,
    count: int,
    min_time_price: float,
    power_price: float,
    constants: Constants,
    pruned: bool,
) -> int:
    """Try the sets of the first `count` contenders, and mark the one of most worth as `best`.

    A contender is the record of one waiting packet. The objective charges for a packet's energy at
    `power_price`, and for its airtime at a *price of time*: the Lagrange multiplier of the slot's
    length.

    Time that the packets leave unused goes to the best non-real-time (NRT) user. That user earns
    `min_time_price` per unit of time, so the price of time is never lower than this.

    Returns the number of sets tried, which exceeds `MAX_ENUMERATED` if the search gave up.
    """
    packets = contenders[:count]
    for packet in packets:
        # The peak rate rises with the gain, so sorting by this sum puts each packet before those
        # that it dominates.
        packet["priority"] = packet["debt"] + packet["peak_rate"]
        packet["served"] = False
        packet["best"] = False
    sort_by_priority(contenders, count)

    # The first set is the empty one, which leaves the whole slot to the NRT user.
    best_worth = min_time_price * constants.slot_duration
    best_n_served = 0
    n_sets = 1
    while n_sets <= MAX_ENUMERATED and _next_set(packets, pruned):
        n_sets += 1
        if not fits_at_peak(packets, constants):  # it overruns the slot even at full power
            continue
        # Find the lowest price of time, from the minimum up, at which the set fits in the slot.
        time_price = time_price_of_set(packets, min_time_price, power_price, constants)
        worth = worth_at_price(packets, time_price, power_price, constants)
        n_served = 0
        for packet in packets:
            n_served += packet["served"]

        # Worths within a relative `ROUNDING` are tied. A tie goes to the smaller set, and at equal
        # size to the set found later, which favours the packets of higher priority.
        wins_ties = n_served <= best_n_served
        tie_factor = 1 - ROUNDING if wins_ties else 1 + ROUNDING
        if worth > best_worth * tie_factor:
            best_worth = worth
            best_n_served = n_served
            remember_as_best(packets)  # marks the served packets as `best`
    return n_sets
