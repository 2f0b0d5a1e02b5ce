"""Deadlines of one slot: each slot is a problem of its own, and the least bound is the optimum."""

import numpy as np

from ..model.cell import Floats, Problems, Slots
from ..model.decision import decide
from ..model.schedule import schedule, use_of
from ..scenario.fields import nrt_load, per_user
from .bound import Balance, Relaxation, worth_of


class SlotBySlot(Relaxation):
    kind = "exact"

    def _best_use(self, prices: Floats, slots: Problems | Slots) -> Floats:
        problems = self.weighted(prices, slots)
        plan = schedule(self.constants, problems, decide(self.constants, problems).actions)
        return use_of(self.constants, slots.gains, plan)

    def balance_at(self, prices: Floats, slots: Problems) -> Balance:
        scenario, supply = self.scenario, self._best_use(prices, slots).mean(axis=0)
        supply[-1] = scenario.avg_power - supply[-1]
        # The sample's own arrivals, whose noise cancels that of the packets served.
        arriving = slots.arrivals[:, : scenario.n_rt].mean(axis=0)
        due = arriving * per_user(scenario, "delivery_target")
        return Balance(supply, np.concatenate([due, nrt_load(scenario), [0]]))

    def choice_losses(self, prices: Floats, slots: Slots, use: Floats) -> Floats:
        return worth_of(self._best_use(prices, slots) - use, prices)
