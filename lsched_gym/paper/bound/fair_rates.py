"""The NRT rates that the fair objective asks for at given prices (docs/fairness.md).

The fair throughput F doubles when all rates do, so at any prices it asks for nothing or for all
that arrives. ln F has the same best rates, and asks for rates that change smoothly with the prices.
"""

import numpy as np

from ...numerics import Floats
from ...numerics.fairness import fair_throughput_of
from ..scenario.fields import Scenario

_SPAN = 60.0  # in natural logarithms: no rate is smaller than its load by more


class FairRates:
    """A scenario's fair objective. Rates, loads and prices have an entry for each NRT user."""

    def __init__(self, scenario: Scenario) -> None:
        self._fairness = scenario.fairness  # α
        self.loads = scenario.nrt_loads()  # λ, the packets that arrive in a slot

    def throughput_and_weights(self, rates: Floats) -> tuple[float, Floats]:
        """The fair throughput F, and its slopes v. It is concave, so no r gives more than Σ v·r."""
        throughput, weights = fair_throughput_of(self._fairness, self.loads, rates)
        return float(throughput), weights

    def throughput(self, rates: Floats) -> float:
        """The fair throughput F."""
        throughput, _ = self.throughput_and_weights(rates)
        return throughput

    def rates_at(self, nrt_prices: Floats, scale: float) -> Floats:
        """The rates r ≤ λ that maximise scale·ln F − Σ w·r, at the prices w.

        They are r = min(λ, m·(scale/(F·w))^(1/α)), where m = F/n for n users with traffic. F is
        the only unknown, so the search is for the F whose rates have that very fair throughput.
        """
        from scipy.optimize import brentq

        n_with_traffic = np.count_nonzero(self.loads)
        log_prices = np.log(nrt_prices.clip(min=1e-300) / scale)

        def rates_for(log_fair: float) -> Floats:
            log_mean = log_fair - np.log(n_with_traffic)
            log_rates = log_mean - (log_fair + log_prices) / self._fairness
            rates: Floats = np.minimum(self.loads, np.exp(log_rates.clip(-_SPAN, _SPAN)))
            return rates

        def mismatch(log_fair: float) -> float:
            return float(np.log(self.throughput(rates_for(log_fair))) - log_fair)

        highest = np.log(self.throughput(self.loads))
        lowest = highest - _SPAN
        if mismatch(highest) >= 0:
            return rates_for(highest)
        if mismatch(lowest) <= 0:
            return rates_for(lowest)
        return rates_for(brentq(mismatch, lowest, highest, xtol=1e-13))
