"""Fitting the prices y and w on some sample paths. Any prices give a bound; these
give a low one."""

from typing import NamedTuple

import numpy as np

from ...numerics import Floats
from ...numerics.fairness import fair_throughput_of
from ..scenario.fields import OFDMAScenario
from ..scenario.sample_paths import SamplePath, Sources
from .relaxation import Arrivals, Path, Relaxation

_PATH_SLOTS, _FITTED_PATHS = 2048, 16
_PATH_ENTRIES, _FITTED_ENTRIES = 2**24, 2**26  # of capacities, which take four bytes each
_STEPS = np.geomspace(0.5, 0.002, 120)
_SEED = 0xB0D


class Prices(NamedTuple):
    """In bits of the objective."""

    misses: Floats  # y, for a packet of each RT user
    usual: Floats  # for a bit of its packets, from which a path's own search starts
    nrt: Floats  # w, for a bit
    weights: Floats  # v, the objective's slopes at the rates below
    rates: Floats  # bits a slot


def path_slots(relaxation: Relaxation, n_runs: int = 1) -> int:
    """The length of a path, with its margins. The slots of `n_runs` must fit the memory."""
    fitting = _PATH_ENTRIES // max(
        relaxation.entries, n_runs * relaxation.entries >> relaxation.n_cells
    )
    return max(min(_PATH_SLOTS, fitting), 2 * relaxation.margin, 16) + 2 * relaxation.margin


class Pricing:
    def __init__(self, scenario: OFDMAScenario) -> None:
        self.relaxation, self._sources, problem = (
            Relaxation(scenario),
            Sources(scenario),
            scenario.problem(),
        )
        self._is_rt, self._fairness = scenario.is_rt(), scenario.fairness
        self.targets, self._packets = problem.delivery_targets, problem.rt_rates
        self.loads = problem.nrt_loads * scenario.bits_for_mbps
        self._is_full = np.isinf(scenario.traffic_rates()[1][~self._is_rt])
        self._worths = scenario.packet_worths()[self._is_rt] * scenario.bits_for_mbps
        self._bits = scenario.packet_bits()[self._is_rt].clip(min=1)
        self.n_slots = path_slots(self.relaxation)
        self._n_paths = min(
            max(_FITTED_ENTRIES // (self.n_slots * self.relaxation.entries), 2), _FITTED_PATHS
        )

    def path(self, seed: tuple[int, int], first_prices: Floats) -> Path:
        """The start of an episode of its own."""
        drawn = SamplePath(self._sources, np.random.default_rng([_SEED, *seed])).draw(self.n_slots)
        slots, users, bits = drawn.packets.T
        places, tables = (
            (slots.astype(np.int64), users.astype(np.int64)),
            np.zeros((3, *drawn.snrs.shape[:2])),
        )
        np.add.at(tables[0], places, 1)
        np.add.at(tables[1], places, bits)
        np.maximum.at(tables[2], places, bits)
        capacities = self.relaxation.capacities(drawn.snrs, np.arange(self.n_slots))
        return Path(self.relaxation, capacities, Arrivals(*tables[..., self._is_rt]), first_prices)

    def _round(
        self, paths: list[Path], misses: Floats, nrt: Floats, step: float
    ) -> tuple[Floats, Floats]:
        """Each RT user's share of packets that are given up, and each NRT user's bits a slot."""
        given_up = packets = supply = np.zeros(())
        for path in paths:
            _, swept = path.sweep(misses, nrt)
            given_up = given_up + path.move_prices(swept, misses, step)
            packets = packets + path.arrivals.packets[path.inner].sum(axis=0)
            supply = supply + swept.nrt_supply[path.inner].mean(axis=0)
        return given_up / packets.clip(min=1), supply / len(paths)

    def _usual(self, paths: list[Path], otherwise: Floats) -> Floats:
        logs, counts = np.sum([path.usual_log_prices() for path in paths], axis=0)
        return np.where(counts > 0, np.exp(logs / counts.clip(min=1)), otherwise)

    def for_throughput(self) -> Prices:
        first, has_load = self._worths / self._bits, self.loads > 0
        paths = [self.path((0, seed), first) for seed in range(self._n_paths)]
        misses, allowed = (
            2 * self._worths * (self.targets * self._packets > 0),
            (1 - self.targets).clip(min=1e-4),
        )
        rates, shares = (
            np.minimum(self.loads, self.loads.max() / (4 * len(self.loads))),
            1.0 * has_load,
        )
        for step in _STEPS:
            weights = fair_throughput_of(self._fairness, self.loads, rates)[1]
            given_up, supply = self._round(paths, misses, shares * weights, step)
            misses = misses * np.exp(
                step / 2 * ((given_up - (1 - self.targets)) / allowed).clip(-1, 1)
            )
            # A user whose traffic can all be carried needs a price w below its weight v.
            excess = (supply / self.loads.clip(min=1e-300) - 1).clip(-1, 1)
            shares = np.where(self._is_full, 1, shares * np.exp(-step * excess)).clip(max=1)
            wanted = np.where(shares < 1, self.loads, np.minimum(supply, self.loads))
            errors = np.log((wanted / rates.clip(min=1e-300)).clip(min=1e-300)).clip(-1, 1)
            rates = rates * np.exp(min(step / max(self._fairness, 1e-3), 1) * errors)
        weights = fair_throughput_of(self._fairness, self.loads, rates)[1]
        return Prices(misses, self._usual(paths, first), shares * weights, weights, rates)

    def for_targets(self) -> Prices:
        """With w = 0, the prices that show the least share of the targets that can be met."""
        is_due, nothing = self.targets * self._packets > 0, np.zeros(len(self.loads))
        misses, first = self._worths * is_due, self._worths / self._bits
        paths = [self.path((0, seed), first) for seed in range(max(self._n_paths // 4, 2))]
        for path in paths:
            path.freeze_nrt_prices(nothing)
        for step in _STEPS[::2]:
            given_up, _ = self._round(
                paths, misses, np.zeros(self.relaxation.n_cells * bool(len(nothing))), step
            )
            shares = (1 - given_up) / self.targets.clip(min=1e-300)
            due = misses * self.targets * self._packets
            misses = misses * np.exp(
                -step * (4 * (shares * is_due - due @ (shares * is_due) / due.sum())).clip(-1, 1)
            )
        return Prices(misses, self._usual(paths, first), nothing, nothing, nothing)

    def surplus(self, prices: Prices, seed: int) -> float:
        """On a fresh path, in bits a slot: Σ w·carried + Σ y·(served − due) is never above this."""
        path = self.path((1, seed), prices.usual)
        values, _ = path.lowest(prices.misses, prices.nrt)
        allowed = path.arrivals.packets[path.inner].mean(axis=0) * (1 - self.targets)
        return float(values[path.inner].mean() + prices.misses @ allowed)
