"""The rates that maximise the α-fair objective at given prices (docs/4-reference/cell.md).

The objective is the *fair throughput* F of the rates r of the n non-real-time (NRT) users that have
traffic:

    F = n·m, where m = (mean of r^(1−α))^(1/(1−α)) is the α-fair mean

The dual bound charges each user a price w per packet, and needs the rates that maximise the
objective minus that cost, F − Σ w·r. F is homogeneous: doubling all rates doubles F, and so doubles
this difference too. If the difference can be positive, the best rates grow until the arrivals limit
them. Otherwise they are zero. A small change in w can thus make them jump.

This module therefore uses ln F in place of F, so that the best rates vary smoothly with w. The
scheduling problem keeps its optimal rates, because the logarithm is increasing.
"""

import numpy as np

from ...numerics import Floats
from ...numerics.fairness import fair_throughput_of
from ..scenario.fields import Scenario

_LOG_RANGE = 60.0  # limits the natural logarithms of rates, and the search interval of ln F


class FairRates:
    """A scenario's fair objective. Rates, loads and prices have an entry for each NRT user."""

    def __init__(self, scenario: Scenario) -> None:
        self._alpha = scenario.fairness
        self.loads = scenario.nrt_loads()  # λ, each user's arriving packets per slot

    def throughput_and_weights(self, rates: Floats) -> tuple[float, Floats]:
        """Return the fair throughput F at `rates`, and its gradient v.

        F is concave and homogeneous, so F(r) ≤ Σ v·r for all rates r.
        """
        throughput, weights = fair_throughput_of(self._alpha, self.loads, rates)
        return float(throughput), weights

    def throughput(self, rates: Floats) -> float:
        """The fair throughput F."""
        throughput, _ = self.throughput_and_weights(rates)
        return throughput

    def rates_at(self, nrt_prices: Floats, scale: float) -> Floats:
        """The rates r ≤ λ that maximise scale·ln F − Σ w·r, at the prices w.

        The gradient of ln F is that of F divided by F. `scale`, a typical value of F, roughly
        undoes that division, so the prices keep their usual size. The solution is

            r = min(λ, m·(F·w/scale)^(−1/α)), with m = F/n

        F itself depends on r, so a root finder looks for the F that these rates reproduce.
        """
        from scipy.optimize import brentq

        n_with_traffic = np.count_nonzero(self.loads)
        log_scaled_prices = np.log(nrt_prices.clip(min=1e-300) / scale)

        def rates_for(log_throughput: float) -> Floats:
            log_mean = log_throughput - np.log(n_with_traffic)
            log_rates = log_mean - (log_throughput + log_scaled_prices) / self._alpha
            rates: Floats = np.minimum(self.loads, np.exp(log_rates.clip(-_LOG_RANGE, _LOG_RANGE)))
            return rates

        def mismatch(log_throughput: float) -> float:
            return float(np.log(self.throughput(rates_for(log_throughput))) - log_throughput)

        # No rate exceeds its load, so F is highest at the loads.
        log_highest = np.log(self.throughput(self.loads))
        log_lowest = log_highest - _LOG_RANGE
        # `brentq` needs a change of sign. Without one, use the corresponding end of the interval.
        if mismatch(log_highest) >= 0:
            return rates_for(log_highest)
        if mismatch(log_lowest) <= 0:
            return rates_for(log_lowest)
        return rates_for(brentq(mismatch, log_lowest, log_highest, xtol=1e-13))
