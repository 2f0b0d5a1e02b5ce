"""Deadlines or a link: with a price ν on time, each packet is a stopping problem of its own.

    V[0] = 0,   V[d] = V[d−1] + E max(0, max over the options of p·(y − V[d−1]) − cost(ν))
    g = T·E[ν] + Σ_RT λ·(V[D] − y·q) + Σ_NRT λ·batch·(1 − w) + x·Pavg

V[d] is the worth of a packet with d slots left, and D its deadline. An option is a back-off, and p
its chance of reception. The prices y, w and x, and the bound g, are those of relaxation.py. T is
the slot's length, and Ψ what the best NRT user earns in a unit of time.

Any function ν ≥ Ψ of a slot's gains gives a bound, if gains are independent from slot to slot. The
one used is the least at which the mean demand of RT packets fits the slot, where p[d] is the
chance that a packet with d slots left is waiting (docs/optimum.md, "Deadlines").
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.optimum import Kind
from ...numerics import Flags, Floats, Integers, Records
from ..scenario.fields import Scenario
from ..step.records import by_kind
from ..step.search.decision import best_use
from ..step.search.keeping import Neighbours, kept_shares, neighbours_at, waiting_chances
from ..step.search.mean_demand import Demand, Waiting, mean_demand
from ..step.search.options import best_nrt_options, best_surpluses
from ..step.waiting import oldest_of, waiting_by_age
from .relaxation import Balance, Calibration, Relaxation, Sample, worth_of

_SETTLED = 1e-3  # the largest change in a round of V/y, or of p[d]
_CHECKED_EVERY = 64  # slots, whose states are checked for that change


class Priced(NamedTuple):
    """A sample of slots, with each slot's price of time ν and what users would do at it."""

    sample: Sample
    rt_prices: Floats  # y
    demand: Demand  # ν, and the RT packets' cost and mean use at it
    nrt_use: Floats  # (slots, users + 1) packets and power, if the best NRT user had the whole slot

    def surpluses(self, keeping: Floats) -> tuple[Floats, Integers]:
        """By slot and RT user, what sending gains over `keeping`, and in which option."""
        return best_surpluses(self.sample.reception, self.demand.packets, self.rt_prices - keeping)


class Stopping(Relaxation):
    """The bound for deadlines or a link, on a channel without memory.

    Its tables have a row for each state of an RT user; here each user has one state. They have a
    column for each number of slots left, from 1 to the longest deadline.
    """

    kind: Kind = "bound"
    rounds = 6  # of fitting the tables, at each step of the search for prices
    final_rounds = 40  # and at the prices that it ends with
    damping = 0.0  # the share of the old chances that a round keeps

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._arrival_rates = scenario.per_user("rt_arrival_rate")
        self._deadlines = scenario.deadlines()
        # By RT user and column, the age of such a packet. It is negative beyond the deadline.
        slots_left = np.arange(1, scenario.longest_deadline() + 1)
        self._ages = self._deadlines[:, None] - slots_left
        self._index_by_age = (np.arange(scenario.n_rt)[:, None], self._ages.clip(min=0))
        self._start_tables(np.arange(scenario.n_rt))

    def _start_tables(self, owners: Integers) -> None:
        """Make a first guess at the tables. `owners` has an RT user for each state."""
        ages = self._ages[owners]
        rates = self._arrival_rates[owners, None]
        self._in_time = ages >= 0
        self._arriving = np.where(ages == 0, rates, 0.0)
        # These two define ν: the shares V[d−1]/y, and the chances p[d] that a packet waits.
        self.shares = np.where(self._in_time, 0.0, 1.0)
        self._chances = np.where(self._in_time, rates * 0.5 ** ages.clip(0, 30), 0.0)

    def _nrt_use(self, prices: Floats, sample: Sample) -> Floats:
        """Each user's packets, then the power, if each slot went to its best NRT user alone."""
        constants = self.constants
        reception = sample.reception
        weights = self.weights_at(prices)
        by_kind(weights, constants.n_rt).rt[:] = 0
        is_certain = reception.chances.size == 1 and reception.chances.item() == 1
        if constants.n_nrt == 0 or is_certain:
            return best_use(constants, sample.slots, weights)

        slots = np.arange(len(sample.reports))
        slot_weights = np.tile(weights, (len(slots), 1))
        candidates = best_nrt_options(constants, self.link, sample.reports, reception, slot_weights)
        winners = candidates.worths.argmax(axis=1)  # counted among the NRT users
        power = candidates.power[slots, winners]
        options = candidates.options[slots, winners]

        users = constants.n_rt + winners
        rows = reception.rows[slots, users]
        snrs = power * sample.reports[slots, users] * reception.factors[rows, options]
        goodputs = reception.chances[rows, options] * np.log1p(snrs)
        use = np.zeros(slot_weights.shape)
        use[slots, users] = goodputs * constants.slot_duration / constants.packet_size
        use[:, -1] = power
        return use

    def _waiting(self, sample: Sample) -> Waiting:
        return Waiting(sample.states, self.shares, self._chances)

    def _price(self, prices: Floats, sample: Sample, nrt_use: Floats | None = None) -> Priced:
        """Find each slot's price of time ν, from the tables as they are."""
        if nrt_use is None:
            nrt_use = self._nrt_use(prices, sample)
        least_time_prices = (
            worth_of(nrt_use, prices).clip(min=0) / self.constants.slot_duration
        )  # Ψ
        slot_prices = np.tile(prices, (len(nrt_use), 1))
        demand = mean_demand(
            self.constants,
            self.link,
            sample.reports,
            sample.reception,
            least_time_prices,
            slot_prices,
            self._waiting(sample),
        )
        rt_prices = by_kind(prices, self.constants.n_rt).rt.copy()
        return Priced(sample, rt_prices, demand, nrt_use)

    def _kept_shares(self, priced: Priced, before: Neighbours) -> Floats:
        """V[0]/y to V[D]/y by state, at the sample's prices of time."""
        sample = priced.sample
        waiting = self._waiting(sample)
        return kept_shares(sample.reception, priced.demand, priced.rt_prices, waiting, before)

    def _waiting_chances(self, priced: Priced, after: Neighbours) -> Floats:
        """p[1] to p[D] by state, at the sample's prices of time."""
        sample = priced.sample
        waiting = self._waiting(sample)
        return waiting_chances(
            sample.reception, priced.demand, priced.rt_prices, waiting, after, self._arriving
        )

    def fit(self, prices: Floats, sample: Sample, is_final: bool = False) -> None:
        """Find V and p from ν, and ν from them, in turn, from where the last call left them."""
        if self.shares.shape[1] == 1:  # no packet can wait
            return
        nrt_use = self._nrt_use(prices, sample)
        before = neighbours_at(sample.states, sample.run_slots, -1)
        after = neighbours_at(sample.states, sample.run_slots, 1)
        checked_states = sample.states[::_CHECKED_EVERY]
        n_rounds = self.final_rounds if is_final else self.rounds
        for _ in range(n_rounds):
            priced = self._price(prices, sample, nrt_use)
            shares = np.where(self._in_time, self._kept_shares(priced, before)[:, :-1], 1)
            chances = np.where(self._in_time, self._waiting_chances(priced, after), 0)

            changes = np.abs([shares - self.shares, chances - self._chances])
            mean_changes = changes[:, checked_states].mean(axis=1)
            self.shares = shares
            self._chances = chances + self.damping * (self._chances - chances)
            if mean_changes.max() < _SETTLED:
                break

    def packet_worths(self, priced: Priced, slots_left: Integers | int) -> Floats:
        """By slot and RT user, U[d] = V[d−1] + the best surplus over it, as the tables have it."""
        keeping = priced.rt_prices * self.shares[priced.sample.states, slots_left - 1]
        surpluses, _ = priced.surpluses(keeping)
        worths: Floats = keeping + surpluses
        return worths

    def new_packet_worths(self, priced: Priced) -> Floats:
        """By slot and RT user, U[D]: the worth of a packet that arrives in that slot."""
        return self.packet_worths(priced, self._deadlines)

    def arrival_weights(self, sample: Sample, is_counted: Flags | bool = True) -> Floats:
        """By slot and RT user, the chance of an arrival over its mean; 0 where not `is_counted`."""
        weights = np.where(is_counted, np.ones(sample.states.shape), 0.0)
        if self.is_tied:
            weights *= sample.slots.arrivals[:, : self.constants.n_rt]
        relative_weights: Floats = weights / weights.mean(axis=0).clip(min=1e-300)
        return relative_weights

    def mean_at_arrivals(
        self, values: Floats, sample: Sample, is_counted: Flags | bool = True
    ) -> Floats:
        """Each RT user's mean of `values`, (slots, RT users), over the slots of its arrivals."""
        means: Floats = (values * self.arrival_weights(sample, is_counted)).mean(axis=0)
        return means

    def balance_at(self, prices: Floats, sample: Sample) -> Balance:
        priced = self._price(prices, sample)
        before = neighbours_at(sample.states, sample.run_slots, -1)
        shares = self._kept_shares(priced, before)
        worths = priced.rt_prices * shares[sample.states, self._deadlines].mean(axis=0)  # V[D]
        return self._balance(prices, priced, priced.demand.use, worths, shares[:, :-1])

    def _balance(
        self,
        prices: Floats,
        priced: Priced,
        rt_use: Records,
        worths: Floats,
        shares: Floats | None = None,
    ) -> Balance:
        """The balance, from what RT users use by slot, and what each one's new packet is worth.

        `shares` are V/y as measured on this sample. None takes those of the tables.
        """
        scenario = self.scenario
        use = self._mean_use(priced, rt_use)
        supply = np.append(use[:-1], scenario.avg_power - use[-1])
        due = self._arrival_rates * scenario.per_user("delivery_target")
        demand = np.concatenate([due, scenario.nrt_loads(), [0]])

        time_worth = scenario.slot_duration * priced.demand.time_prices.mean()
        slot_worth = time_worth + self._arrival_rates @ worths
        excess = float(slot_worth - worth_of(use, prices))

        if shares is None:
            shares = self.shares
        table_worths = self.mean_at_arrivals(self.new_packet_worths(priced), priced.sample)
        return Balance(supply, demand, excess, Calibration(shares, worths - table_worths))

    def _mean_use(self, priced: Priced, rt_use: Records) -> Floats:
        """Each user's packets a slot, then the mean power. NRT users get the time that is left."""
        slot_duration = self.scenario.slot_duration
        n_slots = len(rt_use)
        share_left = 1 - rt_use["airtime"].sum(axis=1) / slot_duration
        use: Floats = share_left @ priced.nrt_use / n_slots
        use[: self.scenario.n_rt] = rt_use["received"].mean(axis=0)
        use[-1] += rt_use["energy"].sum() / slot_duration / n_slots
        return use

    def by_age(self, by_slots_left: NDArray[Any]) -> NDArray[Any]:
        """Reorder columns for 1, 2, … slots left into columns for the ages 0, 1, ….

        The last two axes are the RT users and those columns. A packet of age k has D − k slots
        left, so the same call also reorders them back.
        """
        return by_slots_left[..., *self._index_by_age]

    def choice_losses(
        self, prices: Floats, calibration: Calibration, played: Sample, use: Floats
    ) -> Floats:
        n_rt = self.constants.n_rt
        priced = self._price(prices, played)
        time_worths = self.constants.slot_duration * priced.demand.time_prices
        losses: Floats = time_worths - worth_of(use, prices)

        if self.is_loose or self.run_slots > 1:
            # Each new packet counts at its worth. Only the mean of this loss is at least 0.
            worths = self.new_packet_worths(priced) + calibration.remainders
            losses += (played.slots.arrivals[:, :n_rt] * worths).sum(axis=1)
            return losses

        # Each waiting packet counts at its best surplus, and a received one gives up V[d−1].
        keeping = priced.rt_prices[:, None] * self.by_age(np.asarray(calibration.shares))
        waiting = waiting_by_age(self.played_constants, played.slots)
        for age, keeping_at_age in enumerate(keeping.T):
            surpluses, _ = priced.surpluses(np.broadcast_to(keeping_at_age, (len(use), n_rt)))
            losses += (waiting[..., age] * surpluses).sum(axis=1)
        received = oldest_of(waiting, use[:, :n_rt])
        losses += (received * keeping).sum(axis=(1, 2))
        return losses
