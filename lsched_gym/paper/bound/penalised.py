"""Gauss-Markov fading: hindsight, less a penalty for using it.

With U[d] the worth of a packet as the fitted tables have it, keeping a packet is charged
U[d](t+1) − E[U[d](t+1) | slot t]. That has mean 0 for any agent that cannot see ahead, so the
result is a bound whatever the tables are, and also when E is a mean over sampled next slots. With
the true tables it takes away all that foresight gains (Brown, Smith and Sun, 2010).

B[d] is the worth in hindsight, as in hindsight.py. See docs/optimum.md, "Channels with memory".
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
_NOISE_SETS = 32  # the sets of noise from which those are made, used in turn
_STREAM = 0x9E7A1  # keeps these draws apart from the others of the same seed


class Penalised(Planning):
    """Finds its prices as `Planning` does, and measures a true bound at them."""

    def measure(self, prices: Floats, n_slots: int, seed: int) -> Balance:
        """The tables' own figure on evenly spread slots, plus a small remainder on runs."""
        even_slots = draw_slots(self.scenario, n_slots // 8, seed)
        priced = self._price(prices, self.sample_of(even_slots))

        rng = np.random.default_rng([seed, _STREAM])
        n_slots_in_runs = max(4 * n_slots // _NEXT_SLOTS, self.run_slots)
        remainders = self._remainders(prices, n_slots_in_runs, rng)

        worths = self.new_packet_worths(priced).mean(axis=0) + remainders
        return self._balance(prices, priced, priced.demand.use, worths)

    def _price_fading(self, prices: Floats, fading: Floats, run_slots: int = 1) -> Priced:
        """Price the slots that have this fading, which is by slot and user."""
        slots = slots_with(self.scenario, fresh_reports(self.scenario, fading))
        sample = self.sample_of(slots)._replace(run_slots=run_slots)
        return self._price(prices, sample)

    def _remainders(self, prices: Floats, n_slots: int, rng: np.random.Generator) -> Floats:
        """Each RT user's mean of B[D] − U[D]: what a new packet is worth beyond the tables."""
        fading = draw_runs(self.scenario, rng, n_slots, self.run_slots)
        runs = self._price_fading(prices, fading, self.run_slots)
        possible_next = self._price_fading(prices, self._next_fading(fading, rng))

        def penalty(slots_left: int) -> Floats:
            actual = np.roll(self.packet_worths(runs, slots_left), -1, axis=0)
            possible = self.packet_worths(possible_next, slots_left)
            expected: Floats = possible.reshape(n_slots, _NEXT_SLOTS, -1).mean(axis=1)
            return actual - expected

        foresight = foresee(runs, self._deadlines, penalty)
        beyond_tables = foresight.worths - self.new_packet_worths(runs)
        remainders: Floats = np.mean(beyond_tables, axis=0, where=foresight.is_whole)
        return remainders

    def _next_fading(self, fading: Floats, rng: np.random.Generator) -> Floats:
        """Sample what could follow each slot: from (slots, users) to (slots · _NEXT_SLOTS, users).

        Noise in the mean over these would loosen the bound, so they are spread evenly.
        """
        from scipy.special import ndtri

        n_slots, n_users = fading.shape
        # The noise is complex, so its first axis has the real and the imaginary part.
        even_levels = uniform_levels(rng, _NEXT_SLOTS, 2 * n_users).reshape(-1, n_users, 2)
        even_levels = even_levels.transpose(2, 0, 1)
        # Each set of noise shifts the same even levels by a random amount, modulo 1.
        shifts = rng.random((2, _NOISE_SETS, 1, n_users))
        levels = (even_levels[:, None] + shifts) % 1
        real_noise, imaginary_noise = ndtri(levels.clip(1e-12, 1 - 1e-12))[:, None]

        correlation = np.asarray(getattr(self.scenario.part("channel"), "correlation", 0.0))
        by_noise_set = fading.reshape(n_slots // _NOISE_SETS, _NOISE_SETS, 1, n_users)
        next_fading: Floats = correlated_gains(
            by_noise_set, correlation, 1.0, real_noise, imaginary_noise
        )
        return next_fading.reshape(-1, n_users)
