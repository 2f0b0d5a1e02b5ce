"""The Lagrangian relaxation of the scheduling problem on one sample path, for any prices.

Real-time (RT) users have packets with deadlines, and non-real-time (NRT) users want throughput. A
sample path is one draw of the channel and the arrivals over many slots. Data are measured in bits,
and RT users come first in every array. There are three kinds of prices (Lagrange multipliers):

    p  the price of a bit of one RT packet
    y  the price of missing a packet of an RT user
    w  the price of a bit of an NRT user

Each sub-band of each slot is auctioned. A user *bids* its price times the bits that the sub-band
can carry for it. An RT user bids with the highest p among its packets that have not yet expired.
With several cells, the winner is the *pattern* (a power level or silence for each cell) in which
the cells' highest bids add up to the most.

No link delivers more bits than its sub-bands' mutual information, so no policy earns more than

    Σ over slots and sub-bands of the winning bids  −  Σ over packets of min(y, p·bits)

A packet that even the whole band cannot carry in time has no p, and costs y. The bound holds for
any prices, and `Path` searches for the p that make it lowest.

At p = y / bits, a packet's *price limit*, sending it costs as much as missing it. If the search
takes p above that limit, the packet bids only the limit, and is *given up* unless that bid wins.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...numerics import Floats, Integers
from ..scenario.fields import OFDMAScenario
from ..scenario.patterns import Patterns, interference_of
from ..step.link import attenuation, efficiency
from .bidding import Auction, hold_auction

# The step sizes of the search for the packets' log-prices, one per iteration. More iterations would
# lower the bound by less than 0.1%.
PRICE_STEPS = np.geomspace(0.3, 0.008, 20)
# The length of the margin at each end of a path, in multiples of the longest deadline.
_MARGIN_DEADLINES = 2
# A price update treats a packet's surplus of won bits as at most this many times the packet's size.
# That limits how far the price falls in one step.
_MOST_EXCESS = 4
# The search lets p rise to this multiple of the packet's price limit. With that headroom, one small
# step down does not take a given-up packet off its limit, but repeated steps do.
_MOST_OVERSHOOT = 2
# The relative allowance for rounding errors in a sum of single-precision capacities.
_ROUNDING = 1e-5


class Arrivals(NamedTuple):
    """The packets that arrive on a path. Each field has shape (slots, RT users).

    A user's packets of one slot share a price per bit, which is at most y divided by the size of
    the largest packet. That is exact for packets of equal size, and still gives a bound otherwise.
    """

    packets: Floats  # the number of packets
    bits: Floats  # their total size
    largest: Floats  # the size of the largest packet, in bits
    lives: Floats  # the longest lifetime: the number of slots in which a packet can be sent


def margin_slots(scenario: OFDMAScenario) -> int:
    """Return the number of slots at each end of a path that are left out of its averages.

    They are simulated so that packets in the inner slots meet the usual competition.
    """
    return _MARGIN_DEADLINES * int(scenario.deadlines().max())


class Relaxation:
    """The constants of a scenario that all of its sample paths share."""

    def __init__(self, scenario: OFDMAScenario) -> None:
        is_rt = scenario.is_rt()
        # The permutation of the users that puts the RT users first.
        self.order = np.argsort(~is_rt, kind="stable")
        self.cells = scenario.cells()[self.order]
        self.n_cells = scenario.n_cells
        self.n_rt = int(is_rt.sum())
        self.margin = margin_slots(scenario)
        self.period = len(scenario.tdd)  # the slots of one downlink-uplink (TDD) cycle
        patterns = Patterns(scenario)
        levels = patterns.of_all_cells()[1:]  # without pattern 0, in which all cells are silent
        powers = patterns.powers_of(levels)  # (patterns, cells) shares of full power
        self.sends = powers > 0  # (patterns, cells) whether the cell transmits
        # Each user's share of full power and its mean interference, as (patterns, users, 1).
        self._own_powers = powers[:, self.cells, None].astype(np.float32)
        full_interference = interference_of(scenario)[self.order]  # (users, cells) over the noise
        interference = powers @ full_interference.T
        self._interference = interference[..., None].astype(np.float32)
        self._snr_gap = np.float32(patterns.gap)  # a practical code's SNR loss against Shannon
        # Each user's best pattern, in which its cell sends its most and the others are silent.
        sinr_factors = self._own_powers / (1 + self._interference)
        self.best_patterns = sinr_factors[..., 0].argmax(axis=0)
        self._highest_efficiency = np.float32(scenario.highest_efficiency())
        # The resource elements of a sub-band, in each slot of the TDD cycle.
        self._elements = (scenario.subband_elements * scenario.downlink_shares()).astype(np.float32)

    def capacities(
        self, snrs: NDArray[np.float32], fades: NDArray[np.float32] | None, clock: Integers
    ) -> NDArray[np.float32]:
        """Return the bits that each sub-band can carry, as (slots, patterns, users, sub-bands).

        Args:
            snrs: (slots, users, sub-bands), in the scenario's order of users.
            fades: The factors on the interference, in the same shape; None if it does not fade.
            clock: The slots' numbers.
        """
        interference = self._interference
        if fades is not None:
            interference = interference * fades[:, None, self.order]
        # attenuation = own power / (SNR gap × (1 + interference))
        # bits per resource element = min(log2(1 + SNR × attenuation), highest efficiency)
        attenuations = attenuation(self._own_powers, interference, self._snr_gap)
        bits: NDArray[np.float32] = efficiency(
            snrs[:, None, self.order], attenuations, self._highest_efficiency
        )
        bits *= self._elements[clock % self.period, None, None, None]
        return np.ascontiguousarray(bits)


class Path:
    """A sample path: its capacities, its packets, and a price per bit for each packet.

    `first_prices` holds the price at which the search starts, for each RT user. `inner` selects the
    slots between the two margins. A user's *room* is the bits that the whole band could carry for
    it. A packet is *hopeless* if it exceeds the room up to its deadline. `alive` holds the bits of
    the other packets that have arrived and not yet expired, as (slots, RT users).
    """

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
        self._sends = relaxation.sends
        self._n_rt = relaxation.n_rt
        self._lives = arrivals.lives.astype(np.int64)
        self._cumulative_room = self._accumulate_room(relaxation.best_patterns)

        slots = np.arange(n_slots)[:, None]
        ends = slots + self._lives  # (slots, RT users) the first slot after the deadline
        room = self.room(slots, ends.clip(max=n_slots), np.arange(self._n_rt))
        # A lower bound on the smallest packet's size: suppose all others have the largest size.
        most_bits_of_others = (arrivals.packets - 1) * arrivals.largest
        smallest = (arrivals.bits - most_bits_of_others).clip(min=1)
        # A packet that outlives the path need not be sent in it, so it gets no price.
        is_due = (arrivals.bits > 0) & (ends <= n_slots)
        is_hopeless = is_due & (room < smallest)
        self._n_hopeless = arrivals.packets * is_hopeless
        self._is_priced = is_due & ~is_hopeless
        self.alive = _bits_alive(arrivals.bits * ~is_hopeless, ends)

        # The remaining arrays are flat, with one entry per priced (slot, user) pair.
        self._users = np.nonzero(self._is_priced)[1]
        self._bits = arrivals.bits[self._is_priced]
        self._largest = arrivals.largest[self._is_priced]
        # Packets whose total size exceeds the room never win enough bits, so their price belongs at
        # its limit. To save steps, start it at infinity, which `auction` clips to the limit.
        has_enough_room = room[self._is_priced] >= self._bits
        self._unclipped_prices = np.where(has_enough_room, first_prices[self._users], np.inf)

    def _accumulate_room(self, best_patterns: Integers) -> Floats:
        """Return (slots + 1, RT users), where row t is each user's room in slots 0 to t − 1."""
        room = np.zeros((len(self._capacities) + 1, self._n_rt))
        for user in range(self._n_rt):
            whole_band_bits = self._capacities[:, best_patterns[user], user].sum(axis=1)
            room[1:, user] = whole_band_bits.cumsum(dtype=np.float64)
        return room

    def room(self, starts: Any, ends: Any, users: Any) -> Floats:
        """Return the most bits that the RT `users` could get in slots `starts` to `ends` − 1."""
        bits = self._cumulative_room[ends, users] - self._cumulative_room[starts, users]
        return np.asarray(bits * (1 + _ROUNDING))

    def freeze_nrt_prices(self, nrt_prices: Floats) -> None:
        """Merge each cell's NRT users into one user, which makes later auctions cheaper.

        The merged user's capacity is the highest bid (price × capacity) of the cell's NRT users. It
        must therefore be given a price of 1 from here on.
        """
        if not len(nrt_prices):
            return
        n_slots, n_patterns, _, n_subbands = self._capacities.shape
        n_rt = self._n_rt
        merged = np.zeros((n_slots, n_patterns, n_rt + self._n_cells, n_subbands), np.float32)
        merged[:, :, :n_rt] = self._capacities[:, :, :n_rt]
        for user, price in enumerate(nrt_prices.astype(np.float32), start=n_rt):
            merged_user = n_rt + self._cells[user]
            highest_bids = merged[:, :, merged_user]  # a view, which is updated in place
            np.maximum(highest_bids, price * self._capacities[:, :, user], out=highest_bids)
        self._capacities = merged
        self._cells = np.append(self._cells[:n_rt], np.arange(self._n_cells))

    def auction(self, miss_prices: Floats, nrt_prices: Floats) -> tuple[Floats, Auction]:
        """Give each sub-band to the highest bids, with y = `miss_prices` and w = `nrt_prices`.

        Returns each slot's term of the bound (winning bids minus packet costs), and the auction.
        """
        prices = np.zeros(self.alive.shape)
        limits = self._price_limits(miss_prices)
        prices[self._is_priced] = np.minimum(self._unclipped_prices, limits)
        auction = hold_auction(
            self._capacities, self._sends, self._cells, self.alive, self._lives, prices, nrt_prices
        )
        sending_costs = np.einsum("su,su->s", prices, self.arrivals.bits)  # summed over the users
        miss_costs = self._n_hopeless @ miss_prices
        return auction.bids - (sending_costs + miss_costs), auction

    def _price_limits(self, miss_prices: Floats) -> Floats:
        """Return the price per bit at which sending each packet costs as much as missing it."""
        return np.asarray(miss_prices[self._users] / self._largest)

    def move_prices(self, auction: Auction, miss_prices: Floats, step: float) -> Floats:
        """Take one subgradient step: raise a packet's price if it won too few bits, else lower it.

        Returns, for each RT user, the number of packets in the inner slots that are given up
        because they are hopeless or would cost more than y to send.
        """
        won_bits = auction.rt_supply[self._is_priced]
        lacking_bits = self._bits - won_bits  # negative if the packets won more than they need
        limits = self._price_limits(miss_prices)

        # At its price limit, a packet gives up the bits that it did not win. The count serves as a
        # subgradient for y, so it is not rounded, and extra bits that were won count negatively.
        is_at_limit = self._unclipped_prices >= limits
        given_up_bits = np.where(is_at_limit, lacking_bits, 0)
        given_up = self._n_hopeless.copy()  # 0 at the priced entries, which are filled in next
        given_up[self._is_priced] = given_up_bits / self._largest

        lacking_shares = (lacking_bits / self._bits).clip(min=-_MOST_EXCESS)
        factors = np.exp(step * lacking_shares)
        self._unclipped_prices = np.minimum(
            self._unclipped_prices * factors, _MOST_OVERSHOOT * limits
        )
        return np.asarray(given_up[self.inner].sum(axis=0))

    def lowest(
        self, miss_prices: Floats, nrt_prices: Floats, steps: Floats = PRICE_STEPS
    ) -> tuple[Floats, Auction]:
        """Search for the packet prices that minimise the bound, and return `auction` at them.

        This calls `freeze_nrt_prices`, so the path cannot be used with other NRT prices afterwards.
        """
        self.freeze_nrt_prices(nrt_prices)
        merged_user_prices = np.ones(len(self._cells) - self._n_rt)
        if len(self._unclipped_prices):
            for step in steps:
                _, auction = self.auction(miss_prices, merged_user_prices)
                self.move_prices(auction, miss_prices, step)
        return self.auction(miss_prices, merged_user_prices)

    def log_price_sums_and_counts(self) -> tuple[Any, Any]:
        """For each RT user, the sum and the count of its packets' log-prices, for a later mean."""
        logs = np.log(self._unclipped_prices.clip(min=1e-300))  # the floor avoids log(0)
        sums = np.bincount(self._users, weights=logs, minlength=self._n_rt)
        return sums, np.bincount(self._users, minlength=self._n_rt)


def _bits_alive(bits: Floats, ends: Integers) -> Floats:
    """Return the bits that have arrived and not yet expired, with shape (slots, RT users)."""
    n_slots, n_rt = bits.shape
    expiring = np.zeros((n_slots + 1, n_rt))  # the extra row takes what outlives the path
    expiry_slots = ends.clip(max=n_slots)
    np.add.at(expiring, (expiry_slots, np.arange(n_rt)), bits)
    return np.asarray((bits - expiring[:-1]).cumsum(axis=0))
