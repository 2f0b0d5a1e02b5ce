"""The optimum: prices from one sample, and the bound that they give on fresh ones."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..channels.laws import is_memoryless
from ..model.numerics.threads import MIN_THREAD_WORK, over_rows, thread_limit
from ..model.records import Floats, Slots
from ..result import CEILINGS
from ..scenario.fields import (
    Scenario,
    as_scenario,
    channel_of,
    longest_deadline,
    nrt_load,
    own_parts,
    per_user,
)
from ..scenario.plausibility import snr_warning
from ..support.display import Rows, Tabular, brief, with_margin
from ..support.intervals import half_width
from ..support.progress import progress_bar
from .bound import Kind, Relaxation, attainable_share, shares_that_fit, throughput_bound
from .exact import SlotBySlot
from .hindsight import Hindsight
from .pricing import Pricing
from .sampling import check_own_traffic, has_seeded_phases, sample_size
from .stopping import Stopping

_PRECISION = 4e-4  # the half-width that is aimed at, as a share of the figure
_ROUNDING = 1e-9
_MIN_SAMPLES = 12
_MAX_WORK = 1.2e8  # user-slots


@dataclass(frozen=True)
class Prices:
    """What one more unit of each requirement costs, in NRT packets a slot."""

    rt: tuple[float, ...]
    """y: a packet delivered to each RT user."""
    nrt: tuple[float, ...]
    """w: a packet carried for each NRT user; 1 if its traffic cannot all be carried."""
    power: float
    """x: a unit of mean power."""


@dataclass(frozen=True, kw_only=True)
class Optimum(Tabular):
    """The most that any policy can deliver. An infeasible scenario has only a `reason`."""

    feasible: bool
    throughput: float | None = None
    """NRT packets a slot."""
    throughput_ci95: float | None = None
    """The half-width of its 95% interval."""
    prices: Prices | None = None
    reason: str | None = None
    """Why no policy meets the constraints, and what to relax."""
    kind: Kind = "exact"
    """`"exact"` if some policy can reach the figure. Otherwise it is only a bound, and `feasible`
    means only "not proved infeasible": `"bound"`, or the looser `"hindsight"` for a channel that
    may have memory."""
    notes: tuple[str, ...] = ()
    """Why the bound is loose, if it is."""

    def _rows(self) -> Rows:
        if self.throughput is None or self.prices is None:
            return [("infeasible", str(self.reason))]
        figure = with_margin(self.throughput, self.throughput_ci95, ".4f")
        prices = {"RT price y": self.prices.rt, "NRT price w": self.prices.nrt}
        return [
            (CEILINGS[self.kind], f"{figure} NRT packets a slot"),
            *((name, brief(each)) for name, each in prices.items() if each),
            ("power price x", brief(self.prices.power)),
            *(("note", note) for note in self.notes),
        ]


class Solution(NamedTuple):
    optimum: Optimum
    relaxation: Relaxation  # as it was when the bound was measured


def optimum(scenario: Any = None) -> Optimum:
    """Find the highest NRT throughput that meets a scenario's delivery targets and power budget.

    It bounds every policy at any `queue_threshold`. If `kind` is `"exact"`, a policy can reach it
    as that grows. The answer is the same every time, and is computed once in a process.

    Args:
        scenario: A `Scenario`, a preset's name, a file or an environment. None is the default.

    Returns:
        The throughput and its prices, or the reason why the scenario is infeasible.

    Raises:
        ValueError: If the scenario is not valid, or its own traffic does not keep its rates.
    """
    return solution(as_scenario(scenario)).optimum


_solutions: dict[Scenario, Solution] = {}


def solution(scenario: Scenario) -> Solution:
    key = scenario.replace(queue_threshold=1)
    if key not in _solutions:
        _solutions[key] = _solve(key)
    return _solutions[key]


def remember_solution(scenario: Scenario, found: Solution) -> None:
    """Store a solution that another process has found, so that it is not computed again."""
    _solutions[scenario.replace(queue_threshold=1)] = found


def _relaxation_for(scenario: Scenario) -> Relaxation:
    if longest_deadline(scenario) == 1:
        # The stopping bound needs only the arrival rates, so it holds whatever the phases are.
        return Stopping(scenario) if has_seeded_phases(scenario) else SlotBySlot(scenario)
    return Stopping(scenario) if is_memoryless(channel_of(scenario)) else Hindsight(scenario)


def _notes(relaxation: Relaxation) -> tuple[str, ...]:
    notes = []
    if isinstance(relaxation, Hindsight):
        notes.append("It lets each packet know its future channel.")
    if has_seeded_phases(relaxation.scenario):
        notes.append("It holds for any phases of the periodic traffic, which each seed draws anew.")
    return tuple(notes)


def _solve(scenario: Scenario) -> Solution:
    check_own_traffic(scenario)
    relaxation = _relaxation_for(scenario)
    found = replace(_least_bound(relaxation), kind=relaxation.kind, notes=_notes(relaxation))
    if caution := snr_warning(scenario):
        if found.feasible:
            warnings.warn(caution, stacklevel=4)
        else:
            found = replace(found, reason=f"The scenario is infeasible. {caution}")
    if found.prices and not any(found.prices.nrt):
        relaxation = _relaxation_for(scenario)  # nothing that was fitted holds at prices of 0
    return Solution(found, relaxation)


def _least_bound(relaxation: Relaxation) -> Optimum:
    scenario, balance_at = relaxation.scenario, relaxation.balance_at
    n_rt, arriving = scenario.n_rt, math.fsum(nrt_load(scenario))
    pricing, n_prices = Pricing(relaxation), n_rt + scenario.n_nrt + 1
    prices = pricing.for_throughput() if arriving > 0 else None
    if prices is None and _has_targets(scenario):
        hardest, balance = pricing.for_targets()
        share, margin = _estimate(
            relaxation, lambda slots: attainable_share(hardest, balance_at(hardest, slots))
        )
        if share + 2 * margin < 1 - _ROUNDING:
            return _infeasible(scenario, share, hardest)
        if arriving > 0:  # on the very edge: any prices give a bound, and these a close one
            prices = pricing.for_throughput(0.999 * min(attainable_share(hardest, balance), 1))
    if (user := pricing.weakest_user()) is not None:
        share, margin = _estimate(relaxation, lambda slots: shares_that_fit(slots, scenario)[user])
        if share + 2 * margin < 1 - _ROUNDING:
            return _infeasible(scenario, share, np.where(np.arange(n_prices) == user, 1.0, 0.0))

    if prices is not None:
        bound, margin = _estimate(
            relaxation, lambda slots: throughput_bound(prices, balance_at(prices, slots), n_rt)[0]
        )
        if bound < arriving:
            return _feasible(max(bound, 0.0), margin, prices, n_rt)
    return _feasible(arriving, 0.0, np.zeros(n_prices), n_rt)


def _has_targets(scenario: Scenario) -> bool:
    return bool(per_user(scenario, "delivery_target") @ per_user(scenario, "rt_arrival_rate"))


def _feasible(throughput: float, margin: float, prices: Floats, n_rt: int) -> Optimum:
    *users, power = prices.tolist()
    named = Prices(tuple(users[:n_rt]), tuple(users[n_rt:]), power)
    return Optimum(feasible=True, throughput=throughput, throughput_ci95=margin, prices=named)


def _estimate(relaxation: Relaxation, figure: Callable[[Slots], float]) -> tuple[float, float]:
    """A figure's mean over fresh samples, and the half-width of its 95% interval."""
    scenario = relaxation.scenario
    n_slots = sample_size(scenario, 2**15)
    most = min(int(_MAX_WORK / n_slots / (scenario.n_rt + scenario.n_nrt)), 256)
    precision = _PRECISION
    if relaxation.kind != "exact":  # each sample takes longer
        most, precision = max(most // 4, _MIN_SAMPLES), 2 * _PRECISION
    values: list[float] = []
    with progress_bar("Measuring the optimum", most) as show:
        for seed, value in enumerate(_figures(relaxation, figure, n_slots, most), 1):
            if not math.isfinite(value):
                return value, 0.0
            values.append(value)
            mean, margin = float(np.mean(values)), half_width(values) or 0.0
            if seed >= _MIN_SAMPLES and margin <= precision * abs(mean):
                break
            show(seed)
    return mean, margin


def _figures(
    relaxation: Relaxation, figure: Callable[[Slots], float], n_slots: int, most: int
) -> Iterator[float]:
    """The figure on the samples of seeds 1, 2, …, several at a time if that is thread-safe."""
    is_safe = relaxation.kind == "exact" and not own_parts(relaxation.scenario)
    at_once = thread_limit() if is_safe else 1

    def of_seeds(seeds: range, rows: slice) -> list[float]:
        return [figure(relaxation.draw_slots(n_slots, seed)) for seed in seeds[rows]]

    for first in range(1, most + 1, at_once):
        seeds = range(first, min(first + at_once, most + 1))
        for share in over_rows(partial(of_seeds, seeds), len(seeds), MIN_THREAD_WORK):
            yield from share


def _infeasible(scenario: Scenario, share: float, prices: Floats) -> Optimum:
    rt = prices[: scenario.n_rt]
    weights = rt * per_user(scenario, "rt_arrival_rate")
    binding = np.flatnonzero(weights > 0.02 * weights.max()).tolist()
    who = f" The limit is set by RT users {binding}." if len(binding) < min(len(rt), 11) else ""
    power_helps = prices[-1] * scenario.avg_power > 1e-3 * rt.sum()
    reason = (
        "The scenario is infeasible: no policy gives every RT user more than "
        f"{math.floor(1000 * share) / 10:g}% of its delivery target.{who} Lower delivery_target, "
        "rt_arrival_rate, n_rt or packet_size, or raise slot_duration, deadline, mean_gain or "
        f"{'avg_power' if power_helps else 'max_power'}."
    )
    return Optimum(feasible=False, reason=reason)
