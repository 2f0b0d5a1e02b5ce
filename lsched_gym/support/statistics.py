"""Confidence intervals, and how long a series remembers."""

import numpy as np
from numpy.typing import ArrayLike

from ..numerics import Floats


def student_factor(count: int, risk: float = 0.05) -> float:
    """By how many standard errors Student's interval reaches out, for so many samples."""
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, 1 - risk / 2))


def half_width(samples: ArrayLike, risk: float = 0.05) -> float | None:
    """Half the width of Student's interval for the mean; by default the 95% one."""
    values = np.asarray(samples)
    if len(values) < 2:
        return None
    return float(student_factor(len(values), risk) * values.std(ddof=1) / np.sqrt(len(values)))


def memory_in_slots(deviations: Floats) -> int:
    """The first lag at which the columns' autocorrelation is below 1/e; at most half their length.

    `deviations` are slots × series, with their mean taken out. Independent slots give 1.
    """
    n_slots = len(deviations)
    spectrum = (np.abs(np.fft.rfft(deviations, 2 * n_slots, axis=0)) ** 2).sum(axis=1)
    lags = np.arange(max(n_slots // 2, 1))
    covariance = np.fft.irfft(spectrum)[lags] / (n_slots - lags)
    if covariance[0] < 1e-20:
        return 1
    forgotten = np.flatnonzero(covariance < covariance[0] / np.e)
    return int(forgotten[0]) if len(forgotten) else len(lags)
