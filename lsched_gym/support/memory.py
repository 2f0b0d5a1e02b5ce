"""How long a series remembers."""

import numpy as np

from ..model.records import Floats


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
