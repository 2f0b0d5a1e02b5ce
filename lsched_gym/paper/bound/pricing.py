"""Finding the prices that give the least bound g, on one sample of slots (docs/optimum.md).

Prices are one array: y for each RT user's packets, w for each NRT user's, and x for power.
"""

import itertools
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
_MAX_WORK = 6e8  # user-slots
_MAX_CALLS = 400
_DEAD = 1e-9  # a user that could get less than this share of the best one's rate gets nothing
_LEAST_FAIR_SHARE = 1e-4  # of the cell's capacity; a lower fair throughput is taken for none
_LEAST_BOUND = -1e-3  # a scaled g below this already shows that the targets cannot be met
_MOST_QUIETNESS = 1e4

# From prices and the balance at them, to the value that is minimised and its slope.
_Objective = Callable[[Floats, Balance], tuple[float, Floats]]


class Minimum(NamedTuple):
    """The prices that a search ended at, and what the NRT users get at them."""

    prices: Floats
    weights: Floats  # v, at which each NRT user's packets count
    rates: Floats  # of the NRT users; those with w = v are only roughly right
    balances: tuple[Balance, ...] = ()  # that have been found at these prices


class Pricing:
    """The two dual problems of a scenario: its throughput, and the share of its targets."""

    def __init__(self, relaxation: Relaxation) -> None:
        scenario = relaxation.scenario
        self._relaxation = relaxation
        self._scenario = scenario
        self._groups = price_groups(scenario)
        self._n_groups = self._groups.max() + 1
        self._is_nrt = np.zeros(len(self._groups), np.bool_)
        by_kind(self._is_nrt, scenario.n_rt).nrt[:] = True
        self._sample = relaxation.draw(self._sample_size(), seed=0)
        self._limits = self._search_limits()

        # Units in which prices and the bound are of order 1, whatever the scenario's own are.
        power = min(scenario.avg_power, scenario.max_power)
        snr = max(power * float(self._sample.reports.mean()), 1e-12)
        packets_per_rate = scenario.slot_duration / scenario.packet_size
        self._capacity = packets_per_rate * float(np.log1p(snr))  # in packets a slot
        capacity_per_power = packets_per_rate * snr / (1 + snr) / power
        self._units = np.append(np.ones(scenario.n_users), capacity_per_power)
        self._stretch = self._stretch_for_quiet_users()

    def _sample_size(self) -> int:
        """More slots for more prices, within limits."""
        if self._relaxation.kind == "exact":
            wanted = min(max(2**15, 2**11 * self._n_groups), 2**16)
        else:  # arrivals add no noise, and each call takes longer
            wanted = min(max(2**13, 2**10 * self._n_groups), 2**14)
        return self._relaxation.sample_size(wanted)

    def _search_limits(self) -> Limits:
        calls = int(min(_MAX_WORK / self._sample.reports.size, _MAX_CALLS))
        if self._relaxation.run_slots == 1 and self._relaxation.n_options == 1:
            return Limits(calls, stalled_calls=calls)
        # The slope is only roughly right, so the search never settles.
        calls = min(calls, 30 + 5 * self._n_groups)
        return Limits(calls, stalled_calls=8 + self._n_groups // 4)

    def _stretch_for_quiet_users(self) -> Floats:
        """For each price, a factor on the search's steps.

        g hardly depends on a quiet RT user's price, so a search would leave it where it began.
        """
        rates = self._scenario.per_user("rt_arrival_rate")
        quietness = np.divide(rates.max(initial=0), rates, np.ones_like(rates), where=rates > 0)
        stretch = np.ones(len(self._groups))
        stretch[: len(rates)] = np.sqrt(quietness.clip(max=_MOST_QUIETNESS))
        return stretch

    def weakest_user(self) -> int | None:
        """An RT user whose channel alone seems too poor for its target, however light its load."""
        if self._relaxation.is_tied:  # its packets may come just when its channel is good
            return None
        shares = shares_that_fit(self._relaxation, self._sample)
        if shares.min(initial=1) < 1:
            return int(shares.argmin())
        return None

    def _solo_rates(self) -> Floats:
        """About the packets a slot that each NRT user would get with every slot to itself."""
        reception = self._sample.reception
        rates = usable_rates(
            self._relaxation.constants, self._relaxation.link, self._sample.reports
        )
        best_chances = reception.chances.max(axis=1)[reception.rows]
        mean_rates: Floats = (rates * best_chances).mean(axis=0)
        nrt_rates = mean_rates[self._scenario.n_rt :]
        return nrt_rates * self._scenario.slot_duration / self._scenario.packet_size

    def dead_users(self) -> list[int]:
        """The NRT users that have traffic, and a channel that carries none of it."""
        rates = self._solo_rates()
        is_dead = rates <= _DEAD * rates.max(initial=0)
        has_traffic = self._scenario.nrt_loads() > 0
        return [int(user) for user in np.flatnonzero(is_dead & has_traffic)]

    def for_throughput(self, target_share: float = 1.0) -> Minimum | None:
        """The prices that minimise g, with the delivery targets cut to `target_share` of them.

        It is None if g goes below 0, which suggests that the targets cannot be met.
        """
        if self._scenario.fairness:
            return self._for_fair_throughput(target_share)
        n_rt = self._scenario.n_rt
        loads = self._scenario.nrt_loads()
        scale = min(self._capacity, loads.sum())
        weights = np.ones(len(loads))
        upper = np.full(len(self._groups), np.inf)
        upper[self._is_nrt] = np.where(loads > 0, 1, 0)

        def objective(prices: Floats, balance: Balance) -> tuple[float, Floats]:
            balance.demand[:n_rt] *= target_share
            bound, slope = throughput_bound(prices, balance, weights)
            # g has a kink at prices of 0, where a search would get stuck. Its minimum is either at
            # that point, whose value is known, or has some w = 1, where this penalty is 0.
            shortfall = max(1 - prices[self._is_nrt].sum(), 0)
            pull = 10 * self._capacity * shortfall
            penalty = pull * shortfall
            penalty_slope = np.where(self._is_nrt, -2 * pull, 0)
            return (bound + penalty) / scale, (slope + penalty_slope) / scale

        prices, lowest = self._minimise(objective, upper, enough=_LEAST_BOUND)
        if lowest < 0:
            return None
        balance = self._relaxation.balance_at(prices, self._sample)
        # Users that are alike get the same, but for the sample's noise.
        group_supply = np.bincount(self._groups, balance.supply) / np.bincount(self._groups)
        nrt_supply = group_supply[self._groups][self._is_nrt]
        return Minimum(prices, weights, nrt_supply.clip(0, loads), (balance,))

    def _for_fair_throughput(self, target_share: float) -> Minimum | None:
        """Minimise the dual of ln F, where F is the fair throughput (see fair_rates.py).

        The weights of its rates then give a bound on F itself.
        """
        n_rt = self._scenario.n_rt
        fair = FairRates(self._scenario)
        solo_rates = self._solo_rates()
        solo_rates = np.maximum(solo_rates, 1e-6 * solo_rates.max()).clip(min=1e-300)
        rates_in_turns = solo_rates / np.count_nonzero(fair.loads)
        scale = fair.throughput(np.minimum(rates_in_turns, fair.loads))
        upper = np.full(len(self._groups), np.inf)
        upper[self._is_nrt] = np.where(fair.loads > 0, np.inf, 0)

        def objective(prices: Floats, balance: Balance) -> tuple[float, Floats]:
            rates = fair.rates_at(prices[self._is_nrt], scale)
            balance.demand[:n_rt] *= target_share
            balance.demand[self._is_nrt] = rates
            slack = balance.supply - balance.demand
            surplus = (prices @ slack + balance.excess) / scale
            log_throughput = math.log(fair.throughput(rates) / scale)
            return float(log_throughput + surplus), slack / scale

        # Users share the slots where w·R is about the same for all of them.
        typical = np.concatenate([np.ones(n_rt), scale / solo_rates, [scale / self._capacity]])
        least_log = math.log(_LEAST_FAIR_SHARE)
        prices, lowest = self._minimise(objective, upper, least_log, self._units * typical)
        if lowest < least_log:
            return None

        rates = fair.rates_at(prices[self._is_nrt], scale)
        throughput, weights = fair.throughput_and_weights(rates)
        prices *= throughput / scale  # from the prices of scale·ln F to those of F
        # A user that does not get all of its load pays its whole weight, and no user pays more.
        capped_prices = prices[self._is_nrt].clip(max=weights)
        prices[self._is_nrt] = np.where(rates < fair.loads, weights, capped_prices)
        return Minimum(prices, weights, rates)

    def for_targets(self) -> tuple[Floats, Balance]:
        """The prices, with w = 0, at which the RT targets are hardest to meet; and the balance."""
        upper = np.where(self._is_nrt, 0, np.inf)
        targets = self._scenario.per_user("delivery_target")
        total_due = float(targets @ self._scenario.per_user("rt_arrival_rate"))
        stiffness = 2 / targets.max()

        def objective(prices: Floats, balance: Balance) -> tuple[float, Floats]:
            supply_worth = (prices @ balance.supply + balance.excess) / total_due
            # Only the prices' direction matters: the penalty holds their size near 1.
            oversize = prices @ balance.demand / total_due - 1
            penalty = stiffness * oversize**2
            slope = (balance.supply + 2 * stiffness * oversize * balance.demand) / total_due
            return float(supply_worth + penalty), slope

        prices, _ = self._minimise(objective, upper)
        return prices, self._relaxation.balance_at(prices, self._sample)

    def _minimise(
        self,
        objective: _Objective,
        upper: Floats,
        enough: float = -np.inf,
        units: Floats | None = None,
    ) -> tuple[Floats, float]:
        """The prices at which `objective` is least, and its value there.

        The search has one variable for each group of users: their price, in `units`. It stays
        between 0 and `upper`, and stops at a value below `enough`.
        """
        if units is None:
            units = self._units
        group_units = self._by_group(units * self._stretch)
        start = self._by_group(np.minimum(upper, 1) / self._stretch)
        call_numbers = itertools.count(1)

        def prices_at(point: Floats) -> Floats:
            return (point * group_units)[self._groups]

        def group_objective(point: Floats) -> tuple[float, Floats]:
            show(next(call_numbers))
            prices = prices_at(point)
            self._relaxation.fit(prices, self._sample)
            balance = self._relaxation.balance_at(prices, self._sample)
            value, slope = objective(prices, balance)
            return value, np.bincount(self._groups, slope) * group_units

        limits = self._limits._replace(enough=enough)
        with progress_bar("Finding the optimum", limits.calls) as show:
            point, lowest = minimise(group_objective, start, self._by_group(upper), limits)
        prices = prices_at(point)
        self._relaxation.fit(prices, self._sample, is_final=True)
        return prices, lowest

    def _by_group(self, values: Floats) -> Floats:
        """From a value for each price to one for each group, which is that of its last member."""
        group_values = np.empty(self._n_groups)
        group_values[self._groups] = values
        return group_values
