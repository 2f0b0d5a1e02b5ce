"""Confidence intervals, and how long a series remembers."""

import numpy as np
from numpy.typing import ArrayLike

from ..numerics import Floats

_NO_VARIANCE = 1e-20  # below it, a series is constant but for rounding


def student_factor(count: int, risk: float = 0.05) -> float:
    """By how many standard errors Student's interval reaches out, for so many samples."""
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, 1 - risk / 2))


def half_width(samples: ArrayLike, risk: float = 0.05) -> float | None:
    """Half the width of Student's interval for the mean; by default the 95% one.

    Fewer than two samples give no interval, and so None.
    """
    values = np.asarray(samples)
    count = len(values)
    if count < 2:
        return None
    deviation = values.std(ddof=1)
    return float(student_factor(count, risk) * deviation / np.sqrt(count))


def memory_in_slots(deviations: Floats) -> int:
    """The first lag at which the columns' autocorrelation is below 1/e; at most half their length.

    `deviations` are slots × series, with their mean taken out. Independent slots give 1.
    """
    n_slots = len(deviations)
    # The autocovariance is the inverse transform of the power spectrum. Padding to twice the
    # length keeps the end of a series from wrapping round to its start.
    transforms = np.fft.rfft(deviations, 2 * n_slots, axis=0)
    power_spectrum = (np.abs(transforms) ** 2).sum(axis=1)
    lags = np.arange(max(n_slots // 2, 1))
    n_pairs = n_slots - lags
    autocovariance = np.fft.irfft(power_spectrum)[lags] / n_pairs

    variance = autocovariance[0]
    if variance < _NO_VARIANCE:
        return 1
    forgotten_lags = np.flatnonzero(autocovariance < variance / np.e)
    return int(forgotten_lags[0]) if len(forgotten_lags) else len(lags)
