"""Deadlines of one slot: each slot is a problem of its own, and the least bound is the optimum."""

import numpy as np

from ..model.records import Floats
from ..model.search.decision import best_use
from ..scenario.derived import nrt_load, per_user
from .bound import Balance, Kind, Relaxation, Sample, worth_of

_GROUP_SIZE = 256


class SlotBySlot(Relaxation):
    kind: Kind = "exact"
    precision = 4e-4

    def balance_at(self, prices: Floats, sample: Sample) -> Balance:
        scenario, slots = self.scenario, sample.slots
        totals = best_use(self.cell, slots, self.weights_at(prices), _GROUP_SIZE)
        supply = totals.sum(axis=0) / len(slots.gains)
        supply[-1] = scenario.avg_power - supply[-1]
        # The sample's own arrivals are used, because their noise cancels that of the supply.
        arriving = np.einsum("su->u", slots.arrivals[:, : scenario.n_rt]) / len(slots.gains)
        due = arriving * per_user(scenario, "delivery_target")
        return Balance(supply, np.concatenate([due, nrt_load(scenario), [0]]))

    def choice_losses(self, prices: Floats, played: Sample, use: Floats) -> Floats:
        return worth_of(best_use(self.cell, played.slots, self.weights_at(prices)) - use, prices)
