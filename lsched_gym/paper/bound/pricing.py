"""Minimise the bound g over the prices, on one sample of slots (docs/5-background/bounds.md).

The scheduler maximises the throughput of the non-real-time (NRT) users, subject to the delivery
targets of the real-time (RT) users and to a power budget. g is the Lagrangian dual of that problem,
so it is an upper bound on the throughput for any multipliers, or *prices*. One array holds them:

    price                  supply (per slot)          demand (per slot)
    y, for each RT user    its packets served         its packets due
    w, for each NRT user   its packets carried        its packets arriving (its *load*)
    x, for power           the budget left unused     0

A `Relaxation` draws the sample of slots, and computes the supplies and demands on it as a
`Balance`. Supply minus demand is a subgradient ("slope") of g. Some relaxations also put a price on
airtime, instead of enforcing the slot's length, and `balance.excess` is that price's term. So

    g = Σ v·load + prices · (supply − demand) + excess

- v is an NRT user's weight in the objective, and r its rate. Without fairness, v is 1.
- A *group* is a set of statistically identical users, which share one price.
- The sample's `reports` are the channel gains that the scheduler sees, as (slots, users).
- A *back-off* is a safety margin on a reported gain. It lowers the rate, and raises the probability
  of reception.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...numerics import Floats
from ...support.progress import progress_bar
from ..step.link import usable_rates
from .fair_rates import FairRates
from .minimiser import Limits, minimise
from .relaxation import Balance, Relaxation, price_groups, shares_that_fit, throughput_bound

# Limits count work, not time, so that the answer does not depend on the machine's load.
_MAX_WORK = 6e8  # slots × users, summed over all evaluations of the objective
_MAX_CALLS = 400  # evaluations of the objective
# An NRT user below this fraction of the best user's rate is unreachable ("dead").
_DEAD_RATE_SHARE = 1e-9
# A fair throughput below this fraction of its value under round-robin scheduling counts as 0.
_LEAST_FAIR_SHARE = 1e-4
_LEAST_BOUND = -1e-3  # a scaled g below this already shows that the targets cannot be met
_MAX_RATE_RATIO = 1e4  # caps the ratio of arrival rates that is used to rescale the search

# Maps the prices and their balance to the value to minimise and its subgradient.
_Objective = Callable[[Floats, Balance], tuple[float, Floats]]


class Minimum(NamedTuple):
    """The prices that a search ended at, and what the NRT users get at them."""

    prices: Floats
    weights: Floats  # v, each NRT user's weight in the objective
    # Each NRT user's packets per slot. At the optimum, a user with w < v gets its whole load. The
    # other users share the remaining capacity, and their rates here are only estimates.
    rates: Floats
    balances: tuple[Balance, ...] = ()  # the balances already computed at these prices


class Pricing:
    """Solves a scenario's two dual problems.

    `for_throughput` bounds the NRT throughput. `for_targets` bounds the fraction of the RT delivery
    targets that can be met, which tests whether the scenario is feasible.
    """

    def __init__(self, relaxation: Relaxation) -> None:
        scenario = relaxation.scenario
        self._relaxation = relaxation
        self._scenario = scenario
        self._groups = price_groups(scenario)  # the group number of each price
        self._n_groups = self._groups.max() + 1
        self._is_nrt = np.zeros(len(self._groups), np.bool_)
        self._is_nrt[scenario.n_rt : scenario.n_users] = True
        self._sample = relaxation.draw(self._sample_size(), seed=0)
        self._limits = self._search_limits()

        # Scale the problem so that the prices and the bound are of order 1. The natural unit of the
        # power price is the derivative of the capacity with respect to the power.
        power = min(scenario.avg_power, scenario.max_power)
        snr = max(power * float(self._sample.reports.mean()), 1e-12)
        packets_per_rate = scenario.slot_duration / scenario.packet_size
        self._capacity = packets_per_rate * float(np.log1p(snr))  # in packets per slot
        capacity_per_power = packets_per_rate * snr / (1 + snr) / power
        self._price_units = np.append(np.ones(scenario.n_users), capacity_per_power)
        self._step_factors = self._step_factors_for_rare_traffic()

    def _sample_size(self) -> int:
        """Return the number of slots to sample, which grows with the number of distinct prices."""
        has_no_duality_gap = self._relaxation.kind == "exact"
        if has_no_duality_gap:
            slots_per_group, fewest, most = 2**11, 2**15, 2**16
        else:
            # The looser relaxations get fewer slots: each slot costs more to evaluate, and is less
            # noisy because they use the mean arrivals.
            slots_per_group, fewest, most = 2**10, 2**13, 2**14
        wanted = min(max(fewest, slots_per_group * self._n_groups), most)
        return self._relaxation.sample_size(wanted)  # fewer if they would not fit in memory

    def _search_limits(self) -> Limits:
        """Return the limits on the number of evaluations of the objective."""
        calls = int(min(_MAX_WORK / self._sample.reports.size, _MAX_CALLS))
        slots_are_independent = self._relaxation.run_slots == 1
        has_one_backoff = self._relaxation.n_options == 1
        if slots_are_independent and has_one_backoff:
            return Limits(calls, stalled_calls=calls)
        # With channel memory or several back-offs the subgradient is approximate, so the search
        # would never converge. Stop it early, allowing more calls if there are more prices.
        calls = min(calls, 30 + 5 * self._n_groups)
        return Limits(calls, stalled_calls=8 + self._n_groups // 4)

    def _step_factors_for_rare_traffic(self) -> Floats:
        """Return a factor on the search's step size for each price.

        g hardly depends on the price of an RT user with few arrivals. Without larger steps, the
        search would leave that price at its initial value.
        """
        arrival_rates = self._scenario.per_user("rt_arrival_rate")
        rate_ratios = np.ones_like(arrival_rates)
        busiest_rate = arrival_rates.max(initial=0)
        np.divide(busiest_rate, arrival_rates, out=rate_ratios, where=arrival_rates > 0)
        step_factors = np.ones(len(self._groups))
        step_factors[: len(arrival_rates)] = np.sqrt(rate_ratios.clip(max=_MAX_RATE_RATIO))
        return step_factors

    def weakest_user(self) -> int | None:
        """Return an RT user whose channel seems too poor for its target at any load, or None."""
        arrivals_may_depend_on_gains = self._relaxation.is_tied
        if arrivals_may_depend_on_gains:
            return None  # packets may come just when the channel is good
        # The most of its target that each RT user could get, with every slot to itself.
        shares = shares_that_fit(self._relaxation, self._sample)
        if shares.min(initial=1) < 1:
            return int(shares.argmin())
        return None

    def _solo_rates(self) -> Floats:
        """Estimate the packets per slot that each NRT user would get with every slot to itself."""
        reception = self._sample.reception
        rates = usable_rates(
            self._relaxation.constants, self._relaxation.link, self._sample.reports
        )
        # `chances` is a table of reception probabilities, with one column per back-off. `rows` says
        # which of its rows applies to each slot and user.
        best_chance_by_row = reception.chances.max(axis=1)
        best_chances = best_chance_by_row[reception.rows]  # (slots, users)
        mean_rates: Floats = (rates * best_chances).mean(axis=0)
        nrt_rates = mean_rates[self._scenario.n_rt :]
        return nrt_rates * self._scenario.slot_duration / self._scenario.packet_size

    def dead_users(self) -> list[int]:
        """Return the NRT users that have traffic, but a channel that can carry none of it."""
        rates = self._solo_rates()
        is_dead = rates <= _DEAD_RATE_SHARE * rates.max(initial=0)
        has_traffic = self._scenario.nrt_loads() > 0
        return [int(user) for user in np.flatnonzero(is_dead & has_traffic)]

    def for_throughput(self, target_share: float = 1.0) -> Minimum | None:
        """Return the prices that minimise g, with the delivery targets scaled by `target_share`.

        Returns None if g falls below 0, which suggests that the targets cannot be met.
        """
        if self._scenario.fairness:
            return self._for_fair_throughput(target_share)
        n_rt = self._scenario.n_rt
        loads = self._scenario.nrt_loads()
        scale = min(self._capacity, loads.sum())  # a typical throughput, which is the unit of g
        weights = np.ones(len(loads))
        upper_limits = np.full(len(self._groups), np.inf)
        upper_limits[self._is_nrt] = np.where(loads > 0, weights, 0)  # g is a bound for w ≤ v

        # With all prices at 0, g is the total load. That point is a kink of g, where the search
        # would get stuck, so a quadratic penalty keeps Σw from falling below 1.
        #
        # The penalty hides no lower minimum. Doubling all prices doubles (g − total load), so if
        # that is negative, it pays to scale them up until some w is 1. There the penalty is 0.
        penalty_weight = 10 * self._capacity

        def objective(prices: Floats, balance: Balance) -> tuple[float, Floats]:
            balance.demand[:n_rt] *= target_share
            bound, slope = throughput_bound(prices, balance, weights)
            shortfall = max(1 - prices[self._is_nrt].sum(), 0)
            penalty = penalty_weight * shortfall * shortfall
            penalty_slope = np.where(self._is_nrt, -2 * (penalty_weight * shortfall), 0)
            return (bound + penalty) / scale, (slope + penalty_slope) / scale

        prices, lowest_value = self._minimise(objective, upper_limits, stop_below=_LEAST_BOUND)
        if lowest_value < 0:
            return None
        balance = self._relaxation.balance_at(prices, self._sample)
        # Identical users differ only by sampling noise, so average the supply in each group.
        group_supply = np.bincount(self._groups, balance.supply) / np.bincount(self._groups)
        nrt_supply = group_supply[self._groups][self._is_nrt]
        return Minimum(prices, weights, nrt_supply.clip(0, loads), (balance,))

    def _for_fair_throughput(self, target_share: float) -> Minimum | None:
        """Do `for_throughput` when the objective is F, the α-fair throughput of the NRT users.

        The search uses scale·ln F in place of F, where `scale` is a typical value of F. The optimal
        rates are the same, but each user's demand becomes a smooth function of the prices: the
        demands are the rates r that maximise scale·ln F − Σ w·r.

        The weights v are the gradient of F at the final rates. F is concave and homogeneous, so
        F ≤ Σ v·r for all rates.
        """
        n_rt = self._scenario.n_rt
        fair = FairRates(self._scenario)
        solo_rates = self._solo_rates()
        least_rate = max(1e-6 * solo_rates.max(), 1e-300)  # above 0, as the rates become divisors
        solo_rates = np.maximum(solo_rates, least_rate)
        round_robin_rates = solo_rates / np.count_nonzero(fair.loads)
        # The unit of throughput is the F that round-robin scheduling would reach.
        scale = fair.throughput(np.minimum(round_robin_rates, fair.loads))
        upper_limits = np.full(len(self._groups), np.inf)
        upper_limits[self._is_nrt] = np.where(fair.loads > 0, np.inf, 0)

        def objective(prices: Floats, balance: Balance) -> tuple[float, Floats]:
            """Return ln(F / scale) + (prices · slack + excess) / scale, and its subgradient."""
            rates = fair.rates_at(prices[self._is_nrt], scale)  # the NRT users' demands
            balance.demand[:n_rt] *= target_share
            balance.demand[self._is_nrt] = rates
            slack = balance.supply - balance.demand
            constraint_term = (prices @ slack + balance.excess) / scale
            log_throughput = math.log(fair.throughput(rates) / scale)
            return float(log_throughput + constraint_term), slack / scale

        # At the optimum, price × rate is about equal for all NRT users that share the slots. So the
        # typical size of w is inversely proportional to the user's rate.
        typical_rt_prices = np.ones(n_rt)
        typical_nrt_prices = scale / solo_rates
        typical_power_price = scale / self._capacity
        typical_prices = np.hstack([typical_rt_prices, typical_nrt_prices, typical_power_price])
        least_log = math.log(_LEAST_FAIR_SHARE)
        prices, lowest_value = self._minimise(
            objective, upper_limits, stop_below=least_log, units=self._price_units * typical_prices
        )
        if lowest_value < least_log:
            return None

        rates = fair.rates_at(prices[self._is_nrt], scale)
        throughput, weights = fair.throughput_and_weights(rates)
        prices *= throughput / scale  # from the prices of scale·ln F to those of F
        # Complementary slackness: w = v for a user that does not get its whole load, and w ≤ v for
        # all others.
        capped_prices = prices[self._is_nrt].clip(max=weights)
        prices[self._is_nrt] = np.where(rates < fair.loads, weights, capped_prices)
        return Minimum(prices, weights, rates)

    def for_targets(self) -> tuple[Floats, Balance]:
        """Return the prices (with w = 0) that best show infeasibility, and their balance.

        They minimise the priced supply relative to the priced demand of the RT users.
        """
        upper_limits = np.where(self._is_nrt, 0, np.inf)
        targets = self._scenario.per_user("delivery_target")
        total_due = float(targets @ self._scenario.per_user("rt_arrival_rate"))

        # Scaling all prices leaves supply / demand unchanged. So minimise the priced supply alone,
        # with a quadratic penalty that holds the priced demand near 1. The penalty must be heavy
        # enough that the search gains nothing by shrinking all prices to 0.
        most_supply_per_demand = 1 / targets.max()  # if every packet is served
        penalty_weight = 2 * most_supply_per_demand

        def objective(prices: Floats, balance: Balance) -> tuple[float, Floats]:
            priced_supply = (prices @ balance.supply + balance.excess) / total_due
            priced_demand = prices @ balance.demand / total_due
            demand_error = priced_demand - 1
            penalty = penalty_weight * demand_error**2
            penalty_slope = 2 * penalty_weight * demand_error * balance.demand
            slope = (balance.supply + penalty_slope) / total_due
            return float(priced_supply + penalty), slope

        prices, _ = self._minimise(objective, upper_limits)
        return prices, self._relaxation.balance_at(prices, self._sample)

    def _minimise(
        self,
        objective: _Objective,
        upper_limits: Floats,
        stop_below: float = -np.inf,
        units: Floats | None = None,
    ) -> tuple[Floats, float]:
        """Return the prices that minimise `objective`, and its value there.

        The search has one variable for each group: the group's price, divided by its unit.

        Args:
            objective: The function to minimise.
            upper_limits: The highest value of each price, in its unit. The lowest is 0.
            stop_below: The search stops early once the objective is below this.
            units: The typical size of each price. By default, it is 1 for all but the power price.
        """
        if units is None:
            units = self._price_units
        # A step factor enlarges a price's unit, and so its steps. The start is divided by the same
        # factor, so that the initial price does not depend on it.
        group_units = self._by_group(units * self._step_factors)
        start_in_units = np.minimum(upper_limits, 1)  # one unit, unless the limit is lower
        start = self._by_group(start_in_units / self._step_factors)
        limits = self._limits._replace(enough=stop_below)

        def prices_at(point: Floats) -> Floats:
            return (point * group_units)[self._groups]

        def group_objective(point: Floats) -> tuple[float, Floats]:
            prices = prices_at(point)
            # Fit the bound's other free parameters, such as its price of airtime, to these prices.
            self._relaxation.fit(prices, self._sample)
            balance = self._relaxation.balance_at(prices, self._sample)
            value, slope = objective(prices, balance)
            return value, np.bincount(self._groups, slope) * group_units

        with progress_bar("Finding the optimum", limits.calls) as show_progress:
            n_calls = 0

            def objective_with_progress(point: Floats) -> tuple[float, Floats]:
                nonlocal n_calls
                n_calls += 1
                show_progress(n_calls)
                return group_objective(point)

            point, lowest_value = minimise(
                objective_with_progress, start, self._by_group(upper_limits), limits
            )
        prices = prices_at(point)
        self._relaxation.fit(prices, self._sample, is_final=True)
        return prices, lowest_value

    def _by_group(self, values: Floats) -> Floats:
        """Reduce one value per price to one value per group, by taking each group's last member."""
        group_values = np.empty(self._n_groups)
        group_values[self._groups] = values
        return group_values
