"""Longer deadlines on a channel with memory: each packet may take the best of its D slots.

V[D] becomes E max(0, max over those slots of y − cost). That holds for any channel, but is loose.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..model.records import Floats, Slots
from .bound import Balance, worth_of
from .sampling import RUN_SLOTS, draw_slots
from .stopping import Stopping


class Hindsight(Stopping):
    kind = "hindsight"

    def draw_slots(self, n_slots: int, seed: int) -> Slots:
        return draw_slots(self.scenario, max(n_slots, RUN_SLOTS), seed, in_runs=True)

    def balance_at(self, prices: Floats, slots: Slots) -> Balance:
        priced = self._price(prices, slots)
        surplus = priced.demand.surplus
        sent, worths = np.zeros(surplus.shape), np.zeros(len(self._rates))
        for user, deadline in enumerate(self._deadlines.tolist()):
            # Windows stay within a run.
            windows = sliding_window_view(surplus[:, user].reshape(-1, RUN_SLOTS), deadline, axis=1)
            starts = np.arange(len(surplus)).reshape(-1, RUN_SLOTS)[:, : windows.shape[1]]
            chosen = (starts + windows.argmax(axis=2)).ravel()
            gains = surplus[chosen, user].clip(min=0)
            worths[user] = gains.mean()
            packets = np.bincount(chosen, gains > 0, len(surplus))
            sent[:, user] = packets * self._rates[user] * len(surplus) / len(chosen)
        self._measured.append(worths)
        return self._balance(prices, priced, sent, worths)

    def choice_losses(self, prices: Floats, slots: Slots, use: Floats) -> Floats:
        """νT and the new packets' mean worth, less the earnings. Only its mean is at least 0."""
        time_prices = self._price(prices, slots).demand.time_prices
        losses: Floats = self.scenario.slot_duration * time_prices - worth_of(use, prices)
        if self._measured:
            losses += slots.arrivals[:, : self.scenario.n_rt] @ np.mean(self._measured, axis=0)
        return losses
