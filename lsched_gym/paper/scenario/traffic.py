"""Traffic patterns, which decide in which slots each user's packets arrive.

`Traffic` is the interface for custom patterns. In the built-in patterns, users are independent of
each other and arrivals are stationary from the first slot. λ is a user's arrival rate, in arrivals
per slot. The base class `Part` validates a pattern's arguments.
"""

from typing import Annotated, Any, Protocol, runtime_checkable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from pydantic import Field

from ...errors import InputValueError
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

        One object serves many environments, so store anything that must persist between calls in
        `state`, and take all randomness from `rng`.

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
    """An arrival with probability λ in each slot, independently of all other slots."""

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
        # The mean gap, mean_burst·(1 − λ)/λ, is at least 1 slot if mean_burst ≥ λ/(1 − λ).
        # A rate of 1 has no gaps, and is exempt.
        highest_rate = rates[rates < 1].max(initial=0)
        least_mean_burst = highest_rate / (1 - highest_rate)
        if least_mean_burst > self.mean_burst * (1 + 1e-9):  # allow for rounding error
            raise InputValueError(
                f"mean_burst is {self.mean_burst:g}, but an arrival rate of {highest_rate:g} needs "
                f"bursts of at least {least_mean_burst:.4g} slots; raise it, or lower the rate."
            )

    def sample(self, rng: Generator, n_slots: int, rates: Floats, state: Any) -> tuple[Flags, Any]:
        """Run a two-state Markov chain for each user. The state says who is in a burst."""
        if state is None:
            state = rng.random(len(rates)) < rates
        is_in_burst = np.array(state, np.bool_).reshape(len(rates))
        # At a rate of 1, the burst never ends.
        end_chances = np.where(rates < 1, 1 / self.mean_burst, 0.0)
        gap_shares = np.maximum(1 - rates, 1e-300)  # 1 − λ, kept above 0 for the division
        # Bursts start just often enough that a user is in one for a share λ of the slots.
        start_chances = end_chances * rates / gap_shares
        # The chance of an arrival after a slot without one, and after a slot with one.
        arrival_chances = np.array([start_chances, 1 - end_chances])
        arrivals = np.empty((n_slots, len(rates)), np.bool_)
        uniforms = rng.random(arrivals.shape)
        run_chains(uniforms, arrival_chances, is_in_burst, arrivals)  # fills `arrivals` in place
        return arrivals, arrivals[-1].copy()  # a user with an arrival is in a burst


class Periodic(Part):
    """Evenly spaced arrivals: one in each slot t during which `λ·t + phase` reaches an integer.

    Args:
        phases: From 0 to below 1: one for all users, or one for each. None draws them anew for
            each episode.

    Raises:
        ValueError: If a phase is out of range.
    """

    # `Each[T]` is either one T for all users, or a tuple with one T per user.
    phases: Annotated[
        Each[_Phase] | None, Field(description="a number from 0 to below 1, or one for each user")
    ] = None

    def sample(self, rng: Generator, n_slots: int, rates: Floats, state: Any) -> tuple[Flags, Any]:
        """Draw the next slots. The state holds the users' phases and the next slot's number."""
        if state is None:
            phases = rng.random(len(rates)) if self.phases is None else np.array(self.phases)
            first_slot = 0
        else:
            phases, first_slot = state
        end_slot = first_slot + n_slots
        arrivals = self.arrivals_in(np.arange(first_slot, end_slot), rates, phases)
        return arrivals, (phases, end_slot)

    def arrivals_in(self, slots: Integers, rates: Floats, phases: Any) -> Flags:
        """Return the arrivals, (slots, users), for the given slot numbers within an episode.

        `phases` are the episode's phases, whether they were fixed by `self.phases` or drawn.
        """
        are_phases_fixed = self.phases is not None
        if are_phases_fixed:
            # With a fixed phase such as 0 or 1/3, λ·t + phase hits integers exactly. A small shift
            # stops floating-point error from moving an arrival to the next slot.
            phases = np.add(phases, 1e-7)
        starts = slots[:, None]
        count_before = np.floor(starts * rates + phases)
        count_after = np.floor((starts + 1) * rates + phases)
        arrivals: Flags = count_after > count_before
        return arrivals


PATTERNS: dict[str, Any] = {"bernoulli": Bernoulli, "bursty": Bursty, "periodic": Periodic}
