"""Confidence intervals for a mean, and the correlation time of a time series."""

import numpy as np
from numpy.typing import ArrayLike

from ..numerics import Floats

_NO_VARIANCE = 1e-20  # a smaller variance is only rounding error: the series is constant


def student_factor(count: int, risk: float = 0.05) -> float:
    """Return the critical value of Student's t for a two-sided interval from `count` samples.

    `risk` is the significance level, so 0.05 gives a 95% confidence interval.
    """
    from scipy.special import stdtrit  # the inverse CDF: stdtrit(degrees of freedom, probability)

    return float(stdtrit(count - 1, 1 - risk / 2))


def half_width(samples: ArrayLike, risk: float = 0.05) -> float | None:
    """Return the half-width of Student's t confidence interval for the mean of the samples.

    The confidence level is `1 - risk`. With fewer than two samples, return None.
    """
    values = np.asarray(samples)
    count = len(values)
    if count < 2:
        return None
    sample_std = values.std(ddof=1)
    return float(student_factor(count, risk) * sample_std / np.sqrt(count))


def memory_in_slots(deviations: Floats) -> int:
    """Return the correlation time: the first lag at which the autocorrelation is below 1/e.

    `deviations` has shape (time slots, series), and each series has had its mean subtracted. The
    autocovariance is summed over the series. The result is 1 for independent slots, and at most
    half the number of slots.
    """
    n_slots = len(deviations)
    # The autocovariance is the inverse transform of the power spectrum. Padding to twice the
    # length keeps the end of a series from wrapping round to its start.
    transforms = np.fft.rfft(deviations, 2 * n_slots, axis=0)
    power_spectrum = (np.abs(transforms) ** 2).sum(axis=1)
    lags = np.arange(max(n_slots // 2, 1))
    n_pairs = n_slots - lags  # for each lag, the number of pairs of slots that far apart
    autocovariance = np.fft.irfft(power_spectrum)[lags] / n_pairs

    variance = autocovariance[0]
    if variance < _NO_VARIANCE:
        return 1
    decorrelated_lags = np.flatnonzero(autocovariance < variance / np.e)
    return int(decorrelated_lags[0]) if len(decorrelated_lags) else len(lags)
