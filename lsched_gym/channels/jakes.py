"""Rayleigh fading with the Doppler spectrum of Clarke and Jakes."""

from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.random import Generator
from pydantic import Field

from ..numerics import Floats, Integers
from ..numerics.draws import correlate_samples, run_interpolated
from ..support.validation import Each, Number
from .laws import Law, Rayleigh

# The amplitude is an autoregression that matches J0 at so many lags. Slow fading is generated at
# eight samples a Doppler cycle and interpolated, so that those lags always span 16 cycles or more.
_ORDER = 128
_SLOWEST = 1 / 8
DOPPLER_RANGE = (1e-6, 100)
_WHITE_NOISE = 1e-6  # a share of the power, without which the equations are singular


class _Model(NamedTuple):
    steps: Floats  # each user's samples in a slot
    kinds: Integers  # each user's row of the other arrays
    coefficients: Floats  # of the earlier samples, oldest first, and then of the noise
    roots: Floats  # of the earlier samples' covariance, for drawing a stationary start


@lru_cache(maxsize=64)
def _model(dopplers: float | tuple[float, ...], n_users: int) -> _Model:
    from scipy.linalg import toeplitz
    from scipy.special import j0

    each = np.full(n_users, dopplers)
    sampled, kinds = np.unique(np.maximum(each, _SLOWEST), return_inverse=True)
    coefficients, roots = [], []
    for doppler in sampled:
        correlations = (1 - _WHITE_NOISE) * j0(2 * np.pi * doppler * np.arange(_ORDER + 1))
        root = np.linalg.cholesky(toeplitz(correlations) + _WHITE_NOISE * np.eye(_ORDER + 1))
        # The root's last row gives the newest sample from the noises behind the earlier ones.
        coefficients.append([*np.linalg.solve(root[:-1, :-1].T, root[-1, :-1]), root[-1, -1]])
        roots.append(root[:-1, :-1])
    return _Model(np.minimum(each / _SLOWEST, 1), kinds, np.array(coefficients), np.array(roots))


def draw_jakes(
    dopplers: float | tuple[float, ...],
    rng: Generator,
    n_slots: int,
    n_series: int,
    state: Any,
    amplitudes: Floats,
) -> tuple[Floats, Any]:
    """The fading, slots × series, and the next state.

    Unless `amplitudes` is empty it gets the real and imaginary parts, each of variance 1, as
    series × 2 × slots, and the fading is not written.
    """
    steps, kinds, coefficients, roots = _model(dopplers, n_series)
    if state is None:
        earlier = rng.standard_normal((n_series, 2, _ORDER))
        correlate_samples(roots, kinds, earlier)
        state = np.zeros(n_series), earlier
    offsets, earlier = (np.ascontiguousarray(each, np.float64) for each in state)
    noise = rng.standard_normal(2 * int((offsets + n_slots * steps).astype(np.int64).sum()))
    fading, space = np.empty((n_slots, n_series)), np.empty((2, _ORDER + n_slots + 1))
    before, after = (offsets, earlier), (np.empty(n_series), np.empty(earlier.shape))
    run_interpolated(steps, kinds, coefficients, noise, before, after, space, fading, amplitudes)
    return fading, after


class Jakes(Law):
    """Rayleigh fading whose complex amplitude has the autocorrelation J0(2π·doppler·k).

    Args:
        doppler: The largest Doppler shift times the slot's duration, for all users or for each.

    Raises:
        ValueError: If `doppler` is out of range.
    """

    doppler: Annotated[
        Each[Annotated[Number, Field(ge=DOPPLER_RANGE[0], le=DOPPLER_RANGE[1])]],
        Field(description="a number from 1e-6 to 100, or one for each user"),
    ]

    def sample(self, rng: Generator, n_slots: int, n_users: int, state: Any) -> tuple[Floats, Any]:
        return draw_jakes(self.doppler, rng, n_slots, n_users, state, np.empty((0, 2, 0)))

    def from_uniform(self, levels: Floats) -> Floats:
        return Rayleigh.from_uniform(levels)
