"""The optimum: prices from one sample, and the bound that they give on fresh ones."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...channels.laws import GaussMarkov, is_memoryless
from ...core.model import Bound, Play, mean_over_slots
from ...core.optimum import Optimum, Prices
from ...numerics import Floats
from ...numerics.threads import MIN_THREAD_WORK, over_rows, thread_limit
from ...support.progress import progress_bar
from ...support.statistics import half_width
from ...support.validation import as_plain
from ..scenario.cautions import cautions, remedy
from ..scenario.fields import Scenario
from ..step.records import SLOT_POWER, by_kind, outcomes_of, slots_of
from .fair_rates import FairRates
from .hindsight import Hindsight
from .penalised import Penalised
from .pricing import Minimum, Pricing
from .relaxation import (
    Balance,
    Calibration,
    Relaxation,
    SlotBySlot,
    attainable_share,
    shares_that_fit,
    throughput_bound,
)
from .sampling import check_own_traffic, has_known_laws, has_seeded_phases, may_be_tied
from .stopping import Stopping

_ROUNDING = 1e-9
_MIN_SAMPLES = 12
_MAX_WORK = 1.2e8  # user-slots
_DEAD_USERS = (
    "The fair throughput is 0 whatever a policy does: NRT users {} have traffic, but their "
    "channels carry nothing. Give them an nrt_arrival_rate of 0, which leaves them out of the "
    "objective."
)


@dataclass(frozen=True)
class DualBound(Bound):
    """The relaxation is this bound's own. It is fitted no more, and only read."""

    relaxation: Relaxation
    calibration: Calibration

    def score_margin(self, score: float) -> float:
        """The calibration carries the bound's sampling error into the losses of every run."""
        is_calibrated = isinstance(self.relaxation, Stopping)
        return super().score_margin(1 - score if is_calibrated else score)

    def losses(self, plays: Iterable[Play]) -> dict[str, Floats]:
        return mean_over_slots(map(self._slot_losses, plays))

    def _slot_losses(self, play: Play) -> dict[str, Floats]:
        cell, prices = self.relaxation.played_cell, np.concatenate(self.optimum.price_arrays())
        slots = slots_of(cell, np.concatenate(play.states[:-1]))
        outcomes = outcomes_of(cell, np.concatenate(play.outcomes))
        use = np.column_stack([outcomes.received, outcomes.totals[:, SLOT_POWER]])
        choices = np.zeros(len(use))
        if prices.any():  # in light traffic nothing has a price, and no choice loses
            played = self.relaxation.played_sample(slots)
            choices = self.relaxation.choice_losses(prices, self.calibration, played, use)
        unused = by_kind(use, cell.n_rt).nrt - outcomes.nrt_delivered
        losses = {"choices": choices, "empty_buffers": unused @ by_kind(prices, cell.n_rt).nrt}
        return {name: each.reshape(play.outcomes.shape[:2]) for name, each in losses.items()}


def _relaxation_for(scenario: Scenario) -> Relaxation:
    law, is_own_link = scenario.part("channel"), "link" in scenario.own_parts()
    if scenario.longest_deadline() == 1:
        if (scenario.link_tables() is None or is_own_link) and not has_seeded_phases(scenario):
            return SlotBySlot(scenario)
        # The stopping bound needs only the arrival rates, so it holds whatever the phases are.
        return Hindsight(scenario) if may_be_tied(scenario) else Stopping(scenario)
    if is_own_link:
        return Hindsight(scenario)
    if is_memoryless(law):
        return Stopping(scenario)
    return Penalised(scenario) if type(law) is GaussMarkov else Hindsight(scenario)


def _notes(relaxation: Relaxation) -> tuple[str, ...]:
    notes = []
    if isinstance(relaxation, Hindsight) and relaxation.scenario.longest_deadline() > 1:
        notes.append("It lets each packet know its future channel.")
    if "link" in relaxation.scenario.own_parts():
        notes.append("It lets the scheduler know what your link can decode.")
    elif relaxation.is_loose:
        notes.append("It lets the scheduler have fresh reports in place of late ones.")
    if has_seeded_phases(relaxation.scenario):
        phases = "any phases" if has_known_laws(relaxation.scenario) else "the mean over the phases"
        notes.append(f"It holds for {phases} of the periodic traffic, which each seed draws anew.")
    if relaxation.is_tied and relaxation.kind != "exact":
        notes.append("Arrivals and gains may be tied here, so it samples both on one clock.")
    return tuple(notes)


def solve(scenario: Scenario) -> DualBound:
    check_own_traffic(scenario)
    relaxation = _relaxation_for(scenario)
    balances: list[Balance] = []
    found = _least_bound(relaxation, balances)
    found = replace(
        found, kind=relaxation.kind, notes=_notes(relaxation), fairness=scenario.fairness
    )
    for caution in cautions(scenario):
        warnings.warn(caution, stacklevel=6)
    measured = zip(*(each.calibration for each in balances), strict=True)
    return DualBound(found, relaxation, Calibration(*(np.mean(each, axis=0) for each in measured)))


def _least_bound(relaxation: Relaxation, balances: list[Balance]) -> Optimum:
    """Adds each balance that it finds at the optimum's prices to `balances`."""
    scenario, measure, pricing = relaxation.scenario, relaxation.measure, Pricing(relaxation)
    load, n_prices = scenario.nrt_loads(), scenario.n_users + 1
    if scenario.fairness and (dead := pricing.dead_users()):
        if scenario.fairness >= 1:
            return Optimum(feasible=False, reason=_DEAD_USERS.format(dead))
        warnings.warn(f"The channels of NRT users {dead} carry nothing.", stacklevel=7)
    least = pricing.for_throughput() if load.any() else None
    if least is None and _has_targets(scenario):
        hardest, balance = pricing.for_targets()
        share, margin = _estimate(
            relaxation, lambda *sample: attainable_share(hardest, measure(hardest, *sample))
        )
        if share + 2 * margin < 1 - _ROUNDING:
            return _infeasible(scenario, share, hardest, pricing.weakest_user())
        if load.any():  # on the very edge: any prices give a bound, and these a close one
            least = pricing.for_throughput(0.999 * min(attainable_share(hardest, balance), 1))
    if (user := pricing.weakest_user()) is not None:
        share, margin = _estimate(
            relaxation, lambda *sample: shares_that_fit(relaxation, relaxation.draw(*sample))[user]
        )
        if share + 2 * margin < 1 - _ROUNDING:
            return _infeasible(
                scenario, share, np.where(np.arange(n_prices) == user, 1.0, 0.0), user
            )

    of_all, weights = FairRates(scenario).worth(load)
    if least is not None:
        balances += least.balances

        def bound_on(n_slots: int, seed: int) -> float:
            balances.append(balance := measure(least.prices, n_slots, seed))
            return throughput_bound(least.prices, balance, least.weights)[0]

        bound, margin = _estimate(relaxation, bound_on)
        if bound < of_all * (1 - _ROUNDING):
            return _feasible(scenario, max(bound, 0.0), margin, least)
    of_all = of_all if scenario.fairness else math.fsum(load)
    return _feasible(scenario, of_all, 0.0, Minimum(np.zeros(n_prices), weights, load))


def _has_targets(scenario: Scenario) -> bool:
    return bool(scenario.per_user("delivery_target") @ scenario.per_user("rt_arrival_rate"))


def _feasible(scenario: Scenario, throughput: float, margin: float, least: Minimum) -> Optimum:
    load, (_, weights, rates, _) = scenario.nrt_loads(), least
    rt, nrt, power = by_kind(least.prices, scenario.n_rt)
    # A user whose packets are worth more than their price gets them all. The others share the rest.
    gets_all = (nrt < 0.999 * weights) & (rates > 0.9 * load)
    rest, shared = throughput - weights @ (load * gets_all), weights @ (rates * ~gets_all)
    rates = np.where(gets_all, load, rates * (rest / shared if shared > 0 else 1)).clip(0, load)
    return Optimum(
        feasible=True,
        throughput=throughput,
        throughput_ci95=margin,
        prices=Prices(as_plain(rt), as_plain(nrt), power.item()),
        nrt_throughputs=tuple(rates.tolist()),
        nrt_weights=tuple(weights.tolist()),
    )


def _estimate(relaxation: Relaxation, figure: Callable[[int, int], float]) -> tuple[float, float]:
    """The mean of `figure(n_slots, seed)` over seeds, and the half-width of its 95% interval."""
    scenario, n_slots = relaxation.scenario, relaxation.sample_size(2**15)
    most = min(int(_MAX_WORK / n_slots / (scenario.n_users)), 256)
    if relaxation.kind != "exact":  # each sample takes longer
        most = max(most // 4, _MIN_SAMPLES)
    values: list[float] = []
    with progress_bar("Measuring the optimum", most) as show:
        for seed, value in enumerate(_figures(relaxation, partial(figure, n_slots), most), 1):
            if not math.isfinite(value):
                return value, 0.0
            values.append(value)
            mean, margin = float(np.mean(values)), half_width(values) or 0.0
            if seed >= _MIN_SAMPLES and margin <= relaxation.precision * abs(mean):
                break
            show(seed)
    return mean, margin


def _figures(relaxation: Relaxation, figure: Callable[[int], float], most: int) -> Iterator[float]:
    """The figure for the seeds 1, 2, …, several at a time if that is thread-safe."""
    is_safe = relaxation.kind == "exact" and not relaxation.scenario.own_parts()
    at_once = thread_limit() if is_safe else 1

    def of_seeds(seeds: range, rows: slice) -> list[float]:
        return [figure(seed) for seed in seeds[rows]]

    for first in range(1, most + 1, at_once):
        seeds = range(first, min(first + at_once, most + 1))
        for share in over_rows(partial(of_seeds, seeds), len(seeds), MIN_THREAD_WORK):
            yield from share


def _infeasible(scenario: Scenario, share: float, prices: Floats, weakest: int | None) -> Optimum:
    """`weakest` is a user that would miss its target even with every slot to itself."""
    rt, _, power = by_kind(prices, scenario.n_rt)
    weights = rt * scenario.per_user("rt_arrival_rate")
    binding = np.flatnonzero(weights > 0.02 * weights.max()).tolist()
    who = f" The limit is set by RT users {binding}." if len(binding) < min(len(rt), 11) else ""
    power_helps = power.item() * scenario.avg_power > 1e-3 * rt.sum()
    reason = (
        "The scenario is infeasible: no policy gives every RT user more than "
        f"{math.floor(1000 * share) / 10:g}% of its delivery target.{who} "
        + remedy(scenario, weakest, power_helps)
    )
    return Optimum(feasible=False, reason=reason)
