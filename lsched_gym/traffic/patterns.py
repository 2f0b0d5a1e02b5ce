"""The built-in patterns. Each is independent between users, and starts in its long-run state."""

from typing import Annotated, Any

import numpy as np
from numpy.random import Generator
from pydantic import Field

from ..model.numerics.draws import run_chains
from ..model.records import Flags, Floats
from ..support.parts import Part
from ..support.validation import Number


class Bernoulli(Part):
    """A packet with the chance λ in each slot, whatever came before."""

    def sample(self, rng: Generator, n_slots: int, rates: Floats, state: Any) -> tuple[Flags, Any]:
        return rng.random((n_slots, len(rates))) < rates, None


class Bursty(Part):
    """An arrival in every slot of a burst, and none between bursts.

    Args:
        mean_burst: The mean length of a burst, in slots.

    Raises:
        ValueError: If `mean_burst` is out of range.
    """

    mean_burst: Annotated[Number, Field(ge=1, le=1e6, description="a number from 1 to 1e6")] = 10.0

    def check_rates(self, rates: Floats) -> None:
        """Refuse rates that would need the gaps between bursts to be shorter than a slot."""
        highest = rates[rates < 1].max(initial=0)
        if (least := highest / (1 - highest)) > self.mean_burst * (1 + 1e-9):
            raise ValueError(
                f"mean_burst is {self.mean_burst:g}, but an arrival rate of {highest:g} needs "
                f"bursts of at least {least:.4g} slots; raise it, or lower the rate."
            )

    def sample(self, rng: Generator, n_slots: int, rates: Floats, state: Any) -> tuple[Flags, Any]:
        if state is None:
            state = rng.random(len(rates)) < rates
        state = np.array(state, np.bool_).reshape(len(rates))
        ending = (rates < 1) / self.mean_burst
        starting = ending * rates / np.maximum(1 - rates, 1e-300)
        arrivals = np.empty((n_slots, len(rates)), np.bool_)
        run_chains(rng.random(arrivals.shape), np.array([starting, 1 - ending]), state, arrivals)
        return arrivals, arrivals[-1].copy()


class Periodic(Part):
    """A packet each time `λ·t + phase` passes a whole number. Each user's phase is seeded."""

    def sample(self, rng: Generator, n_slots: int, rates: Floats, state: Any) -> tuple[Flags, Any]:
        phases, first = (rng.random(len(rates)), 0) if state is None else state
        counts = np.floor(np.arange(first, first + n_slots + 1)[:, None] * rates + phases)
        return counts[1:] > counts[:-1], (phases, first + n_slots)


KINDS: dict[str, Any] = {"bernoulli": Bernoulli, "bursty": Bursty, "periodic": Periodic}
