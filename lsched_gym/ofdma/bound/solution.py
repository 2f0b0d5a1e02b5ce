"""A carrier's bound: prices from some sample paths, their value on fresh ones, and an
agent's losses."""

import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core import optimum
from ...core.model import Bound, Play, mean_over_slots
from ...core.optimum import Optimum
from ...numerics import Floats
from ...numerics.fairness import fair_throughput_of
from ...numerics.threads import MIN_THREAD_WORK, over_rows
from ...support.progress import progress_bar
from ...support.statistics import half_width
from ..scenario.cautions import cautions
from ..scenario.constants import sizes_of
from ..scenario.fields import OFDMAScenario
from ..step.records import outcome_of, slot_of
from .pricing import Prices, Pricing, path_slots
from .relaxation import Arrivals, Path, Relaxation

_PRECISION = 0.003  # the half-width that is aimed at, as a share of the figure
_PATHS_AT_ONCE = 16
_MAX_ENTRIES = 2.5e8  # of the capacities of all fresh paths
_FEW_SUBBANDS = 4  # a packet that needs fewer gains much from foresight
_DEAD = 1e-4  # of the best NRT user's rate


@dataclass(frozen=True)
class PathBound(Bound):
    scenario: OFDMAScenario
    prices: Prices

    def losses(self, plays: Iterable[Play]) -> dict[str, Floats]:
        relaxation = Relaxation(self.scenario)
        return mean_over_slots(
            self._of_runs(relaxation, each) for each in self._stretches(relaxation, plays)
        )

    def _stretches(self, relaxation: Relaxation, plays: Iterable[Play]) -> Iterator[list[Any]]:
        """What the losses need, as (slots, runs, …). Stretches overlap by their margins."""
        sizes, held, n_new = sizes_of(self.scenario), list[list[Any]](), 0
        is_rt, overlap = self.scenario.is_rt(), 2 * relaxation.margin
        for play in plays:
            slots, outcomes = slot_of(sizes, play.states[:-1]), outcome_of(sizes, play.outcomes)
            arrivals = np.stack([slots.new_packets, slots.new_bits, slots.largest_bits], 2)[
                ..., is_rt
            ]
            bits = np.stack([outcomes.capacity, outcomes.padding, outcomes.delivered_bits], 2)
            clock, snrs = slots.clock[..., 0].astype(np.int64), slots.snrs.astype(np.float32)
            held.append(
                [clock, snrs, arrivals, bits[..., relaxation.order], outcomes.rt_missed.copy()]
            )
            n_new += len(clock)
            if n_new >= path_slots(relaxation, clock.shape[1]):
                yield (joined := list(map(np.concatenate, zip(*held, strict=True))))
                held, n_new = [[each[len(each) - overlap :] for each in joined]], 0
        if n_new:
            yield list(map(np.concatenate, zip(*held, strict=True)))

    def _of_runs(self, relaxation: Relaxation, stretch: list[Any]) -> dict[str, Floats]:
        n_runs = stretch[0].shape[1]

        def of_some(runs: slice) -> list[Floats]:
            return [
                self._of_run(relaxation, *(each[:, run] for each in stretch))
                for run in range(n_runs)[runs]
            ]

        by_run = [each for some in over_rows(of_some, n_runs, MIN_THREAD_WORK) for each in some]
        losses = np.stack(by_run, axis=2) / self.scenario.bits_for_mbps
        return dict(zip(("choices", "empty_buffers", "link"), losses, strict=True))

    def _of_run(
        self,
        relaxation: Relaxation,
        clock: Any,
        snrs: Any,
        arrivals: Floats,
        bits: Floats,
        missed: Floats,
    ) -> Floats:
        capacities = relaxation.capacities(
            snrs.reshape(len(clock), self.scenario.n_users, -1), clock
        )
        path = Path(
            relaxation, capacities, Arrivals(*arrivals.swapaxes(0, 1).copy()), self.prices.usual
        )
        values, swept = path.lowest(self.prices.misses, self.prices.nrt)
        (capacity, padding, delivered), n_rt = bits.swapaxes(0, 1), relaxation.n_rt
        prices, alive = np.empty(delivered.shape), np.full(delivered.shape, np.inf)
        prices[:, :n_rt], prices[:, n_rt:], alive[:, :n_rt] = (
            swept.rt_prices,
            self.prices.nrt,
            path.alive,
        )
        usable, filled = np.minimum(capacity, alive), (capacity - padding).clip(0, alive)
        empty, link = (
            (prices * (usable - filled)).sum(axis=1),
            (prices * (filled - delivered)).sum(axis=1),
        )
        earned = delivered[:, n_rt:] @ self.prices.nrt - missed @ self.prices.misses
        return np.array([values - earned - empty - link, empty, link])[:, path.inner]


def _estimate(
    pricing: Pricing, prices: Prices, offset: float, is_safe: bool, only_sign: bool = False
) -> tuple[float, float]:
    """The mean of `offset` + the surplus over fresh paths, and the half-width of its
    95% interval."""
    most = max(int(_MAX_ENTRIES / (pricing.n_slots * pricing.relaxation.entries)), _PATHS_AT_ONCE)
    most, values = _PATHS_AT_ONCE * (4 if only_sign else most // _PATHS_AT_ONCE), list[float]()

    def of_some(rows: slice) -> list[float]:
        return [
            offset + pricing.surplus(prices, len(values) + k) for k in range(_PATHS_AT_ONCE)[rows]
        ]

    with progress_bar("Measuring the bound", most) as show:
        while len(values) < most:
            answers = over_rows(of_some, _PATHS_AT_ONCE, MIN_THREAD_WORK * is_safe)
            values += [each for some in answers for each in some]
            mean, margin = float(np.mean(values)), half_width(values) or 0.0
            if margin <= (0.5 if only_sign or mean < 0 else _PRECISION) * abs(mean):
                break
            show(len(values))
    return mean, margin


def _infeasible(scenario: OFDMAScenario, share: float, due: Floats) -> Optimum:
    binding = np.flatnonzero(due > 0.02 * due.max()).tolist()
    who = f" The limit is set by RT users {binding}." if len(binding) < min(len(due), 11) else ""
    mbps = scenario.traffic_rates()[1][scenario.is_rt()].sum() / scenario.n_cells
    if mbps > scenario.peak_mbps():
        who += (
            f" A cell's RT users offer {mbps:.4g} Mbit/s, and the carrier peaks at "
            f"{scenario.peak_mbps():.4g}."
        )
    gain = "power_dbm" if scenario.has_drops() else "mean_snr_db"
    reason = (
        "The scenario is infeasible: no policy gives every RT user more than "
        f"{math.floor(1000 * max(share, 0)) / 10:g}% of its delivery target.{who} Lower "
        f"delivery_target, "
        f"n_rt or the rate of rt_traffic, or raise n_prbs, deadline_ms or {gain}."
    )
    return Optimum(feasible=False, reason=reason)


def _notes(scenario: OFDMAScenario) -> tuple[str, ...]:
    """Why the bound is loose."""
    notes, bits = [], scenario.packet_bits()[scenario.is_rt()]
    if scenario.report_delay or scenario.report_period > 1:
        notes.append("It lets the scheduler have fresh reports in place of late ones.")
    if scenario.mcs is not None:
        notes.append("It allows any rate up to the highest of the MCS table.")
    if (
        (bits > 0)
        & (bits < _FEW_SUBBANDS * scenario.subband_elements * scenario.highest_efficiency())
    ).any():
        notes.append("It lets each packet know its future channel, which helps small ones most.")
    return tuple(notes)


def _least_bound(scenario: OFDMAScenario) -> tuple[Optimum, Prices]:
    pricing, problem, is_safe = Pricing(scenario), scenario.problem(), not scenario.own_parts()
    loads, unit, due = (
        pricing.loads,
        scenario.bits_for_mbps,
        problem.delivery_targets * problem.rt_rates,
    )
    of_all, weights = fair_throughput_of(scenario.fairness, loads, loads)
    prices = Prices(0 * due, 0 * due, 0 * loads, weights, loads)  # if all NRT traffic is carried
    if due.any():
        hardest = pricing.for_targets()
        surplus, margin = _estimate(pricing, hardest, 0, is_safe, only_sign=True)
        if surplus + 1.5 * margin < 0:
            return _infeasible(
                scenario, 1 + surplus / float(hardest.misses @ due), hardest.misses * due
            ), prices
    value, margin = float(of_all), 0.0
    if loads.any():
        fitted = pricing.for_throughput()
        dead = np.flatnonzero(
            (loads > 0) & (fitted.rates < _DEAD * np.minimum(loads, fitted.rates.max()))
        ).tolist()
        if dead and scenario.fairness >= 1:
            reason = (
                f"The fair throughput is next to 0 whatever a policy does: NRT users "
                f"{dead} get almost "
                "nothing. Raise their SNR, or lower fairness or the RT load."
            )
            return Optimum(feasible=False, reason=reason), prices
        bound, spread = _estimate(
            pricing, fitted, float(loads @ (fitted.weights - fitted.nrt)), is_safe
        )
        if bound < value:
            value, margin, prices = max(bound, 0.0), spread, fitted
    found = Optimum(
        feasible=True,
        throughput=value / unit,
        throughput_ci95=margin / unit,
        prices=optimum.Prices(tuple((prices.misses / unit).tolist()), tuple(prices.nrt.tolist())),
        nrt_throughputs=tuple((_reaching(prices, loads, value) / unit).tolist()),
        nrt_weights=tuple(prices.weights.tolist()),
    )
    return found, prices


def _reaching(prices: Prices, loads: Floats, value: float) -> Floats:
    """The fitted NRT rates, scaled so that they are worth what the fresh paths gave."""
    gets_all = prices.nrt < prices.weights
    rest, shared = (
        value - prices.weights @ (loads * gets_all),
        prices.weights @ (prices.rates * ~gets_all),
    )
    return np.where(gets_all, loads, prices.rates * (rest / shared if shared > 0 else 1)).clip(
        0, loads
    )


def solve(scenario: OFDMAScenario) -> PathBound:
    for caution in cautions(scenario):
        warnings.warn(caution, stacklevel=6)
    (found, prices), notes = _least_bound(scenario), _notes(scenario)
    found = replace(
        found, kind="loose" if notes else "bound", notes=notes, fairness=scenario.fairness
    )
    return PathBound(found, scenario, prices)
