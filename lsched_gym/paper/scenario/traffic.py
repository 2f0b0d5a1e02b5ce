"""What a traffic pattern is. The built-in ones have independent users, and start stationary."""

from typing import Annotated, Any, Protocol, runtime_checkable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from pydantic import Field

from ...errors import InputError
from ...numerics import Flags, Floats, Integers
from ...numerics.draws import run_chains
from ...support.parts import Part
from ...support.validation import Each, Number


@runtime_checkable
class Traffic(Protocol):
    """Any object with this `sample` method is a traffic pattern."""

    def sample(
        self, rng: np.random.Generator, n_slots: int, rates: NDArray[np.float64], state: Any
    ) -> tuple[NDArray[np.bool_], Any]:
        """Draw the arrivals of the next slots.

        One object serves many environments, so keep all memory in `state` and take all randomness
        from `rng`.

        Args:
            rng: The environment's generator for this pattern.
            n_slots: How many slots to draw.
            rates: The long-run mean that each user's arrivals must have.
            state: None when an episode starts, and afterwards what the last call returned.

        Returns:
            The arrivals (`n_slots` × `len(rates)`, each 0 or 1), and the next state.
        """


_Phase = Annotated[Number, Field(ge=0, lt=1)]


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
            raise InputError(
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
    """An arrival each time `λ·t + phase` passes a whole number.

    Args:
        phases: From 0 to below 1: one for all users, or one for each. None draws them anew for
            each episode.

    Raises:
        ValueError: If a phase is out of range.
    """

    phases: Annotated[
        Each[_Phase] | None, Field(description="a number from 0 to below 1, or one for each user")
    ] = None

    def sample(self, rng: Generator, n_slots: int, rates: Floats, state: Any) -> tuple[Flags, Any]:
        if state is None:
            state = rng.random(len(rates)) if self.phases is None else np.array(self.phases), 0
        phases, first = state
        slots = np.arange(first, first + n_slots)
        return self.arrivals_in(slots, rates, phases), (phases, first + n_slots)

    def arrivals_in(self, slots: Integers, rates: Floats, phases: Any) -> Flags:
        """Whether each user has an arrival in each of these slots of an episode."""
        if self.phases is not None:
            # A phase such as 0 or 1/3 lands on whole numbers, where rounding must not decide.
            phases = np.add(phases, 1e-7)
        before, after = (np.floor(t[:, None] * rates + phases) for t in (slots, slots + 1))
        arrivals: Flags = after > before
        return arrivals


PATTERNS: dict[str, Any] = {"bernoulli": Bernoulli, "bursty": Bursty, "periodic": Periodic}
