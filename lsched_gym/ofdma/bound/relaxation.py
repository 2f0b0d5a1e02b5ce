"""The bound on one sample path, for any prices.

No link delivers more bits than its sub-bands' mutual information. So with a price p for a bit of
each RT packet, y for a missed packet and w for an NRT bit, no policy earns more than

    Σ over slots and sub-bands of the highest bids  −  Σ over packets of min(y, p·bits)

where a user's bid is its highest price among the packets that are alive, times the bits that the
sub-band carries for it. A packet that even the whole band cannot carry in time has no price, and
costs y. Everything here is in bits, and RT users come first.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...numerics import Floats, Integers
from ..scenario.constants import attenuations_of
from ..scenario.fields import OFDMAScenario
from ..step.link import efficiency
from .bidding import Auction, hold_auction

# Of the packets' log-prices. Further rounds would lower the bound by less than 0.1%.
PRICE_STEPS = np.geomspace(0.3, 0.008, 20)
_MARGIN_DEADLINES = 2
_MOST_EXCESS = 4  # times its bits; a packet that gets more lowers its price no faster
_WINDUP = 2  # a packet's price may stand so many times above its limit, to be known as given up
_ROUNDING = 1e-5  # of a sum of capacities, which are in single precision


class Arrivals(NamedTuple):
    """(slots, RT users). A user's packets of one slot share a price, which is at most y over the
    largest of them. That is exact for equal packets, and still a bound for others."""

    packets: Floats
    bits: Floats
    largest: Floats
    lives: Floats  # the most slots in which one of them can be sent


class Relaxation:
    """A scenario's constants, from which paths are made."""

    def __init__(self, scenario: OFDMAScenario) -> None:
        is_rt = scenario.is_rt()
        self.order = np.argsort(~is_rt, kind="stable")  # of the users, RT first
        self.cells = scenario.cells()[self.order]
        self.n_cells = scenario.n_cells
        self.n_rt = int(is_rt.sum())
        # The slots at each end of a path that only give its other packets their competitors.
        self.margin = _MARGIN_DEADLINES * int(scenario.deadlines().max())
        self.period = len(scenario.tdd)
        self._attenuations = attenuations_of(scenario)[1:, self.order, None].astype(np.float32)
        self._highest = np.float32(scenario.highest_efficiency())
        self._elements = (scenario.subband_elements * scenario.downlink_shares()).astype(np.float32)
        self.entries = self._attenuations.size * scenario.n_subbands  # of a slot's capacities

    def capacities(self, snrs: NDArray[np.float32], clock: Integers) -> NDArray[np.float32]:
        """(slots, sets of sending cells but the empty one, users, sub-bands) bits."""
        bits: NDArray[np.float32] = efficiency(
            snrs[:, None, self.order], self._attenuations, self._highest
        )
        bits *= self._elements[clock % self.period, None, None, None]
        return np.ascontiguousarray(bits)


class Path:
    """Some slots, with a price for each of their packets."""

    def __init__(
        self, relaxation: Relaxation, capacities: Any, arrivals: Arrivals, first_prices: Floats
    ) -> None:
        n_slots = len(capacities)
        margin = min(relaxation.margin, (n_slots - 1) // 2)
        self.inner = slice(margin, n_slots - margin)
        self.arrivals = arrivals
        self._capacities = capacities
        self._cells = relaxation.cells
        self._n_cells = relaxation.n_cells
        self._n_rt = relaxation.n_rt
        self._lives = arrivals.lives.astype(np.int64)
        self._room_before = self._room_before_each_slot()

        slots = np.arange(n_slots)[:, None]
        ends = slots + self._lives
        room = self.room(slots, ends.clip(max=n_slots), np.arange(self._n_rt))
        smallest = (arrivals.bits - (arrivals.packets - 1) * arrivals.largest).clip(min=1)
        # A packet that outlives the path need not be sent in it, so it gets no price.
        is_due = (arrivals.bits > 0) & (ends <= n_slots)
        is_hopeless = is_due & (room < smallest)
        self._hopeless = arrivals.packets * is_hopeless
        self._is_priced = is_due & ~is_hopeless
        self.alive = _bits_alive(arrivals.bits * ~is_hopeless, ends)

        self._users = np.nonzero(self._is_priced)[1]
        self._bits = arrivals.bits[self._is_priced]
        self._largest = arrivals.largest[self._is_priced]
        # Each price, before y limits it. Where a slot's packets do not fit together it starts at
        # that limit, which a short search would not reach.
        fit_together = room[self._is_priced] >= self._bits
        self._wanted = np.where(fit_together, first_prices[self._users], np.inf)

    def _room_before_each_slot(self) -> Floats:
        """(slots + 1, RT users) the running sum of the bits that the whole band could carry."""
        room = np.zeros((len(self._capacities) + 1, self._n_rt))
        for user in range(self._n_rt):
            alone = 2 ** self._cells[user] - 1  # the set in which only its cell sends
            room[1:, user] = self._capacities[:, alone, user].sum(axis=1).cumsum(dtype=np.float64)
        return room

    def room(self, starts: Any, ends: Any, users: Any) -> Floats:
        """The most bits that RT users could get from the `starts` up to the slots `ends`."""
        bits = self._room_before[ends, users] - self._room_before[starts, users]
        return np.asarray(bits * (1 + _ROUNDING))

    def freeze_nrt_prices(self, nrt_prices: Floats) -> None:
        """Replace each cell's NRT users by one at a price of 1, which makes their highest bid."""
        if not len(nrt_prices):
            return
        n_slots, n_sets, _, n_subbands = self._capacities.shape
        n_rt = self._n_rt
        frozen = np.zeros((n_slots, n_sets, n_rt + self._n_cells, n_subbands), np.float32)
        frozen[:, :, :n_rt] = self._capacities[:, :, :n_rt]
        for user, price in enumerate(nrt_prices.astype(np.float32), n_rt):
            highest = frozen[:, :, n_rt + self._cells[user]]
            np.maximum(highest, price * self._capacities[:, :, user], out=highest)
        self._capacities = frozen
        self._cells = np.append(self._cells[:n_rt], np.arange(self._n_cells))

    def auction(self, miss_prices: Floats, nrt_prices: Floats) -> tuple[Floats, Auction]:
        """The bound's part in each slot, and what goes with it."""
        prices = np.zeros(self.alive.shape)
        prices[self._is_priced] = np.minimum(self._wanted, self._limits(miss_prices))
        auction = hold_auction(
            self._capacities, self._cells, self.alive, self._lives, prices, nrt_prices
        )
        costs = np.einsum("su,su->s", prices, self.arrivals.bits) + self._hopeless @ miss_prices
        return auction.bids - costs, auction

    def _limits(self, miss_prices: Floats) -> Floats:
        """The price of a bit at which each packet is given up."""
        return np.asarray(miss_prices[self._users] / self._largest)

    def move_prices(self, auction: Auction, miss_prices: Floats, step: float) -> Floats:
        """Move each packet's price against its excess of bits.

        Returns each RT user's packets that the inner slots give up, as they would cost more than y.
        """
        lacking = self._bits - auction.rt_supply[self._is_priced]
        limits = self._limits(miss_prices)
        given_up = self._hopeless.copy()
        given_up[self._is_priced] = lacking / self._largest * (self._wanted >= limits)
        factors = np.exp(step * (lacking / self._bits).clip(min=-_MOST_EXCESS))
        self._wanted = np.minimum(self._wanted * factors, _WINDUP * limits)
        return np.asarray(given_up[self.inner].sum(axis=0))

    def lowest(
        self, miss_prices: Floats, nrt_prices: Floats, steps: Floats = PRICE_STEPS
    ) -> tuple[Floats, Auction]:
        """`auction`, after a search for the packets' prices. It freezes the NRT prices."""
        self.freeze_nrt_prices(nrt_prices)
        ones = np.ones(len(self._cells) - self._n_rt)
        if len(self._wanted):
            for step in steps:
                _, auction = self.auction(miss_prices, ones)
                self.move_prices(auction, miss_prices, step)
        return self.auction(miss_prices, ones)

    def usual_log_prices(self) -> tuple[Any, Any]:
        """For each RT user, the sum of its packets' log-prices, and their number."""
        logs = np.log(self._wanted.clip(min=1e-300))
        sums = np.bincount(self._users, logs, self._n_rt)
        return sums, np.bincount(self._users, None, self._n_rt)


def _bits_alive(bits: Floats, ends: Integers) -> Floats:
    """(slots, RT users) the bits that have been seen, and whose slots have not ended."""
    n_slots, n_rt = bits.shape
    expiring = np.zeros((n_slots + 1, n_rt))
    np.add.at(expiring, (ends.clip(max=n_slots), np.arange(n_rt)), bits)
    return np.asarray((bits - expiring[:-1]).cumsum(axis=0))
