"""Deadlines of one slot: each slot is a problem of its own, and the least bound is the optimum."""

import numpy as np

from ..model.records import Floats, Slots
from ..model.search.decision import best_use
from ..scenario.fields import nrt_load, per_user
from .bound import Balance, Relaxation, worth_of

_GROUP_SIZE = 256


class SlotBySlot(Relaxation):
    kind = "exact"

    def balance_at(self, prices: Floats, slots: Slots) -> Balance:
        scenario = self.scenario
        totals = best_use(self.cell, slots, self.weights_at(prices), _GROUP_SIZE)
        supply = totals.sum(axis=0) / len(slots.gains)
        supply[-1] = scenario.avg_power - supply[-1]
        # The sample's own arrivals are used, because their noise cancels that of the supply.
        arriving = np.einsum("su->u", slots.arrivals[:, : scenario.n_rt]) / len(slots.gains)
        due = arriving * per_user(scenario, "delivery_target")
        return Balance(supply, np.concatenate([due, nrt_load(scenario), [0]]))

    def choice_losses(self, prices: Floats, slots: Slots, use: Floats) -> Floats:
        return worth_of(best_use(self.cell, slots, self.weights_at(prices)) - use, prices)
