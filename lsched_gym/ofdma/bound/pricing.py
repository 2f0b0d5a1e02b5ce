"""Fits the Lagrange multipliers ("prices") of the throughput bound on a few sample paths.

The objective is the α-fair throughput of the non-real-time (NRT) users, and each real-time (RT)
user has a delivery target. There are three kinds of price:

- y is the penalty for a missed packet of an RT user. It enforces that user's target.
- w is what an NRT user bids for a bit. It shares the capacity among the NRT users.
- p is what a single RT packet bids for a bit, so each path has its own values of p.

Any prices give a valid upper bound, and the fit only makes it tighter. Each iteration holds an
*auction*, which gives every sub-band to the highest bids (price × capacity), and then moves each
price towards the balance of supply and demand.

At the prices y and w, a policy earns, per slot,

    Σ w·(NRT bits carried) + Σ y·(RT misses allowed − RT packets missed).

A path is one draw of the channel and the arrivals. Its *surplus* is these earnings in a relaxed
problem, which the auctions solve, so no policy earns more than the mean surplus. For a policy that
meets the RT targets, the second sum is not negative, and so Σ w·(NRT bits carried) ≤ mean surplus.
The throughput bound is the best objective that NRT rates can reach within this budget.

An NRT user's *load* is the traffic that it offers, and a `Round` is a batch of paths. Only a path's
`inner` slots are measured; the slots at its two ends are left out.
"""

from typing import NamedTuple

import numpy as np

from ...numerics import Floats
from ...numerics.fairness import fair_throughput_of
from ..scenario.traffic_kinds import has_exact_sessions
from .relaxation import Path
from .sampling import Round, Sampler

# This enters the seed of the paths for fitting, so that they are independent of the paths on which
# the bound is measured.
_FITTING = 0
_USUAL_N_PATHS = 16
# The limit on the total size of the paths' capacity arrays, in elements. Two paths are always
# drawn, even if they exceed it.
_MAX_ENTRIES = 2**26
# A long recorded trace needs more paths than usual if all of it is to be sampled. They are added
# only while the total size stays within this many elements.
_MAX_ENTRIES_FOR_TRACE = 2**22
# The step sizes of the updates of the log-prices, one per iteration.
_STEPS = np.geomspace(0.5, 0.002, 120)
# This replaces α = 0, at which demand would jump as the prices change.
_LEAST_FAIRNESS = 1e-3
_TINY = 1e-300


class Prices(NamedTuple):
    """The fitted prices, and the NRT rates that go with them.

    The objective is a throughput, so prices are in bits: y = 100 means that a missed packet costs
    as much as 100 bits of fair throughput.
    """

    misses: Floats  # y, each RT user's price of a missed packet
    usual: Floats  # each RT user's typical p, which is the first guess of p on a new path
    nrt: Floats  # w, each NRT user's price per bit
    weights: Floats  # v, the derivative of the objective by each NRT user's rate, at `rates`
    rates: Floats  # each NRT user's rate, in bits per slot


class _Market(NamedTuple):
    """The outcome of the auctions at given prices, averaged over the paths."""

    miss_shares: Floats  # the fraction of each RT user's packets that is not delivered
    supply: Floats  # the bits per slot that each NRT user wins


def fairest_rates(fairness: float, loads: Floats, prices: Floats, budget: float) -> Floats:
    """Return the rates that maximise the α-fair throughput, subject to prices @ rates ≤ budget.

    `fairness` is α, and prices must be above 0. Each rate is min(load, scale · price^(−1/α)). All
    users share the scale, whose logarithm is found by bisection.
    """
    if prices @ loads <= budget:
        return loads
    log_unscaled_rates = -np.log(prices) / max(fairness, _LEAST_FAIRNESS)
    log_loads = np.log(loads.clip(min=_TINY))
    low = np.log(_TINY) - log_unscaled_rates.max()  # a log-scale at which every rate is almost 0
    high = (log_loads - log_unscaled_rates).max()  # one at which every rate reaches its load
    # 64 halvings reach the precision of a float64.
    for _ in range(64):
        log_scale = (low + high) / 2
        rates = np.exp(np.minimum(log_unscaled_rates + log_scale, log_loads))
        if prices @ rates > budget:
            high = log_scale
        else:
            low = log_scale
    # exp(log(load)) may round to less than the load, and callers test for `rates < loads`.
    reaches_load = log_unscaled_rates + low >= log_loads
    return np.where(reaches_load, loads, rates)


class Pricing:
    """Fits a scenario's prices, and evaluates them on independent paths."""

    def __init__(self, sampler: Sampler) -> None:
        scenario = sampler.scenario
        problem = scenario.problem()
        is_rt = scenario.is_rt()
        self._sampler = sampler
        self._fairness = scenario.fairness
        self.targets = problem.delivery_targets
        # The packets per slot that each RT user must receive.
        self.due = problem.delivery_targets * problem.rt_rates
        self.loads = problem.nrt_loads * scenario.slot_bits_per_mbps
        # Roughly the NRT bits that one packet of each RT user displaces. The first guesses of y and
        # p follow from them.
        self._displaced_bits = scenario.packet_worths()[is_rt] * scenario.slot_bits_per_mbps
        packet_bits = scenario.packet_bits()[is_rt].clip(min=1)
        self._first_packet_prices = self._displaced_bits / packet_bits  # the first guess of p
        _, offered_mbps = scenario.traffic_rates()
        self._mean_rt_bits = offered_mbps[is_rt] * scenario.slot_bits_per_mbps
        # Whether a user's traffic comes in on/off sessions whose mean rate is known exactly.
        has_sessions = [has_exact_sessions(source) for source in scenario.traffic()]
        self._has_sessions = np.array(has_sessions)[is_rt]

    def _paths(self, n_wanted: int) -> list[Path]:
        """Draw `n_wanted` paths for fitting, or as many as fit in memory, but at least two."""
        n_paths = max(min(n_wanted, _MAX_ENTRIES // self._sampler.path_entries), 2)
        fitting = Round(purpose=_FITTING, number=0, n_paths=n_paths)
        return [
            self._sampler.path(fitting, number, self._first_packet_prices)
            for number in range(n_paths)
        ]

    def _trade(
        self, paths: list[Path], miss_prices: Floats, nrt_prices: Floats, step: float
    ) -> _Market:
        """Hold each path's auction, and then move its packet prices p by one step."""
        given_up = np.zeros(len(miss_prices))
        packets = np.zeros(len(miss_prices))
        supply = np.zeros(len(nrt_prices))
        for path in paths:
            _, auction = path.auction(miss_prices, nrt_prices)
            # `move_prices` also returns how many packets each RT user gives up.
            given_up += path.move_prices(auction, miss_prices, step)
            packets += path.arrivals.packets[path.inner].sum(axis=0)
            supply += auction.nrt_supply[path.inner].mean(axis=0)
        return _Market(given_up / packets.clip(min=1), supply / len(paths))

    def _usual_prices(self, paths: list[Path]) -> Floats:
        """For each RT user, the geometric mean of its packet prices p."""
        by_path = [path.log_price_sums_and_counts() for path in paths]  # (paths, 2, RT users)
        log_sums, counts = np.sum(by_path, axis=0)
        means: Floats = np.exp(log_sums / counts.clip(min=1))
        return np.where(counts > 0, means, self._first_packet_prices)

    def if_all_is_carried(self) -> Prices:
        """Return prices of 0. The bound is then the objective if all NRT traffic is carried."""
        _, weights = fair_throughput_of(self._fairness, self.loads, rates=self.loads)
        rt_zeros = np.zeros(len(self.due))
        return Prices(rt_zeros, rt_zeros, np.zeros(len(self.loads)), weights, self.loads)

    def for_throughput(self) -> Prices:
        """Fit the prices that minimise the bound on the throughput.

        At these prices, each NRT user wins as many bits as it demands, and each RT user misses as
        many packets as its target allows.

        The search fits only the ratios of the prices, and their scale is set afterwards. The same
        steps therefore work for any fairness and any loads.
        """
        max_paths_for_trace = _MAX_ENTRIES_FOR_TRACE // self._sampler.path_entries
        n_paths_for_trace = min(self._sampler.paths_per_round, max_paths_for_trace)
        paths = self._paths(max(_USUAL_N_PATHS, n_paths_for_trace))
        has_load = self.loads > 0
        allowed_miss_shares = 1 - self.targets
        must_receive = self.due > 0
        miss_prices = 2 * self._displaced_bits * must_receive  # a first guess
        nrt_prices = np.ones(len(self.loads))
        for step in _STEPS:
            market = self._trade(paths, miss_prices, nrt_prices * has_load, step)
            # Raise y for users that miss more than their targets allow, and lower it for the
            # others.
            excess_misses = market.miss_shares - allowed_miss_shares
            relative_excess = excess_misses / allowed_miss_shares.clip(min=1e-4)
            miss_prices = miss_prices * np.exp(step / 2 * relative_excess.clip(-1, 1))
            # A user demands its rate in the fairest allocation that costs the same in total. Raise
            # w for users that demand more than they won, and lower it for the others.
            spent = float(nrt_prices @ market.supply)
            demand = fairest_rates(self._fairness, self.loads, nrt_prices, spent)
            midpoints = ((demand + market.supply) / 2).clip(min=_TINY)
            excess_demand = (demand - market.supply) / midpoints
            nrt_prices = nrt_prices * np.exp(step * excess_demand.clip(-1, 1))
        return self._rescaled(paths, miss_prices, nrt_prices)

    def _rescaled(self, paths: list[Path], miss_prices: Floats, nrt_prices: Floats) -> Prices:
        """Find the NRT rates at the fitted prices, and convert the prices to bits."""
        has_load = self.loads > 0
        # While the RT targets are met, Σ w·rate is at most the mean surplus. That is therefore the
        # NRT users' budget.
        surpluses = [self._path_surplus(path, miss_prices, nrt_prices * has_load) for path in paths]
        budget = float(np.mean(surpluses))
        rates = fairest_rates(self._fairness, self.loads, nrt_prices, budget)
        wants_more = rates < self.loads
        if not wants_more.any():
            return self.if_all_is_carried()
        # At the optimum, w equals the objective's derivative v for every user that wants more.
        # Choose the scale at which that holds for the one of them that spends the most.
        _, weights = fair_throughput_of(self._fairness, self.loads, rates)
        spending = nrt_prices * rates
        top_spender = np.where(wants_more, spending, -np.inf).argmax()
        scale = weights[top_spender] / nrt_prices[top_spender]
        # A user whose whole load is carried must have w ≤ v. At a higher price its last bit would
        # cost more than it adds to the objective, so the user would demand less than its load.
        prices_if_satisfied = np.minimum(scale * nrt_prices * has_load, weights)
        return Prices(
            misses=scale * miss_prices,
            usual=scale * self._usual_prices(paths),
            nrt=np.where(wants_more, weights, prices_if_satisfied),
            weights=weights,
            rates=rates,
        )

    def for_targets(self) -> Prices:
        """Fit y with w = 0, for the test of whether the RT targets are feasible.

        The search raises y for the users that reach the smallest fraction of their targets, until
        all users reach about the same fraction.
        """
        must_receive = self.due > 0
        nrt_zeros = np.zeros(len(self.loads))
        miss_prices = self._displaced_bits * must_receive
        # This fit uses a quarter of the paths and half of the iterations of the main fit.
        paths = self._paths(_USUAL_N_PATHS // 4)
        for step in _STEPS[::2]:
            market = self._trade(paths, miss_prices, nrt_zeros, step)
            delivered_shares = 1 - market.miss_shares
            target_fractions = must_receive * delivered_shares / self.targets.clip(min=_TINY)
            # With these weights, the mean is Σ y·(packets delivered) / Σ y·(packets due).
            mean_fraction = np.average(target_fractions, weights=miss_prices * self.due)
            # A user that is 0.25 or more away from the mean takes a full step.
            lead = (target_fractions - mean_fraction) / 0.25
            miss_prices = miss_prices * np.exp(-step * lead.clip(-1, 1))
        return Prices(miss_prices, self._usual_prices(paths), nrt_zeros, nrt_zeros, nrt_zeros)

    def _path_surplus(self, path: Path, miss_prices: Floats, nrt_prices: Floats) -> float:
        """Return a path's surplus at the prices y and w, in bits per slot."""
        # Each slot's term of the upper bound on Σ w·(NRT bits carried) − Σ y·(RT packets missed).
        # `lowest` searches for the packet prices p that make that bound lowest.
        slot_bounds, _ = path.lowest(miss_prices, nrt_prices)
        allowed_misses = path.arrivals.packets[path.inner].mean(axis=0) * (1 - self.targets)
        return float(slot_bounds[path.inner].mean() + miss_prices @ allowed_misses)

    def surplus(self, prices: Prices, of_round: Round, number: int) -> float:
        """Draw path `number` of a round, and return its `_path_surplus` with a reduced variance."""
        path = self._sampler.path(of_round, number, prices.usual)
        # If a path has more RT sessions than average, its surplus is lower by about the cost of the
        # extra bits. That cost has a mean of 0, so adding it back (a control variate) reduces the
        # variance without a bias.
        extra_bits = path.arrivals.bits[path.inner].mean(axis=0) - self._mean_rt_bits
        cost_by_user = prices.usual * extra_bits
        cost_of_extra_bits = cost_by_user @ self._has_sessions  # sums over the users with sessions
        return self._path_surplus(path, prices.misses, prices.nrt) + float(cost_of_extra_bits)
