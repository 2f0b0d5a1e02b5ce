"""Finding prices on one sample of slots."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...numerics import Floats
from ...support.progress import progress_bar
from ..step.link import usable_rates
from ..step.records import by_kind
from .fair_rates import FairRates
from .minimiser import Limits, minimise
from .relaxation import Balance, Relaxation, price_groups, shares_that_fit, throughput_bound

# Limits count work, not time, so that the answer does not depend on the machine's load.
_MAX_WORK = 6e8
_MAX_CALLS = 400
_DEAD = 1e-9  # a user that could get less than this share of the best one's rate gets nothing
_LEAST_FAIR_SHARE = 1e-4  # of the cell's capacity; a lower fair throughput is taken for none


class Minimum(NamedTuple):
    prices: Floats
    weights: Floats  # v, at which each NRT user's packets count
    rates: Floats  # of the NRT users; those with w = v are only roughly right
    balances: tuple[Balance, ...] = ()  # that have been found at these prices


class Pricing:
    """The two dual problems of a scenario: its throughput, and the share of its targets."""

    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation = relaxation
        self._scenario = scenario = relaxation.scenario
        self._groups = price_groups(scenario)
        n_groups = self._groups.max() + 1
        n_slots = relaxation.sample_size(min(max(2**15, 2**11 * n_groups), 2**16))
        if relaxation.kind != "exact":  # arrivals add no noise, and each call takes longer
            n_slots = relaxation.sample_size(min(max(2**13, 2**10 * n_groups), 2**14))
        self._sample = relaxation.draw(n_slots, seed=0)
        calls = int(min(_MAX_WORK / self._sample.reports.size, _MAX_CALLS))
        self._limits = Limits(calls, calls)
        if relaxation.run_slots > 1 or relaxation.n_options > 1:
            # The slope is only roughly right, so the search never settles.
            self._limits = Limits(min(calls, 30 + 5 * n_groups), 8 + n_groups // 4)
        self._is_nrt = np.zeros(len(self._groups), np.bool_)
        by_kind(self._is_nrt, scenario.n_rt).nrt[:] = True

        # Units in which prices and the bound are of order 1, whatever the scenario's own are.
        power = min(scenario.avg_power, scenario.max_power)
        snr = max(power * float(self._sample.reports.mean()), 1e-12)
        capacity = scenario.slot_duration / scenario.packet_size
        self._units = np.append(np.ones(len(self._groups) - 1), capacity * snr / (1 + snr) / power)
        # g hardly depends on a quiet RT user's price, so a search would leave it where it began.
        rates = scenario.per_user("rt_arrival_rate")
        quietness = np.divide(rates.max(initial=0), rates, np.ones_like(rates), where=rates > 0)
        self._stretch = np.ones(len(self._groups))
        by_kind(self._stretch, scenario.n_rt).rt[:] = np.sqrt(quietness.clip(max=1e4))
        self._capacity = capacity * float(np.log1p(snr))

    def weakest_user(self) -> int | None:
        """An RT user whose channel alone seems too poor for its target, however light its load."""
        if self._relaxation.is_tied:  # its packets may come just when its channel is good
            return None
        shares = shares_that_fit(self._relaxation, self._sample)
        return int(shares.argmin()) if shares.min(initial=1) < 1 else None

    def _own_rates(self) -> Floats:
        """About what each NRT user would get with every slot to itself."""
        relaxation, (rows, _, chances) = self._relaxation, self._sample.reception
        rates = usable_rates(relaxation.cell, relaxation.link, self._sample.reports)
        means: Floats = (rates * chances.max(axis=1)[rows]).mean(axis=0)[self._is_nrt[:-1]]
        return means * self._scenario.slot_duration / self._scenario.packet_size

    def dead_users(self) -> list[int]:
        """The NRT users that have traffic, and a channel that carries none of it."""
        rates = self._own_rates()
        is_dead = rates <= _DEAD * rates.max(initial=0)
        return list(map(int, np.flatnonzero(is_dead & (self._scenario.nrt_loads() > 0))))

    def for_throughput(self, share: float = 1.0) -> Minimum | None:
        """The prices that minimise g with the targets cut to `share`; None if it goes below 0."""
        if self._scenario.fairness:
            return self._for_fair_throughput(share)
        n_rt, load = self._scenario.n_rt, self._scenario.nrt_loads()
        scale, weights = min(self._capacity, load.sum()), np.ones(len(load))
        upper = np.concatenate([np.full(n_rt, np.inf), load > 0, [np.inf]])

        def objective(prices: Floats, balance: Balance) -> tuple[float, Floats]:
            by_kind(balance.demand, n_rt).rt[:] *= share
            value, slope = throughput_bound(prices, balance, weights)
            # g has a kink at prices of 0, where a search would get stuck. Its minimum is either at
            # that point, whose value is known, or has some w = 1, where this penalty is 0.
            lack = max(1 - prices[self._is_nrt].sum(), 0)
            penalty = 10 * self._capacity * lack
            return (value + penalty * lack) / scale, (slope - 2 * penalty * self._is_nrt) / scale

        prices, lowest = self._minimise(objective, upper, enough=-1e-3)
        if lowest < 0:
            return None
        balance = self._relaxation.balance_at(prices, self._sample)
        means = np.bincount(self._groups, balance.supply) / np.bincount(self._groups)
        return Minimum(prices, weights, means[self._groups][self._is_nrt].clip(0, load), (balance,))

    def _for_fair_throughput(self, share: float) -> Minimum | None:
        """Minimise the dual of ln F. The weights of its rates then give a bound on F itself."""
        fair, n_rt, own = FairRates(self._scenario), self._scenario.n_rt, self._own_rates()
        own = np.maximum(own, 1e-6 * own.max()).clip(min=1e-300)
        scale = fair.worth(np.minimum(own / np.count_nonzero(fair.load), fair.load))[0]
        upper = np.full(len(self._groups), np.inf)
        upper[self._is_nrt] = np.where(fair.load > 0, np.inf, 0)

        def objective(prices: Floats, balance: Balance) -> tuple[float, Floats]:
            by_kind(balance.demand, n_rt).rt[:] *= share
            rates = balance.demand[self._is_nrt] = fair.at(prices[self._is_nrt], scale)
            slack = balance.supply - balance.demand
            surplus = (prices @ slack + balance.excess) / scale
            return float(math.log(fair.worth(rates)[0] / scale) + surplus), slack / scale

        # Users share the slots where w·R is about the same for all of them.
        units = self._units * np.concatenate([np.ones(n_rt), scale / own, [scale / self._capacity]])
        least = math.log(_LEAST_FAIR_SHARE)
        prices, lowest = self._minimise(objective, upper, least, units)
        if lowest < least:
            return None
        rates = fair.at(prices[self._is_nrt], scale)
        throughput, weights = fair.worth(rates)
        prices *= throughput / scale
        prices[self._is_nrt] = np.where(
            rates < fair.load, weights, prices[self._is_nrt].clip(max=weights)
        )
        return Minimum(prices, weights, rates)

    def for_targets(self) -> tuple[Floats, Balance]:
        """The prices, with w = 0, at which the RT targets are hardest to meet."""
        upper = np.where(self._is_nrt, 0, np.inf)
        targets = self._scenario.per_user("delivery_target")
        total = float(targets @ self._scenario.per_user("rt_arrival_rate"))
        stiffness = 2 / targets.max()

        def objective(prices: Floats, balance: Balance) -> tuple[float, Floats]:
            # Only the prices' direction matters: the penalty holds their size near 1.
            excess = prices @ balance.demand / total - 1
            value = (prices @ balance.supply + balance.excess) / total + stiffness * excess**2
            return float(value), (balance.supply + 2 * stiffness * excess * balance.demand) / total

        prices, _ = self._minimise(objective, upper)
        return prices, self._relaxation.balance_at(prices, self._sample)

    def _minimise(
        self,
        objective: Callable[[Floats, Balance], tuple[float, Floats]],
        upper: Floats,
        enough: float = -np.inf,
        units: Floats | None = None,
    ) -> tuple[Floats, float]:
        """Minimise over one variable for each group of users."""
        groups, units = self._groups, (self._units if units is None else units) * self._stretch
        start, highest, of_group = np.empty((3, groups.max() + 1))
        start[groups], highest[groups] = np.minimum(upper, 1) / self._stretch, upper
        of_group[groups], calls = units, 0

        def of_groups(point: Floats) -> tuple[float, Floats]:
            nonlocal calls
            show(calls := calls + 1)
            prices = (point * of_group)[groups]
            self._relaxation.fit(prices, self._sample)
            value, slope = objective(prices, self._relaxation.balance_at(prices, self._sample))
            return value, np.bincount(groups, slope) * of_group

        limits = self._limits._replace(enough=enough)
        with progress_bar("Finding the optimum", limits.calls) as show:
            point, lowest = minimise(of_groups, start, highest, limits)
        prices = (point * of_group)[groups]
        self._relaxation.fit(prices, self._sample, is_final=True)
        return prices, lowest
