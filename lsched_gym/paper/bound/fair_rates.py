"""The NRT rates that the fair objective asks for at given prices.

The fair throughput F doubles when all rates do, so at any prices it asks for nothing or for all
that arrives. ln F has the same best rates, and asks for rates that change smoothly with the prices.
"""

import numpy as np

from ...numerics import Floats
from ...numerics.fairness import fair_throughput_of
from ..scenario.fields import Scenario

_SPAN = 60.0  # in natural logarithms: no rate is smaller than its load by more


class FairRates:
    def __init__(self, scenario: Scenario) -> None:
        self._fairness, self.load = scenario.fairness, scenario.nrt_loads()

    def worth(self, rates: Floats) -> tuple[float, Floats]:
        """The fair throughput, and its slopes v. It is concave, so no r gives more than Σ v·r."""
        fair, weights = fair_throughput_of(self._fairness, self.load, rates)
        return float(fair), weights

    def at(self, nrt_prices: Floats, scale: float) -> Floats:
        """The rates r ≤ λ that maximise scale·ln F − Σ w·r.

        They are r = min(λ, m·(scale/(F·w))^(1/α)), where m = F/n; so one equation gives F.
        """
        from scipy.optimize import brentq

        count, log_prices = np.count_nonzero(self.load), np.log(nrt_prices.clip(min=1e-300) / scale)

        def rates_for(log_fair: float) -> Floats:
            logs = log_fair - np.log(count) - (log_fair + log_prices) / self._fairness
            rates: Floats = np.minimum(self.load, np.exp(logs.clip(-_SPAN, _SPAN)))
            return rates

        def error(log_fair: float) -> float:
            return float(np.log(self.worth(rates_for(log_fair))[0]) - log_fair)

        highest = np.log(self.worth(self.load)[0])
        if error(highest) >= 0 or error(highest - _SPAN) <= 0:
            return rates_for(highest if error(highest) >= 0 else highest - _SPAN)
        return rates_for(brentq(error, highest - _SPAN, highest, xtol=1e-13))
