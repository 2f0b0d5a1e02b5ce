"""Finding prices on one sample of slots."""

from collections.abc import Callable

import numpy as np

from ..model.records import Floats
from ..scenario.fields import nrt_load, per_user
from ..support.progress import progress_bar
from .bound import Balance, Relaxation, price_groups, shares_that_fit, throughput_bound
from .minimiser import minimise
from .sampling import sample_size

# Limits count work, not time, so that the answer does not depend on the machine's load.
_MAX_WORK = 6e8
_MAX_CALLS = 400


class Pricing:
    """The two dual problems of a scenario: its throughput, and the share of its targets."""

    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation = relaxation
        self._scenario = scenario = relaxation.scenario
        self._groups = price_groups(scenario)
        n_groups = self._groups.max() + 1
        n_slots = sample_size(scenario, min(max(2**15, 2**11 * n_groups), 2**16))
        if relaxation.kind != "exact":  # arrivals add no noise, and each call takes longer
            n_slots = sample_size(scenario, min(max(2**13, 2**10 * n_groups), 2**14))
        self._slots = relaxation.draw_slots(n_slots, seed=0)
        self._budget = int(min(_MAX_WORK / self._slots.gains.size, _MAX_CALLS))
        if relaxation.kind == "hindsight":  # its slope is only roughly right, so it never settles
            self._budget = min(self._budget, 30 + 5 * n_groups)
        self._is_nrt = np.zeros(len(self._groups), np.bool_)
        self._is_nrt[scenario.n_rt : -1] = True

        # Units in which prices and the bound are of order 1, whatever the scenario's own are.
        power = min(scenario.avg_power, scenario.max_power)
        snr = max(power * float(self._slots.gains.mean()), 1e-12)
        capacity = scenario.slot_duration / scenario.packet_size
        self._units = np.append(np.ones(len(self._groups) - 1), capacity * snr / (1 + snr) / power)
        # g hardly depends on a quiet RT user's price, so a search would leave it where it began.
        rates = per_user(scenario, "rt_arrival_rate")
        quietness = np.divide(rates.max(initial=0), rates, np.ones_like(rates), where=rates > 0)
        self._stretch = np.ones(len(self._groups))
        self._stretch[: scenario.n_rt] = np.sqrt(quietness.clip(max=1e4))
        self._capacity = capacity * float(np.log1p(snr))

    def weakest_user(self) -> int | None:
        """An RT user whose channel alone seems too poor for its target, however light its load."""
        shares = shares_that_fit(self._slots, self._scenario)
        return int(shares.argmin()) if shares.min(initial=1) < 1 else None

    def for_throughput(self, share: float = 1.0) -> Floats | None:
        """The prices that minimise g with the targets cut to `share`; None if it goes below 0."""
        n_rt = self._scenario.n_rt
        rates = nrt_load(self._scenario)
        scale = min(self._capacity, rates.sum())
        upper = np.concatenate([np.full(n_rt, np.inf), rates > 0, [np.inf]])

        def objective(prices: Floats, balance: Balance) -> tuple[float, Floats]:
            balance.demand[:n_rt] *= share
            value, slope = throughput_bound(prices, balance, n_rt)
            # g has a kink at prices of 0, where a search would get stuck. Its minimum is either at
            # that point, whose value is known, or has some w = 1, where this penalty is 0.
            lack = max(1 - prices[self._is_nrt].sum(), 0)
            penalty = 10 * self._capacity * lack
            return (value + penalty * lack) / scale, (slope - 2 * penalty * self._is_nrt) / scale

        prices, lowest = self._minimise(objective, upper, enough=-1e-3)
        return prices if lowest >= 0 else None

    def for_targets(self) -> tuple[Floats, Balance]:
        """The prices, with w = 0, at which the RT targets are hardest to meet."""
        upper = np.where(self._is_nrt, 0, np.inf)
        targets = per_user(self._scenario, "delivery_target")
        total = float(targets @ per_user(self._scenario, "rt_arrival_rate"))
        stiffness = 2 / targets.max()

        def objective(prices: Floats, balance: Balance) -> tuple[float, Floats]:
            # Only the prices' direction matters: the penalty holds their size near 1.
            excess = prices @ balance.demand / total - 1
            value = (prices @ balance.supply + balance.excess) / total + stiffness * excess**2
            return float(value), (balance.supply + 2 * stiffness * excess * balance.demand) / total

        prices, _ = self._minimise(objective, upper)
        return prices, self._relaxation.balance_at(prices, self._slots)

    def _minimise(
        self,
        objective: Callable[[Floats, Balance], tuple[float, Floats]],
        upper: Floats,
        enough: float = -np.inf,
    ) -> tuple[Floats, float]:
        """Minimise over one variable for each group of users."""
        groups, units = self._groups, self._units * self._stretch
        start, limits = np.empty((2, groups.max() + 1))
        start[groups], limits[groups] = np.minimum(upper, 1) / self._stretch, upper
        calls = 0

        def of_groups(point: Floats) -> tuple[float, Floats]:
            nonlocal calls
            show(calls := calls + 1)
            prices = point[groups] * units
            self._relaxation.fit(prices, self._slots)
            value, slope = objective(prices, self._relaxation.balance_at(prices, self._slots))
            return value, np.bincount(groups, slope * units).astype(np.float64)

        with progress_bar("Finding the optimum", self._budget) as show:
            point, lowest = minimise(of_groups, start, limits, self._budget, enough)
        self._relaxation.fit(point[groups] * units, self._slots, is_final=True)
        return point[groups] * units, lowest
