"""Rayleigh fading with the Doppler spectrum of Clarke and Jakes.

Fading is the power gain |h|² of a complex amplitude h, scaled to mean 1. The real and imaginary
parts of h are independent autoregressive processes of order 128,

    x[n] = a₁·x[n − 128] + … + a₁₂₈·x[n − 1] + σ·noise[n],

whose autocorrelation at lag k is the Bessel function J0(2π·doppler·k), up to k = 128. Here
`doppler` is the maximum Doppler shift in cycles per time slot, and there is one sample x[n] per
slot. Slow fading is instead sampled less often, and interpolated. A *series* is one independent
fading process, such as one user's. See docs/4-reference/cell.md, "Fading laws".
"""

from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.random import Generator
from pydantic import Field

from ..numerics import Floats, Integers
from ..numerics.draws import correlate_samples, run_interpolated
from ..support.validation import Each, Number
from .laws import Law, Rayleigh

DOPPLER_RANGE = (1e-6, 100)  # the allowed values of `doppler`
_ORDER = 128  # the order of the autoregression, which matches J0 up to this lag
# Fading with a lower Doppler shift is generated at eight samples per Doppler cycle and then
# interpolated to the slots, so that the 128 lags always span at least 16 cycles.
_MIN_SAMPLED_DOPPLER = 1 / 8
# This share of the power is white noise. Without it, the covariance matrix is numerically singular.
_WHITE_NOISE = 1e-6

_Doppler = Annotated[Number, Field(ge=DOPPLER_RANGE[0], le=DOPPLER_RANGE[1])]


class _Autoregressions(NamedTuple):
    """One autoregression for each distinct Doppler shift, and which one each series follows."""

    # Shape (series,). A value below 1 means that the series is interpolated between its samples.
    samples_per_slot: Floats
    # Shape (series,): the row of `coefficients` and `covariance_roots` that each series uses.
    series_rows: Integers
    # Shape (rows, 129): the weights a₁ … a₁₂₈ of the earlier samples, oldest first, and then σ.
    coefficients: Floats
    # Shape (rows, 128, 128): the Cholesky factor of the covariance of 128 consecutive samples. It
    # is used to draw the initial samples from the stationary distribution.
    covariance_roots: Floats


@lru_cache(maxsize=64)
def _autoregressions(dopplers: float | tuple[float, ...], n_series: int) -> _Autoregressions:
    """Fit the autoregressions for these Doppler shifts, one for all series or one for each."""
    cycles_per_slot = np.full(n_series, dopplers)  # each series' Doppler shift
    cycles_per_sample = np.maximum(cycles_per_slot, _MIN_SAMPLED_DOPPLER)
    samples_per_slot = cycles_per_slot / cycles_per_sample  # 1, or less for slow fading
    distinct_dopplers, series_rows = np.unique(cycles_per_sample, return_inverse=True)

    coefficients = []
    covariance_roots = []
    for doppler in distinct_dopplers:
        root = _covariance_root(doppler)
        earlier_root = root[:-1, :-1]
        # For white noise z, the 129 samples are root @ z:
        #     earlier samples = earlier_root @ z[:-1]
        #     newest sample = root[-1, :-1] @ z[:-1] + root[-1, -1] * z[-1]
        # We want newest sample = sample_weights @ earlier samples + noise_weight * z[-1], so
        # sample_weights @ earlier_root must equal root[-1, :-1].
        sample_weights = np.linalg.solve(earlier_root.T, root[-1, :-1])
        noise_weight = root[-1, -1]
        coefficients.append([*sample_weights, noise_weight])
        covariance_roots.append(earlier_root)
    return _Autoregressions(
        samples_per_slot, series_rows, np.array(coefficients), np.array(covariance_roots)
    )


def _covariance_root(doppler: float) -> Floats:
    """The Cholesky factor of the covariance of 129 consecutive samples."""
    from scipy.linalg import toeplitz
    from scipy.special import j0

    lags = np.arange(_ORDER + 1)
    correlations = (1 - _WHITE_NOISE) * j0(2 * np.pi * doppler * lags)
    covariance = toeplitz(correlations) + _WHITE_NOISE * np.eye(_ORDER + 1)
    return np.asarray(np.linalg.cholesky(covariance), np.float64)


def draw_jakes(
    dopplers: float | tuple[float, ...],
    rng: Generator,
    n_slots: int,
    n_series: int,
    state: Any,
    amplitudes: Floats,
) -> tuple[Floats, Any]:
    """Draw the next slots of some independent series of fading.

    Args:
        dopplers: The largest Doppler shift times the slot's duration, for all series or for each.
        rng: The source of the noise.
        n_slots: How many slots to draw.
        n_series: How many series there are.
        state: None at the start, and afterwards the state that the previous call returned. It is a
            pair: the position of each series' next slot between two samples (from 0 to 1), and the
            real and imaginary parts of the latest samples, with shape (series, 2, 128).
        amplitudes: Pass an empty array to get the fading. To get the complex amplitudes instead,
            pass an array of shape (series, 2, slots). It is filled with their real and imaginary
            parts, each of variance 1, and the returned fading is then left uninitialised.

    Returns:
        The fading, slots × series, and the next state.
    """
    processes = _autoregressions(dopplers, n_series)
    if state is None:
        offsets = np.zeros(n_series)
        samples = rng.standard_normal((n_series, 2, _ORDER))
        # In place, give the independent samples the covariance of the stationary process.
        correlate_samples(processes.covariance_roots, processes.series_rows, samples)
    else:
        offsets = np.ascontiguousarray(state[0], np.float64)
        samples = np.ascontiguousarray(state[1], np.float64)

    end_positions = offsets + n_slots * processes.samples_per_slot  # (series,), in samples
    n_new_samples = end_positions.astype(np.int64)  # rounded down
    # Each new sample needs two noise values: one for the real part and one for the imaginary part.
    noise = rng.standard_normal(2 * int(n_new_samples.sum()))

    fading = np.empty((n_slots, n_series))
    workspace = np.empty((2, _ORDER + n_slots + 1))  # for one series' old and new complex samples
    next_state = (np.empty(n_series), np.empty(samples.shape))
    # This compiled kernel writes its results into `next_state`, and `fading` or `amplitudes`.
    run_interpolated(
        processes.samples_per_slot,
        processes.series_rows,
        processes.coefficients,
        noise,
        (offsets, samples),
        next_state,
        workspace,
        fading,
        amplitudes,
    )
    return fading, next_state


class Jakes(Law):
    """Rayleigh fading whose complex amplitude has the autocorrelation J0(2π·doppler·k).

    Args:
        doppler: The largest Doppler shift times the slot's duration, for all users or for each.

    Raises:
        ValueError: If `doppler` is out of range.
    """

    doppler: Annotated[
        Each[_Doppler], Field(description="a number from 1e-6 to 100, or one for each user")
    ]

    def sample(self, rng: Generator, n_slots: int, n_users: int, state: Any) -> tuple[Floats, Any]:
        no_amplitudes = np.empty((0, 2, 0))  # an empty array requests the power gains instead
        return draw_jakes(self.doppler, rng, n_slots, n_users, state, no_amplitudes)

    def from_uniform(self, levels: Floats) -> Floats:
        """Map `levels`, uniform from 0 to 1, to gains. Any one slot has plain Rayleigh fading."""
        return Rayleigh.from_uniform(levels)
