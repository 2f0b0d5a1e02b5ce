"""Gauss-Markov fading: hindsight, less a penalty for using it.

With U[d] the worth of a packet as the fitted tables have it, keeping a packet is charged
U[d](t+1) − E[U[d](t+1) | slot t]. That has mean 0 for any agent that cannot see ahead, so the
result is a bound whatever the tables are, and also when E is a mean over sampled next slots. With
the true tables it takes away all that foresight gains (Brown, Smith and Sun, 2010).
"""

import numpy as np

from ...numerics import Floats
from ...numerics.draws import correlated_gains
from .hindsight import foresee
from .planning import Planning
from .relaxation import Balance
from .sampling import draw_runs, draw_slots, fresh_reports, slots_with, uniform_levels
from .stopping import Priced

_NEXT_SLOTS = 64  # that are sampled after each slot of a run
_NOISE_SETS = 32  # from which those are made, in turn


class Penalised(Planning):
    def measure(self, prices: Floats, n_slots: int, seed: int) -> Balance:
        """The tables' own figure on evenly spread slots, plus a small remainder on runs."""
        priced = self._price(prices, self.sample_of(draw_slots(self.scenario, n_slots // 8, seed)))
        rng, n_in_runs = np.random.default_rng([seed, 0x9E7A1]), 4 * n_slots // _NEXT_SLOTS
        remainders = self._remainder(prices, max(n_in_runs, self.run_slots), rng)
        worths = self.new_packet_worths(priced).mean(axis=0) + remainders
        return self._balance(prices, priced, priced.demand.use, worths)

    def _price_fading(self, prices: Floats, fading: Floats, run_slots: int = 1) -> Priced:
        slots = slots_with(self.scenario, fresh_reports(self.scenario, fading))
        return self._price(prices, self.sample_of(slots)._replace(run_slots=run_slots))

    def _remainder(self, prices: Floats, n_slots: int, rng: np.random.Generator) -> Floats:
        """Each RT user's mean of B[D] − U[D]."""
        fading = draw_runs(self.scenario, rng, n_slots, self.run_slots)
        now = self._price_fading(prices, fading, self.run_slots)
        following = self._price_fading(prices, self._next_fading(fading, rng))

        def penalty(left: int) -> Floats:
            sampled = self.packet_worths(following, left).reshape(n_slots, _NEXT_SLOTS, -1)
            expected: Floats = sampled.mean(axis=1)
            return np.roll(self.packet_worths(now, left), -1, axis=0) - expected

        foresight = foresee(now, self._deadlines, penalty)
        beyond = foresight.worths - self.new_packet_worths(now)
        remainders: Floats = np.mean(beyond, axis=0, where=foresight.is_whole)
        return remainders

    def _next_fading(self, fading: Floats, rng: np.random.Generator) -> Floats:
        """Slots that could follow each of these. Noise in their mean would loosen the bound, so
        it is spread evenly."""
        from scipy.special import ndtri

        n_slots, n_users = fading.shape
        levels = uniform_levels(rng, _NEXT_SLOTS, 2 * n_users).reshape(-1, n_users, 2)
        levels = levels.transpose(2, 0, 1)[:, None] + rng.random((2, _NOISE_SETS, 1, n_users))
        normals = ndtri((levels % 1).clip(1e-12, 1 - 1e-12))[:, None]
        correlation = np.asarray(getattr(self.scenario.part("channel"), "correlation", 0.0))
        fading = fading.reshape(n_slots // _NOISE_SETS, _NOISE_SETS, 1, n_users)
        following: Floats = correlated_gains(fading, correlation, 1.0, *normals)
        return following.reshape(-1, n_users)
