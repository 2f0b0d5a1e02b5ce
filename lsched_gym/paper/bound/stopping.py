"""Deadlines or a link: with a price ν on time, each packet is a stopping problem of its own.

    V[0] = 0,   V[d] = V[d−1] + E max(0, max over the options of p·(y − V[d−1]) − cost(ν))
    g = T·E[ν] + Σ_RT λ·(V[D] − y·q) + Σ_NRT λ·batch·(1 − w) + x·Pavg

Any function ν ≥ Ψ of a slot's gains gives a bound, if gains are independent from slot to slot.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.optimum import Kind
from ...numerics import Flags, Floats, Integers, Records
from ..scenario.fields import Scenario
from ..step.records import by_kind
from ..step.search.decision import best_use
from ..step.search.keeping import kept_shares, neighbours_at, waiting_chances
from ..step.search.mean_demand import Demand, Waiting, mean_demand
from ..step.search.options import best_nrt_options, best_surpluses
from ..step.waiting import oldest_of, waiting_by_age
from .relaxation import Balance, Calibration, Relaxation, Sample, worth_of

_SETTLED = 1e-3  # the largest change in a round of V/y, or of p/λ


class Priced(NamedTuple):
    """A sample of slots at the price ν."""

    sample: Sample
    rt_prices: Floats
    demand: Demand
    nrt_use: Floats  # of a slot that the best NRT user has to itself

    def surpluses(self, keeping: Floats) -> tuple[Floats, Integers]:
        """By slot and RT user, what sending gains over `keeping`, and in which option."""
        return best_surpluses(self.sample.reception, self.demand.packets, self.rt_prices - keeping)


class Stopping(Relaxation):
    """Its tables have a row for each state of an RT user; here each user has one. They have a
    column for each number of slots left, from 1 to the longest deadline."""

    kind: Kind = "bound"
    rounds, final_rounds = 6, 40
    damping = 0.0  # the share of the old chances that a round keeps

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._rates = scenario.per_user("rt_arrival_rate")
        self._deadlines = scenario.deadlines()
        spare_slots = self._deadlines[:, None] - 1 - np.arange(scenario.longest_deadline())
        self._places_by_age = np.arange(scenario.n_rt)[:, None], spare_slots.clip(min=0)
        self._spare_slots = spare_slots
        self._start_tables(np.arange(scenario.n_rt))

    def _start_tables(self, owners: Integers) -> None:
        """`owners` has an RT user for each state."""
        spare_slots = self._spare_slots[owners]
        self._in_time, rates = spare_slots >= 0, self._rates[owners, None]
        self._arriving = rates * (spare_slots == 0)
        # These two define ν: the shares V[d−1]/y, and the chances p[d] that a packet waits.
        self.shares = np.where(self._in_time, 0.0, 1.0)
        self._chances = self._in_time * rates * 0.5 ** spare_slots.clip(0, 30)

    def _nrt_use(self, prices: Floats, sample: Sample) -> Floats:
        cell, weights, slots = self.cell, self.weights_at(prices), np.arange(len(sample.reports))
        by_kind(weights, cell.n_rt).rt[:] = 0
        rows, factors, chances = reception = sample.reception
        if cell.n_nrt == 0 or (chances.size == 1 and chances.item() == 1):
            return best_use(cell, sample.slots, weights)
        weights = np.tile(weights, (len(slots), 1))
        best = best_nrt_options(cell, self.link, sample.reports, reception, weights)
        members = best.worths.argmax(axis=1)
        users, power = cell.n_rt + members, best.power[slots, members]
        chosen = rows[slots, users], best.options[slots, members]
        rates = np.log1p(power * sample.reports[slots, users] * factors[chosen])
        use = np.zeros(weights.shape)
        use[slots, users] = chances[chosen] * rates * cell.slot_duration / cell.packet_size
        use[:, -1] = power
        return use

    def _waiting(self, sample: Sample) -> Waiting:
        return Waiting(sample.states, self.shares, self._chances)

    def _price(self, prices: Floats, sample: Sample, nrt_use: Floats | None = None) -> Priced:
        if nrt_use is None:
            nrt_use = self._nrt_use(prices, sample)
        floors = worth_of(nrt_use, prices).clip(min=0) / self.cell.slot_duration
        rows, waiting = np.tile(prices, (len(floors), 1)), self._waiting(sample)
        demand = mean_demand(
            self.cell, self.link, sample.reports, sample.reception, floors, rows, waiting
        )
        return Priced(sample, by_kind(prices, self.cell.n_rt).rt.copy(), demand, nrt_use)

    def fit(self, prices: Floats, sample: Sample, is_final: bool = False) -> None:
        """Find V and p from ν, and ν from them, in turn, from where the last call left them."""
        if self.shares.shape[1] == 1:
            return
        nrt_use = self._nrt_use(prices, sample)
        before, after = (neighbours_at(sample.states, sample.run_slots, step) for step in (-1, 1))
        for _ in range(self.final_rounds if is_final else self.rounds):
            priced = self._price(prices, sample, nrt_use)
            terms = sample.reception, priced.demand, priced.rt_prices, self._waiting(sample)
            shares = np.where(self._in_time, kept_shares(*terms, before)[:, :-1], 1)
            chances = self._in_time * waiting_chances(*terms, after, self._arriving)
            change = np.abs([shares - self.shares, chances - self._chances])[:, sample.states[::64]]
            self.shares, self._chances = shares, chances + self.damping * (self._chances - chances)
            if change.mean(axis=1).max() < _SETTLED:
                break

    def packet_worths(self, priced: Priced, slots_left: Integers | int) -> Floats:
        """By slot and RT user, U[d] = V[d−1] + the best surplus over it, as the tables have it."""
        keeping = priced.rt_prices * self.shares[priced.sample.states, slots_left - 1]
        worths: Floats = keeping + priced.surpluses(keeping)[0]
        return worths

    def new_packet_worths(self, priced: Priced) -> Floats:
        return self.packet_worths(priced, self._deadlines)

    def arrival_weights(self, sample: Sample, counts: Flags | bool = True) -> Floats:
        """By slot and RT user, the chance of an arrival over its mean, where it `counts`."""
        weights = counts * np.ones(sample.states.shape)
        if self.is_tied:
            weights *= sample.slots.arrivals[:, : self.cell.n_rt]
        shares: Floats = weights / weights.mean(axis=0).clip(min=1e-300)
        return shares

    def mean_at_arrivals(
        self, values: Floats, sample: Sample, counts: Flags | bool = True
    ) -> Floats:
        means: Floats = (values * self.arrival_weights(sample, counts)).mean(axis=0)
        return means

    def balance_at(self, prices: Floats, sample: Sample) -> Balance:
        priced = self._price(prices, sample)
        terms = sample.reception, priced.demand, priced.rt_prices, self._waiting(sample)
        shares = kept_shares(*terms, neighbours_at(sample.states, sample.run_slots, -1))
        worths = priced.rt_prices * shares[sample.states, self._deadlines].mean(axis=0)
        return self._balance(prices, priced, priced.demand.use, worths, shares[:, :-1])

    def _balance(
        self,
        prices: Floats,
        priced: Priced,
        rt_use: Records,
        worths: Floats,
        shares: Floats | None = None,
    ) -> Balance:
        """From what the RT users use in each slot, and what each one's new packet is worth."""
        scenario, n_slots = self.scenario, len(rt_use)
        remainders = worths - self.mean_at_arrivals(self.new_packet_worths(priced), priced.sample)
        calibration = Calibration(self.shares if shares is None else shares, remainders)
        time_left = 1 - rt_use["airtime"].sum(axis=1) / scenario.slot_duration
        use = time_left @ priced.nrt_use / n_slots
        use[: scenario.n_rt] = rt_use["received"].mean(axis=0)
        use[-1] += rt_use["energy"].sum() / scenario.slot_duration / n_slots
        bound = scenario.slot_duration * priced.demand.time_prices.mean() + self._rates @ worths
        supply = np.append(use[:-1], scenario.avg_power - use[-1])
        due = self._rates * scenario.per_user("delivery_target")
        required = np.concatenate([due, scenario.nrt_loads(), [0]])
        return Balance(supply, required, float(bound - worth_of(use, prices)), calibration)

    def by_age(self, by_slots_left: NDArray[Any]) -> NDArray[Any]:
        """Column k is for a packet of age k, which has D − k slots left. And the other way round.

        The last two axes are the RT users and those columns.
        """
        return by_slots_left[..., *self._places_by_age]

    def choice_losses(
        self, prices: Floats, calibration: Calibration, played: Sample, use: Floats
    ) -> Floats:
        priced, n_rt = self._price(prices, played), self.cell.n_rt
        losses: Floats = self.cell.slot_duration * priced.demand.time_prices - worth_of(use, prices)
        if self.is_loose or self.run_slots > 1:
            # Each new packet counts at its worth. Only the mean of this loss is at least 0.
            worths = self.new_packet_worths(priced) + calibration.remainders
            losses += (played.slots.arrivals[:, :n_rt] * worths).sum(axis=1)
            return losses
        # Each waiting packet counts at its best surplus, and a received one gives up V[d−1].
        keeping = priced.rt_prices[:, None] * self.by_age(np.asarray(calibration.shares))
        waiting = waiting_by_age(self.played_cell, played.slots)
        for age, kept in enumerate(keeping.T):
            surpluses, _ = priced.surpluses(np.broadcast_to(kept, (len(use), n_rt)))
            losses += (waiting[..., age] * surpluses).sum(axis=1)
        losses += (oldest_of(waiting, use[:, :n_rt]) * keeping).sum(axis=(1, 2))
        return losses
