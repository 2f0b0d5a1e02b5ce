"""Longer deadlines: with a price ν on time, each packet is a stopping problem of its own.

    V[0] = 0,   V[d] = E max(y − cost(ν, γ), V[d−1])
    g = T·E[ν] + Σ_RT λ·(V[D] − y·q) + Σ_NRT λ·batch·(1 − w) + x·Pavg

Any function ν ≥ Ψ of a slot's gains gives a bound, if gains are independent from slot to slot.
"""

from typing import ClassVar, NamedTuple

import numpy as np

from ..model.records import Floats, Slots
from ..model.search.decision import best_use
from ..model.search.mean_demand import Demand, Waiting, mean_demand
from ..model.step.waiting import oldest_of, waiting_by_age
from ..scenario.fields import Scenario, cell_of, deadlines_of, longest_deadline, nrt_load, per_user
from .bound import Balance, Kind, Relaxation, worth_of
from .sampling import sample_size

_ROUNDS, _FINAL_ROUNDS = 6, 40
_SETTLED = 1e-3  # the largest change in a round of V/y, or of p/λ
_LEAST_CHANCE = 1e-9  # so that a packet that never waits so long still has a chance of being sent


class Priced(NamedTuple):
    """A sample of slots at the price ν."""

    demand: Demand
    nrt_use: Floats  # of a slot that the best NRT user has to itself


class Stopping(Relaxation):
    """Arrays by RT user have a column for each number of slots left, from 1 to the longest."""

    kind: ClassVar[Kind] = "bound"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._rates = per_user(scenario, "rt_arrival_rate")
        self._deadlines = deadlines_of(scenario)
        self._in_time = np.arange(longest_deadline(scenario)) < self._deadlines[:, None]
        # These two define ν: the shares V[d−1]/y, and the chances p[d] that a packet waits.
        self._shares = np.zeros(self._in_time.shape)
        self._chances = self._waiting_chances(np.full(self._in_time.shape, 0.5))
        self._measured: list[Floats] = []  # V on each sample since ν last changed

    def _waiting_chances(self, sending: Floats) -> Floats:
        """p[D] = λ and p[d−1] = p[d]·(1 − the chance of being sent with d slots left)."""
        staying = np.where(self._in_time, 1 - sending, 1)
        reaching = np.cumprod(staying[:, :0:-1], axis=1)[:, ::-1]
        chances = self._rates[:, None] * np.column_stack([reaching, np.ones(len(staying))])
        return np.where(self._in_time, np.maximum(chances, _LEAST_CHANCE), 0)

    def _totals(self) -> Floats:
        return np.column_stack([np.zeros(len(self._rates)), self._chances.cumsum(axis=1)])

    def _nrt_use(self, prices: Floats, slots: Slots) -> Floats:
        weights = self.weights_at(prices)
        weights[: self.cell.n_rt] = 0
        return best_use(self.cell, slots, weights)

    def _price(self, prices: Floats, slots: Slots, nrt_use: Floats | None = None) -> Priced:
        if nrt_use is None:
            nrt_use = self._nrt_use(prices, slots)
        floors = worth_of(nrt_use, prices).clip(min=0) / self.scenario.slot_duration
        values = np.where(self._in_time, self._shares * prices[: len(self._rates), None], np.inf)
        waiting = Waiting(values, self._totals())
        demand = mean_demand(self.cell, slots.gains, slots.peak_rates, floors, prices, waiting)
        return Priced(demand, nrt_use)

    def _values(self, surplus: Floats) -> Floats:
        """V[0] to V[D], by the recursion on a sample."""
        by_user, values = np.ascontiguousarray(surplus.T), [np.zeros(len(self._rates))]
        for _ in range(self._in_time.shape[1]):
            values.append(np.maximum(by_user, values[-1][:, None]).mean(axis=1))
        return np.column_stack(values)

    def _sending_chances(self, sent: Floats) -> Floats:
        """Packets are sent in order of slots left, so their mean number says which ones are."""
        by_user = np.ascontiguousarray(sent.T)
        up_to = [np.minimum(by_user, total[:, None]).mean(axis=1) for total in self._totals().T]
        shares: Floats = np.diff(np.column_stack(up_to)) / self._chances.clip(min=_LEAST_CHANCE)
        return shares.clip(0, 1)

    def fit(self, prices: Floats, slots: Slots, is_final: bool = False) -> None:
        """Rounds of ν → V, p → ν, from where the last call left them."""
        nrt_use, rt_prices = self._nrt_use(prices, slots), prices[: len(self._rates), None]
        self._measured = []
        for _ in range(_FINAL_ROUNDS if is_final else _ROUNDS):
            demand = self._price(prices, slots, nrt_use).demand
            shares = self._values(demand.surplus)[:, :-1] / rt_prices.clip(min=1e-300)
            chances = self._waiting_chances(self._sending_chances(demand.sent))
            change = np.abs([shares - self._shares, chances - self._chances]).max()
            self._shares, self._chances = shares, chances
            if change < _SETTLED:
                break

    def balance_at(self, prices: Floats, slots: Slots) -> Balance:
        priced = self._price(prices, slots)
        self._measured.append(values := self._values(priced.demand.surplus))
        packet_worths = values[np.arange(len(values)), self._deadlines]
        return self._balance(prices, priced, priced.demand.sent, packet_worths)

    def _balance(self, prices: Floats, priced: Priced, sent: Floats, worths: Floats) -> Balance:
        """From the mean packets `sent` in each slot, and what each user's new packet is worth."""
        scenario, (demand, nrt_use) = self.scenario, priced
        busy = sent * demand.airtime / scenario.slot_duration
        use = (1 - busy.sum(axis=1)) @ nrt_use / len(busy)
        use[: scenario.n_rt] = sent.mean(axis=0)
        use[-1] += np.vdot(busy, demand.power) / len(busy)
        bound = scenario.slot_duration * demand.time_prices.mean() + self._rates @ worths
        supply = np.append(use[:-1], scenario.avg_power - use[-1])
        due = self._rates * per_user(scenario, "delivery_target")
        required = np.concatenate([due, nrt_load(scenario), [0]])
        return Balance(supply, required, float(bound - worth_of(use, prices)))

    def _by_age(self, by_slots_left: Floats) -> Floats:
        """Column k is for a packet of age k, which has D − k slots left."""
        places = (self._deadlines[:, None] - 1 - np.arange(self._in_time.shape[1])).clip(min=0)
        return np.take_along_axis(by_slots_left, places, axis=1)

    def urgency(self) -> Floats:
        """1 − V[d−1]/y."""
        return 1 - self._by_age(self._shares)

    def choice_losses(self, prices: Floats, slots: Slots, use: Floats) -> Floats:
        """νT + Σ_waiting max(y − cost, V[d−1]), less the earnings and each kept packet's V[d−1]."""
        demand, n_rt = self._price(prices, slots).demand, self.scenario.n_rt
        keeping = self._by_age(np.mean(self._measured, axis=0)) if self._measured else 0.0
        waiting = waiting_by_age(cell_of(self.scenario), slots)
        is_sent = oldest_of(waiting, use[:, :n_rt])
        gains = np.maximum(demand.surplus[..., None] - keeping, 0) + is_sent * keeping
        best = self.scenario.slot_duration * demand.time_prices + (waiting * gains).sum(axis=(1, 2))
        losses: Floats = best - worth_of(use, prices)
        return losses


def urgency_at(scenario: Scenario, prices: Floats) -> Floats:
    """By RT user and age, the share of y that sending a packet now gains over keeping it."""
    relaxation = Stopping(scenario)
    if longest_deadline(scenario) > 1:
        slots = relaxation.draw_slots(sample_size(scenario, 2**14), seed=0)
        relaxation.fit(prices, slots, is_final=True)
    return relaxation.urgency()
