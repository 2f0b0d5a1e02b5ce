"""The `Channel` interface, and the built-in fading distributions ("laws").

*Fading* is the random factor that multiplies a user's mean power gain in each time slot. Every
built-in law has mean 1 and is independent between users. A law's `sample` method draws consecutive
slots. Its `from_uniform` method maps uniform random numbers in (0, 1), called `levels`, to fading
values with the law's distribution, usually by the inverse CDF.
"""

import math
from functools import lru_cache
from typing import Annotated, Any, Protocol, runtime_checkable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from pydantic import Field

from ..errors import users_code
from ..numerics import Floats
from ..numerics.draws import run_gauss_markov, to_exponential
from ..support.parts import Part, checked_sample
from ..support.validation import Each, Number

# Quantiles are tabulated at probabilities p that are evenly spaced in log(p / (1 − p)). This gives
# fine resolution in both tails, down to a probability of e^−28 ≈ 7e-13.
_LOG_ODDS = np.linspace(-28, 28, 8193)


@runtime_checkable
class Channel(Protocol):
    """Any object with this `sample` method is a channel."""

    def sample(
        self, rng: np.random.Generator, n_slots: int, n_users: int, state: Any
    ) -> tuple[NDArray[np.float64], Any]:
        """Draw the fading of the next slots.

        One object serves many environments, so store anything that must persist between calls in
        `state`, and take all randomness from `rng`. `lsched_gym.optimum` is faster if the channel
        also has a method `from_uniform(levels)`, which maps each row of independent uniform numbers
        to one slot drawn from the stationary distribution.

        Args:
            rng: The environment's generator.
            n_slots: How many slots to draw.
            n_users: The number of users. The real-time (RT) users come first.
            state: None when an episode starts, and afterwards what the last call returned.

        Returns:
            The fading values (`n_slots` × `n_users`), and the next state. The values must be finite
            and not negative, and should have mean 1.
        """


class Law(Part):
    """The base class of built-in fading laws. An episode starts in the stationary distribution.

    A law is a pydantic model, whose annotated fields are its constructor's arguments. Each subclass
    has the methods `sample` and `from_uniform`, which `Channel` describes.
    """


@lru_cache(maxsize=8)
def _log_quantiles(scipy_name: str, *parameters: float) -> Floats:
    """The logarithms of a SciPy distribution's quantiles at `_LOG_ODDS`, scaled to mean 1."""
    from scipy import special, stats

    distribution = getattr(stats, scipy_name)(*parameters)
    # Upper quantiles use the inverse survival function, as a probability near 1 loses precision.
    tail_probabilities = special.expit(-np.abs(_LOG_ODDS))
    lower_quantiles = distribution.ppf(tail_probabilities)
    upper_quantiles = distribution.isf(tail_probabilities)
    quantiles = np.where(_LOG_ODDS < 0, lower_quantiles, upper_quantiles)
    log_quantiles: Floats = np.log(quantiles / distribution.mean())
    return log_quantiles


def _quantiles(levels: Floats, scipy_name: str, *parameters: float) -> Floats:
    """Return a SciPy distribution's quantiles at the probabilities `levels`, scaled to mean 1.

    They are interpolated from a cached table, which is accurate to 1e-6.
    """
    log_odds = np.log(levels / (1 - levels))
    table = _log_quantiles(scipy_name, *parameters)
    return np.exp(np.interp(log_odds, _LOG_ODDS, table))


class Rayleigh(Law):
    """Fading without a line of sight: an exponential power gain, independent in each slot."""

    def sample(self, rng: Generator, n_slots: int, n_users: int, state: Any) -> tuple[Floats, Any]:
        return rng.standard_exponential((n_slots, n_users)), None

    @staticmethod
    def from_uniform(levels: Floats) -> Floats:
        fading = np.array(levels, np.float64, order="C")
        to_exponential(fading.reshape(-1))  # applies the inverse CDF in place, through a flat view
        return fading


class Rician(Law):
    """Fading with a line of sight.

    Args:
        k: The K-factor, the ratio of line-of-sight power to scattered power (linear, not in dB). 0
            gives Rayleigh fading.

    Raises:
        ValueError: If `k` is out of range.
    """

    k: Annotated[Number, Field(ge=0, le=1e6, description="a number from 0 to 1e6, not in dB")]

    def sample(self, rng: Generator, n_slots: int, n_users: int, state: Any) -> tuple[Floats, Any]:
        in_phase, quadrature = rng.standard_normal((2, n_slots, n_users))
        # The scattered power is 2 (two components of variance 1), so the direct power is 2k.
        line_of_sight = math.sqrt(2 * self.k)
        power = (in_phase + line_of_sight) ** 2 + quadrature**2
        mean_power = 2 * self.k + 2
        return power / mean_power, None

    def from_uniform(self, levels: Floats) -> Floats:
        # The power is non-central χ², with 2 degrees of freedom and non-centrality 2k.
        return _quantiles(levels, "ncx2", 2, 2 * self.k)


class Nakagami(Law):
    """A gain with a gamma distribution.

    Args:
        m: The shape parameter, at least 0.5. 1 gives Rayleigh fading; larger values fade less.

    Raises:
        ValueError: If `m` is out of range.
    """

    m: Annotated[Number, Field(ge=0.5, le=1e6, description="a number from 0.5 to 1e6")]

    def sample(self, rng: Generator, n_slots: int, n_users: int, state: Any) -> tuple[Floats, Any]:
        return rng.gamma(shape=self.m, scale=1 / self.m, size=(n_slots, n_users)), None

    def from_uniform(self, levels: Floats) -> Floats:
        return _quantiles(levels, "gamma", self.m)


class OnOff(Law):
    """A channel that is either on, with the fading value 1/`p_on`, or off.

    Args:
        p_on: The chance of being on in a slot.

    Raises:
        ValueError: If `p_on` is out of range.
    """

    p_on: Annotated[Number, Field(gt=0, le=1, description="a number above 0 and at most 1")]

    def sample(self, rng: Generator, n_slots: int, n_users: int, state: Any) -> tuple[Floats, Any]:
        return self.from_uniform(rng.random((n_slots, n_users))), None

    def from_uniform(self, levels: Floats) -> Floats:
        return np.where(levels < self.p_on, 1 / self.p_on, 0.0)


class GaussMarkov(Law):
    """Time-correlated Rayleigh fading: the complex amplitude follows h' = ρ·h + √(1 − ρ²)·noise.

    An episode starts from the stationary distribution. For moving users, `Jakes` is more realistic.

    Args:
        correlation: ρ, for all users or for each. The gain's own correlation is ρ².

    Raises:
        ValueError: If `correlation` is out of range.
    """

    correlation: Annotated[
        Each[Annotated[Number, Field(ge=0, lt=1)]],  # `Each[T]` is one T, or a T for each user
        Field(description="a number from 0 to below 1, or one for each user"),
    ]

    def sample(self, rng: Generator, n_slots: int, n_users: int, state: Any) -> tuple[Floats, Any]:
        # The state holds the real and imaginary parts of each user's h. Both have variance 1, so
        # the fading |h|²/2 has mean 1.
        if state is None:
            amplitudes = rng.standard_normal((2, n_users))
        else:
            amplitudes = np.array(state, float).reshape(2, n_users)
        noise = rng.standard_normal((n_slots, 2, n_users))
        correlations = np.full(n_users, self.correlation)
        fading = np.empty((n_slots, n_users))
        # This compiled kernel fills `fading`, and advances `amplitudes` in place to the last slot.
        run_gauss_markov(correlations, noise, amplitudes, fading)
        return fading, amplitudes

    def from_uniform(self, levels: Floats) -> Floats:
        return Rayleigh.from_uniform(levels)  # a single slot has Rayleigh fading, whatever ρ is


def is_memoryless(channel: Any) -> bool:
    """Whether gains are known to be independent from slot to slot."""
    # Types are compared exactly, because a custom subclass may add correlation.
    if type(channel) is GaussMarkov:
        return not np.any(channel.correlation)
    return type(channel) in (Rayleigh, Rician, Nakagami, OnOff)


def draw_fading(
    channel: Channel, rng: np.random.Generator, n_slots: int, n_users: int, state: Any
) -> tuple[Floats, Any]:
    """Call `channel.sample`, and check that it returns (fading, state) with the right shape."""
    with users_code():  # marks any exception as coming from user-defined code
        answer = channel.sample(rng, n_slots, n_users, state)
    name_in_errors = f"channel {type(channel).__name__}"
    fading, state = checked_sample(name_in_errors, answer, "fading", (n_slots, n_users))
    return np.asarray(fading, np.float64), state
