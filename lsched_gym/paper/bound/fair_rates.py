"""The rates that maximise the α-fair objective at given prices (docs/4-reference/cell.md).

The objective is the *fair throughput* F, an α-fair mean of the non-real-time (NRT) users' rates r,
scaled to the size of their sum. The dual bound charges each user a price w per packet, and needs
the rates that maximise the objective minus that cost. F is homogeneous (it doubles when all rates
do), so the maximiser of F − Σ w·r jumps between zero and the limit set by the arrivals. This module
uses ln F instead. It has the same optimal rates, and its maximiser varies smoothly with w.
"""

import numpy as np

from ...numerics import Floats
from ...numerics.fairness import fair_throughput_of
from ..scenario.fields import Scenario

_LOG_RANGE = 60.0  # limits the natural logarithms of rates, and the search interval of ln F


class FairRates:
    """A scenario's fair objective. Rates, loads and prices have an entry for each NRT user."""

    def __init__(self, scenario: Scenario) -> None:
        self._fairness = scenario.fairness  # α
        self.loads = scenario.nrt_loads()  # λ, each user's arriving packets per slot

    def throughput_and_weights(self, rates: Floats) -> tuple[float, Floats]:
        """Return the fair throughput F at `rates`, and its gradient v.

        F is concave and homogeneous, so F(r) ≤ Σ v·r for all rates r.
        """
        throughput, weights = fair_throughput_of(self._fairness, self.loads, rates)
        return float(throughput), weights

    def throughput(self, rates: Floats) -> float:
        """The fair throughput F."""
        throughput, _ = self.throughput_and_weights(rates)
        return throughput

    def rates_at(self, nrt_prices: Floats, scale: float) -> Floats:
        """The rates r ≤ λ that maximise scale·ln F − Σ w·r, at the prices w.

        They are r = min(λ, m·(scale/(F·w))^(1/α)), where m = F/n for n users with traffic. F
        appears on both sides, so a root finder solves for the F at which these rates have the fair
        throughput F.
        """
        from scipy.optimize import brentq

        n_with_traffic = np.count_nonzero(self.loads)
        log_prices = np.log(nrt_prices.clip(min=1e-300) / scale)

        def rates_for(log_throughput: float) -> Floats:
            log_mean = log_throughput - np.log(n_with_traffic)
            log_rates = log_mean - (log_throughput + log_prices) / self._fairness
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
