"""The throughput bound for Gauss-Markov fading: perfect foresight, with a penalty for using it.

This is an information relaxation (Brown, Smith and Sun, 2010). Given *prices*, the Lagrange
multipliers of the constraints, a real-time (RT) packet with d slots left has two values (*worths*):

- U[d](t) is its value in slot t without foresight, according to tables that the base class fits.
- B[d](t) is its value in slot t if it knows its future gains, but pays a penalty for each wait.

Waiting from slot t until slot t+1, where the packet then has d slots left, has the penalty

    U[d](t+1) − E[U[d](t+1) | slot t].

A new packet has d = D, the deadline. A *run* is a stretch of `run_slots` consecutive sampled slots.
The prices also imply a cost of airtime in each slot, which a packet pays if it is sent there.

The penalty has mean 0 for any agent that cannot see the future. The mean of B[D] therefore gives a
valid bound for any tables, even when E is estimated from sampled next slots. With exact tables, the
penalty cancels the whole advantage of foresight. See docs/5-background/bounds.md, "Channels with
memory".
"""

from typing import Any

import numpy as np

from ...numerics import Floats
from ...numerics.draws import correlated_gains
from .hindsight import foresee
from .planning import Planning
from .relaxation import Balance
from .sampling import draw_runs, draw_slots, fresh_reports, slots_with, uniform_levels
from .stopping import Priced

_NEXT_SLOTS = 64  # the number of possible next slots that are sampled to estimate E
_NOISE_SETS = 32  # successive slots cycle through this many sets of noise for their next slots
_STREAM = 0x9E7A1  # added to the seed sequence, to separate these draws from other uses


class Penalised(Planning):
    """Searches for prices as `Planning` does, and measures a valid upper bound at them."""

    def measure(self, prices: Floats, n_slots: int, seed: int) -> Balance:
        """Estimate the bound from E[B[D]] = E[U[D]] + E[B[D] − U[D]].

        The first term is measured on cheap quasi-random slots. The second, the *remainder*, needs
        expensive runs of consecutive slots, but is small. Both samples grow with `n_slots`.
        The result holds each constraint's supply and demand, from which the bound follows.
        """
        n_quasi_random_slots = n_slots // 8
        quasi_random_slots = draw_slots(self.scenario, n_quasi_random_slots, seed)
        sample = self.sample_of(quasi_random_slots)  # adds the probabilities of reception
        priced = self._price(prices, sample)  # adds each slot's cost of airtime

        rng = np.random.default_rng([seed, _STREAM])
        # This sample is smaller, as each of its slots needs _NEXT_SLOTS more draws to estimate E.
        n_slots_in_runs = max(n_slots // 16, self.run_slots)  # at least one run
        remainders = self._remainders(prices, n_slots_in_runs, rng)

        worths = self.new_packet_worths(priced).mean(axis=0) + remainders  # E[B[D]] of each RT user
        rt_use = priced.demand.use  # the RT users' received packets, airtime and energy per slot
        return self._balance(prices, priced, rt_use, worths)

    def _price_fading(self, prices: Floats, fading: Floats, run_slots: int = 1) -> Priced:
        """Build slots from this fading, (slots, users), and compute their costs of airtime."""
        reports = fresh_reports(self.scenario, fading)  # the channel gains, reported without delay
        slots = slots_with(self.scenario, reports)
        sample = self.sample_of(slots)._replace(run_slots=run_slots)
        return self._price(prices, sample)

    def _remainders(self, prices: Floats, n_slots: int, rng: np.random.Generator) -> Floats:
        """Return each RT user's mean of B[D] − U[D], over packets that expire within their run."""
        fading = draw_runs(self.scenario, rng, n_slots, self.run_slots)
        runs = self._price_fading(prices, fading, self.run_slots)
        possible_next = self._price_fading(prices, self._next_fading(fading, rng))

        def penalty(slots_left: int) -> Floats:
            """U[d](t+1) − E[U[d](t+1) | slot t] for d = `slots_left`, as (slots, RT users)."""
            # Row t gets slot t+1. That is wrong at a run's end, but packets that outlast their
            # run are left out of the mean below.
            actual = np.roll(self.packet_worths(runs, slots_left), -1, axis=0)
            possible = self.packet_worths(possible_next, slots_left)
            expected: Floats = possible.reshape(n_slots, _NEXT_SLOTS, -1).mean(axis=1)
            return actual - expected

        foresight = foresee(runs, self._deadlines, penalty)  # computes B by backward induction
        differences = foresight.worths - self.new_packet_worths(runs)  # B[D] − U[D]
        remainders: Floats = np.mean(differences, axis=0, where=foresight.expires_within_run)
        return remainders

    def _next_fading(self, fading: Floats, rng: np.random.Generator) -> Floats:
        """Sample what could follow each slot: from (slots, users) to (slots · _NEXT_SLOTS, users).

        Sampling error in their mean would loosen the bound, so they use quasi-random noise.
        """
        n_slots, n_users = fading.shape
        real_noise, imaginary_noise = _complex_noise(rng, n_users)
        channel: Any = self.scenario.part("channel")  # always a `GaussMarkov`
        correlation = np.asarray(channel.correlation)
        # The division is exact, because `fading` holds whole runs, whose length is a multiple of
        # _NOISE_SETS. The axis of length 1 broadcasts over the next slots.
        by_noise_set = fading.reshape(n_slots // _NOISE_SETS, _NOISE_SETS, 1, n_users)
        # One Gauss-Markov step, with ρ the correlation:
        #     next fading = |ρ·√fading + √((1 − ρ²)·mean_fading)·noise|²,
        # where noise = (real_noise + i·imaginary_noise) / √2. The old amplitude can be taken as
        # the real number √fading, because its phase does not affect the result's distribution.
        mean_fading = 1.0
        next_fading: Floats = correlated_gains(
            by_noise_set, correlation, mean_fading, real_noise, imaginary_noise
        )
        return next_fading.reshape(-1, n_users)


def _complex_noise(rng: np.random.Generator, n_users: int) -> Floats:
    """Draw quasi-random standard normal noise, as (2, _NOISE_SETS, _NEXT_SLOTS, users).

    The first axis holds the real part and the imaginary part.
    """
    from scipy.special import ndtri  # the inverse normal CDF

    points = uniform_levels(rng, _NEXT_SLOTS, 2 * n_users)  # evenly spread over the unit cube
    points = points.reshape(_NEXT_SLOTS, n_users, 2).transpose(2, 0, 1)  # (2, next slots, users)
    # Each set of noise shifts the same points by a random amount, modulo 1.
    shifts = rng.random((2, _NOISE_SETS, 1, n_users))
    uniforms = (points[:, None] + shifts) % 1
    noise: Floats = ndtri(uniforms.clip(1e-12, 1 - 1e-12))  # 0 and 1 would give infinite noise
    return noise
