"""Fitting the prices y and w on some paths. Any prices give a bound; these give a low one."""

from typing import NamedTuple

import numpy as np

from ...numerics import Floats
from ...numerics.fairness import fair_throughput_of
from .relaxation import Path
from .sampling import Round, Sampler

_FITTING = 0  # the purpose of these paths
_FITTED_PATHS = 16
_FITTED_ENTRIES = 2**26  # of the capacities that are held at once, unless two paths have more
_COVERING_ENTRIES = 2**22  # up to which further paths are fitted, to cover a trace
_STEPS = np.geomspace(0.5, 0.002, 120)  # of the log-prices
_LEAST_FAIRNESS = 1e-3  # stands in for 0, so that demand follows the prices without a jump
_TINY = 1e-300


class Prices(NamedTuple):
    """In bits of the objective."""

    misses: Floats  # y, for a packet of each RT user
    usual: Floats  # for a bit of its packets, from which a path's own search starts
    nrt: Floats  # w, for a bit
    weights: Floats  # v, the objective's slopes at the rates below
    rates: Floats  # bits a slot


class _Market(NamedTuple):
    """What all fitted paths give at some prices."""

    given_up: Floats  # each RT user's share of packets
    supply: Floats  # each NRT user's bits a slot


def fairest_rates(fairness: float, loads: Floats, prices: Floats, budget: float) -> Floats:
    """The rates with the most fair throughput that cost no more than a budget.

    They are min(load, (λ/price)^(1/α)), and λ is found by bisection. Prices must be above 0.
    """
    if prices @ loads <= budget:
        return loads
    log_shape = -np.log(prices) / max(fairness, _LEAST_FAIRNESS)
    log_loads = np.log(loads.clip(min=_TINY))
    low = np.log(_TINY) - log_shape.max()
    high = (log_loads - log_shape).max()
    for _ in range(64):
        level = (low + high) / 2
        rates = np.exp(np.minimum(log_shape + level, log_loads))
        if prices @ rates > budget:
            high = level
        else:
            low = level
    return np.where(log_shape + low >= log_loads, loads, rates)


class Pricing:
    """Fits a scenario's prices, and finds their surplus on fresh paths."""

    def __init__(self, sampler: Sampler) -> None:
        scenario = sampler.scenario
        problem = scenario.problem()
        is_rt = scenario.is_rt()
        self._sampler = sampler
        self._fairness = scenario.fairness
        self.targets = problem.delivery_targets
        self.due = problem.delivery_targets * problem.rt_rates  # packets a slot
        self.loads = problem.nrt_loads * scenario.bits_for_mbps
        self._worths = scenario.packet_worths()[is_rt] * scenario.bits_for_mbps
        self._first_prices = self._worths / scenario.packet_bits()[is_rt].clip(min=1)

    def _paths(self, n_wanted: int) -> list[Path]:
        n_paths = max(min(n_wanted, _FITTED_ENTRIES // self._sampler.path_entries), 2)
        fitting = Round(_FITTING, 0, n_paths)
        return [
            self._sampler.path(fitting, number, self._first_prices) for number in range(n_paths)
        ]

    def _trade(self, paths: list[Path], misses: Floats, nrt: Floats, step: float) -> _Market:
        """Hold each path's auction, and then move its packets' prices by one step."""
        given_up = np.zeros(len(misses))
        packets = np.zeros(len(misses))
        supply = np.zeros(len(nrt))
        for path in paths:
            _, auction = path.auction(misses, nrt)
            given_up += path.move_prices(auction, misses, step)
            packets += path.arrivals.packets[path.inner].sum(axis=0)
            supply += auction.nrt_supply[path.inner].mean(axis=0)
        return _Market(given_up / packets.clip(min=1), supply / len(paths))

    def _usual_prices(self, paths: list[Path]) -> Floats:
        """For each RT user, the geometric mean of its packets' prices for a bit."""
        logs, counts = np.sum([path.usual_log_prices() for path in paths], axis=0)
        means: Floats = np.exp(logs / counts.clip(min=1))
        return np.where(counts > 0, means, self._first_prices)

    def if_all_is_carried(self) -> Prices:
        """No price at all, which bounds the objective by that of the NRT users' loads."""
        _, weights = fair_throughput_of(self._fairness, self.loads, self.loads)
        rt_zeros = np.zeros(len(self.due))
        return Prices(rt_zeros, rt_zeros, np.zeros(len(self.loads)), weights, self.loads)

    def for_throughput(self) -> Prices:
        """The prices at which the NRT users demand what they win, and RT users miss what they may.

        Only the prices' ratios matter in the search, so it reaches any fairness and any loads.
        """
        affordable = _COVERING_ENTRIES // self._sampler.path_entries
        n_covering = min(self._sampler.paths_in_a_round, affordable)
        paths = self._paths(max(_FITTED_PATHS, n_covering))
        has_load = self.loads > 0
        allowed = (1 - self.targets).clip(min=1e-4)
        misses = 2 * self._worths * (self.due > 0)
        nrt = np.ones(len(self.loads))
        for step in _STEPS:
            market = self._trade(paths, misses, nrt * has_load, step)
            excess_misses = (market.given_up - (1 - self.targets)) / allowed
            misses = misses * np.exp(step / 2 * excess_misses.clip(-1, 1))
            spent = float(nrt @ market.supply)
            demand = fairest_rates(self._fairness, self.loads, nrt, spent)
            middle = ((demand + market.supply) / 2).clip(min=_TINY)
            nrt = nrt * np.exp(step * ((demand - market.supply) / middle).clip(-1, 1))

        budget = np.mean([self._surplus(path, misses, nrt * has_load) for path in paths])
        rates = fairest_rates(self._fairness, self.loads, nrt, float(budget))
        wants_more = rates < self.loads
        if not wants_more.any():
            return self.if_all_is_carried()
        # A user that wants more pays its weight, which sets the unit of all prices.
        _, weights = fair_throughput_of(self._fairness, self.loads, rates)
        largest = np.where(wants_more, nrt * rates, -1).argmax()
        unit = weights[largest] / nrt[largest]
        nrt = np.where(wants_more, weights, np.minimum(unit * nrt * has_load, weights))
        return Prices(unit * misses, unit * self._usual_prices(paths), nrt, weights, rates)

    def for_targets(self) -> Prices:
        """With w = 0, the prices that show the least share of the targets that can be met."""
        is_due = self.due > 0
        nrt_zeros = np.zeros(len(self.loads))
        misses = self._worths * is_due
        paths = self._paths(_FITTED_PATHS // 4)
        for step in _STEPS[::2]:
            market = self._trade(paths, misses, nrt_zeros, step)
            shares = is_due * (1 - market.given_up) / self.targets.clip(min=_TINY)
            mean_share = np.average(shares, weights=misses * self.due)
            misses = misses * np.exp(-step * (4 * (shares - mean_share)).clip(-1, 1))
        return Prices(misses, self._usual_prices(paths), nrt_zeros, nrt_zeros, nrt_zeros)

    def _surplus(self, path: Path, misses: Floats, nrt: Floats) -> float:
        values, _ = path.lowest(misses, nrt)
        allowed = path.arrivals.packets[path.inner].mean(axis=0) * (1 - self.targets)
        return float(values[path.inner].mean() + misses @ allowed)

    def surplus(self, prices: Prices, of_round: Round, number: int) -> float:
        """On a fresh path, in bits a slot: Σ w·carried + Σ y·(served − due) is never above this."""
        path = self._sampler.path(of_round, number, prices.usual)
        return self._surplus(path, prices.misses, prices.nrt)
