"""Deadlines of one slot: each slot is a problem of its own, and the least bound is the optimum."""

import numpy as np

from ..model.cell import Floats, Problems, Slots
from ..model.decision import decide
from ..model.schedule import schedule, use_of
from ..model.threads import over_rows
from ..scenario.fields import nrt_load, per_user
from .bound import Balance, Relaxation, worth_of

_CACHED_ENTRIES = 2**16  # user-slots whose working arrays fit the processor's cache


class SlotBySlot(Relaxation):
    kind = "exact"

    def _best_use(self, prices: Floats, slots: Problems | Slots) -> Floats:
        n_slots, n_users = slots.gains.shape
        use, stride = np.empty((n_slots, n_users + 1)), max(_CACHED_ENTRIES // n_users, 1)

        def fill(rows: slice) -> None:
            first, end, _ = rows.indices(n_slots)
            for start in range(first, end, stride):
                part = slice(start, min(start + stride, end))
                problems = self.weighted(prices, Problems._make(each[part] for each in slots))
                plan = schedule(self.constants, problems, decide(self.constants, problems).actions)
                use[part] = use_of(self.constants, problems.gains, plan)

        over_rows(fill, n_slots, n_users)
        return use

    def balance_at(self, prices: Floats, slots: Problems) -> Balance:
        scenario, supply = self.scenario, self._best_use(prices, slots).mean(axis=0)
        supply[-1] = scenario.avg_power - supply[-1]
        # The sample's own arrivals, whose noise cancels that of the packets served.
        arriving = slots.arrivals[:, : scenario.n_rt].mean(axis=0)
        due = arriving * per_user(scenario, "delivery_target")
        return Balance(supply, np.concatenate([due, nrt_load(scenario), [0]]))

    def choice_losses(self, prices: Floats, slots: Slots, use: Floats) -> Floats:
        return worth_of(self._best_use(prices, slots) - use, prices)
