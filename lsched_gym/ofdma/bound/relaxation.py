"""The bound on one sample path, for any prices.

No link delivers more bits than its sub-bands' mutual information. So with a price p for a bit of
each RT packet, y for a missed packet and w for an NRT bit, no policy earns more than

    Σ over slots and sub-bands of the highest bids  −  Σ over packets of min(y, p·bits)

where a user's bid is its highest price among the packets that are alive, times the bits that the
sub-band carries for it. Everything here is in bits, and RT users come first.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...numerics import Floats, Integers
from ...numerics.compiler import kernel, small_routine
from ..scenario.constants import attenuations_of
from ..scenario.fields import OFDMAScenario
from ..step.link import efficiency

# Of the packets' log-prices. Further rounds would lower the bound by less than 0.1%.
PRICE_STEPS = np.geomspace(0.3, 0.008, 20)
_MARGIN_DEADLINES = 2
_MOST_EXCESS = 4  # times its bits; a packet that gets more lowers its price no faster
_WINDUP = 2  # a packet's price may stand so many times above its limit, to be known as given up


class Arrivals(NamedTuple):
    """(slots, RT users). A user's packets of one slot share a price, which is at most y over the
    largest of them. That is exact for equal packets, and still a bound for others."""

    packets: Floats
    bits: Floats
    largest: Floats


class Sweep(NamedTuple):
    """What the highest bids give at some prices."""

    bids: Floats  # (slots,) their sum
    rt_prices: Floats  # (slots, RT users) of the dearest packet that is alive
    owners: Integers  # (slots, RT users) the slot in which that packet was seen
    rt_supply: Floats  # (slots, RT users) the bits that go to the packets of each slot
    nrt_supply: Floats  # (slots, NRT users)


@small_routine
def _raise_bids(
    capacities: Any, price: float, limit: float, user: int, bids: Any, winners: Any
) -> None:
    for subband in range(len(capacities)):
        bid = np.float32(price) * min(capacities[subband], np.float32(limit))
        is_higher = bid > bids[subband]
        winners[subband] = user if is_higher else winners[subband]
        bids[subband] = bid if is_higher else bids[subband]


@kernel
def _sweep(
    capacities: Any,
    cells: Integers,
    deadlines: Integers,
    alive: Floats,
    packet_prices: Floats,
    nrt_prices: Floats,
    space: tuple[Any, Any],
    out: Sweep,
) -> None:
    """`out` must start as zeros. `space` has the best bids and their users, by set and cell."""
    (n_slots, n_sets, n_users, n_subbands), n_rt, (bids, winners) = (
        capacities.shape,
        len(deadlines),
        space,
    )
    for slot in range(n_slots):
        for user in range(n_rt):
            price = packet_prices[slot, user]
            for later in range(slot, min(slot + deadlines[user], n_slots) if price > 0 else slot):
                if price > out.rt_prices[later, user]:
                    out.rt_prices[later, user], out.owners[later, user] = price, slot
        bids[:] = 0
        for user in range(n_users):
            price = out.rt_prices[slot, user] if user < n_rt else nrt_prices[user - n_rt]
            # A sub-band cannot carry more for a user than it has, which matters for small packets.
            limit, cell = alive[slot, user] if user < n_rt else np.inf, cells[user]
            for index in range(n_sets if price > 0 else 0):
                if index + 1 >> cell & 1:
                    _raise_bids(
                        capacities[slot, index, user],
                        price,
                        limit,
                        user,
                        bids[index, cell],
                        winners[index, cell],
                    )
        for subband in range(n_subbands):
            best, best_sum = 0, 0.0
            for index in range(n_sets):
                total = 0.0
                for cell in range(bids.shape[1]):
                    total += bids[index, cell, subband]
                if total > best_sum:
                    best, best_sum = index, total
            out.bids[slot] += best_sum
            for cell in range(bids.shape[1]):
                if bids[best, cell, subband] > 0:
                    user = winners[best, cell, subband]
                    bits = capacities[slot, best, user, subband]
                    if user < n_rt:
                        out.rt_supply[out.owners[slot, user], user] += min(bits, alive[slot, user])
                    else:
                        out.nrt_supply[slot, user - n_rt] += bits


def margin_of(scenario: OFDMAScenario) -> int:
    """The slots at each end of a path that only give its other packets their competitors."""
    return _MARGIN_DEADLINES * int(scenario.deadlines().max())


class Relaxation:
    """A scenario's constants, from which paths are made."""

    def __init__(self, scenario: OFDMAScenario) -> None:
        is_rt = scenario.is_rt()
        self.order = np.argsort(~is_rt, kind="stable")  # of the users, RT first
        self.cells, self.deadlines = scenario.cells()[self.order], scenario.deadlines()[is_rt]
        self.n_cells, self.n_rt, self.margin = (
            scenario.n_cells,
            len(self.deadlines),
            margin_of(scenario),
        )
        self._attenuations = attenuations_of(scenario)[1:, self.order, None].astype(np.float32)
        self._highest = np.float32(scenario.highest_efficiency())
        self._elements = (scenario.subband_elements * scenario.downlink_shares()).astype(np.float32)
        self.entries = self._attenuations.size * scenario.n_subbands  # of a slot's capacities

    def capacities(self, snrs: NDArray[np.float32], clock: Integers) -> NDArray[np.float32]:
        """(slots, sets of sending cells but the empty one, users, sub-bands) bits."""
        bits: NDArray[np.float32] = efficiency(
            snrs[:, None, self.order], self._attenuations, self._highest
        )
        bits *= self._elements[clock % len(self._elements), None, None, None]
        return np.ascontiguousarray(bits)


class Path:
    """Some slots, with a price for each of their packets."""

    def __init__(
        self, relaxation: Relaxation, capacities: Any, arrivals: Arrivals, first_prices: Floats
    ) -> None:
        self._capacities, self._cells = capacities, relaxation.cells
        self._deadlines, self._n_cells, n_slots = (
            relaxation.deadlines,
            relaxation.n_cells,
            len(capacities),
        )
        margin = min(relaxation.margin, (n_slots - 1) // 2)
        self.inner, self.arrivals = slice(margin, n_slots - margin), arrivals
        # A packet that outlives the path need not be sent in it, so it gets no price.
        self._is_priced = (arrivals.bits > 0) & (
            np.arange(n_slots)[:, None] + self._deadlines <= n_slots
        )
        total = np.pad(arrivals.bits.cumsum(axis=0), [(1, 0), (0, 0)])
        firsts = (np.arange(1, n_slots + 1)[:, None] - self._deadlines).clip(min=0)
        self.alive = total[1:] - np.take_along_axis(total, firsts, 0)
        self._users = np.nonzero(self._is_priced)[1]
        self._bits, self._largest = (
            arrivals.bits[self._is_priced],
            arrivals.largest[self._is_priced],
        )
        # Each packet's price, before y limits it. One that even the whole band cannot carry in
        # time starts at that limit, which a short search would not reach.
        alone = capacities[:, 2 ** self._cells[: relaxation.n_rt] - 1, np.arange(relaxation.n_rt)]
        room = np.pad(
            np.einsum("sub->su", alone).cumsum(axis=0, dtype=np.float64), [(1, 0), (0, 0)]
        )
        slots = np.nonzero(self._is_priced)[0]
        fits = (
            room[slots + self._deadlines[self._users], self._users] - room[slots, self._users]
            >= self._bits
        )
        self.wanted = np.where(fits, first_prices[self._users], np.inf)

    def freeze_nrt_prices(self, nrt_prices: Floats) -> None:
        """Replace each cell's NRT users by one whose capacities are their highest bid, at a
        price of 1."""
        n_rt, (n_slots, n_sets, _, n_subbands) = len(self._deadlines), self._capacities.shape
        if len(nrt_prices):
            bids = self._capacities[:, :, n_rt:] * nrt_prices.astype(np.float32)[:, None]
            best = bids.reshape(n_slots, n_sets, self._n_cells, -1, n_subbands).max(axis=3)
            self._capacities = np.concatenate([self._capacities[:, :, :n_rt], best], axis=2)
            self._cells = np.append(self._cells[:n_rt], np.arange(self._n_cells))

    def sweep(self, miss_prices: Floats, nrt_prices: Floats) -> tuple[Floats, Sweep]:
        """The bound's part in each slot, and what goes with it."""
        (n_slots, n_sets, _, n_subbands), shape = self._capacities.shape, self.alive.shape
        prices, of_cells = np.zeros(shape), (n_sets, self._n_cells, n_subbands)
        prices[self._is_priced] = np.minimum(self.wanted, miss_prices[self._users] / self._largest)
        space = np.zeros(of_cells, np.float32), np.zeros(of_cells, np.int32)
        of_rt = np.zeros(shape), np.zeros(shape, np.int64), np.zeros(shape)
        out = Sweep(np.zeros(n_slots), *of_rt, np.zeros((n_slots, len(nrt_prices))))
        _sweep(
            self._capacities,
            self._cells,
            self._deadlines,
            self.alive,
            prices,
            nrt_prices,
            space,
            out,
        )
        return out.bids - np.einsum("su,su->s", prices, self.arrivals.bits), out

    def move_prices(self, swept: Sweep, miss_prices: Floats, step: float) -> Floats:
        """Move each packet's price against its excess of bits.

        Returns each RT user's packets that the inner slots give up, as they would cost more than y.
        """
        lacking, limits = (
            self._bits - swept.rt_supply[self._is_priced],
            miss_prices[self._users] / self._largest,
        )
        given_up = np.zeros(self.alive.shape)
        given_up[self._is_priced] = lacking / self._largest * (self.wanted >= limits)
        self.wanted = np.minimum(
            self.wanted * np.exp(step * (lacking / self._bits).clip(min=-_MOST_EXCESS)),
            _WINDUP * limits,
        )
        return np.asarray(given_up[self.inner].sum(axis=0))

    def lowest(
        self, miss_prices: Floats, nrt_prices: Floats, steps: Floats = PRICE_STEPS
    ) -> tuple[Floats, Sweep]:
        """`sweep`, after a search for the packets' prices. The NRT prices are frozen
        from then on."""
        self.freeze_nrt_prices(nrt_prices)
        ones = np.ones(self._capacities.shape[2] - len(self._deadlines))
        for step in steps if len(self.wanted) else ():
            self.move_prices(self.sweep(miss_prices, ones)[1], miss_prices, step)
        return self.sweep(miss_prices, ones)

    def usual_log_prices(self) -> tuple[Any, Any]:
        """For each RT user, the sum of its packets' log-prices, and their number."""
        logs, n_rt = np.log(self.wanted.clip(min=1e-300)), len(self._deadlines)
        return np.bincount(self._users, logs, n_rt), np.bincount(self._users, None, n_rt)
