"""Whether an agent's debts have settled, and a quicker way to get them there."""

from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from ..core.optimum import Optimum
from ..core.scenario import Problem
from ..numerics import Flags, Floats
from ..support.statistics import half_width
from . import thresholds
from .constraints import delivery_tolerances, judge
from .rollout import Rollout, Runs


def _tolerated_growth(problem: Problem, delivery: Floats | float) -> Floats:
    """The growth of each debt in a slot that uses up a tolerance."""
    packets = delivery * problem.rt_rates
    return np.append(packets, thresholds.POWER_TOLERANCE * problem.power_budgets)


def climbing_debts(rollout: Rollout) -> list[bool]:
    """Which debts rose beyond noise, by a share of themselves and of a tolerance that matters."""
    debts = rollout.debts[rollout.times >= 0]
    quarter = max(len(debts) // 4, 1)
    first, last = debts[:quarter].mean(axis=0), debts[-quarter:].mean(axis=0)
    tolerances = rollout.slots * _tolerated_growth(rollout.problem, thresholds.DELIVERY_TOLERANCE)
    risk = thresholds.CLIMB_RISK / max(len(tolerances), 1)
    return [
        rises.mean()
        > max(
            thresholds.CLIMB_OF_LEVEL * level,
            thresholds.CLIMB_OF_TOLERANCE * tolerance,
            half_width(rises, risk) or 0,
        )
        for rises, level, tolerance in zip((last - first).T, last.mean(0), tolerances, strict=True)
    ]


class Trend(Enum):
    """What an agent's shortfall does."""

    STEADY = auto()  # or there is none
    SHRINKING = auto()
    NEAR = auto()  # it is so small that it may shrink too slowly to show it
    UNCLEAR = auto()  # noise hides it


def _short_constraints(rollout: Rollout) -> tuple[Flags, Flags]:
    """Which constraints are missed by more than their tolerance; and which are that or climbing."""
    tolerated = _tolerated_growth(rollout.problem, delivery_tolerances(rollout.problem))
    is_beyond_tolerance = rollout.costs.mean(axis=0) > tolerated
    return is_beyond_tolerance, is_beyond_tolerance | np.array(climbing_debts(rollout), np.bool_)


def _weights(problem: Problem) -> Floats:
    """Shortfalls are added up as shares of a user's packets, and of the budget."""
    weights: Floats = 1 / _tolerated_growth(problem, thresholds.DELIVERY_TOLERANCE).clip(min=1e-300)
    return weights


def first_trend(rollout: Rollout, best: Optimum | None) -> Trend:
    """Compare the growth of the debts in the second and the last quarter of the first pass."""
    n_times = len(rollout.times)
    second_quarter = rollout.times[n_times // 4]
    third_quarter = rollout.times[n_times // 2]
    last_quarter = rollout.times[n_times * 3 // 4]
    earlier = rollout.debt_growth(second_quarter, third_quarter)
    later = rollout.debt_growth(last_quarter)
    return trend_between(earlier, later, rollout, best)


def trend_between(earlier: Floats, later: Floats, rollout: Rollout, best: Optimum | None) -> Trend:
    """What the shortfall does, from how fast each debt grew at two times.

    Args:
        earlier: (runs, constraints), the growth in a slot before the measured slots.
        later: The same, in the measured slots.
        rollout: The measured slots.
        best: The scenario's optimum, if it is known.
    """
    is_beyond_tolerance, is_short = _short_constraints(rollout)
    if (best and not best.feasible) or not is_short.any():
        return Trend.STEADY
    if _is_too_soon(rollout, best, is_short):
        return Trend.SHRINKING

    weights = is_short * _weights(rollout.problem)
    shortfall = abs((later @ weights).mean())
    progress = (earlier - later) @ weights
    noise = half_width(progress, thresholds.PROGRESS_RISK) or 0.0
    if not is_beyond_tolerance.any():
        # It meets its constraints, so only a shortfall that has halved is worth another pass.
        return Trend.SHRINKING if progress.mean() > max(shortfall, noise) else Trend.STEADY
    if progress.mean() > max(thresholds.LEAST_PROGRESS * shortfall, noise):
        return Trend.SHRINKING
    # A debt that is nearly high enough creeps so slowly that its progress does not show.
    if shortfall < thresholds.NEAR_TOLERANCES * is_short.sum() and judge(rollout).missed:
        return Trend.NEAR
    if noise > thresholds.NOISY_SHORTFALL * shortfall:
        return Trend.UNCLEAR
    return Trend.STEADY


def later_trend(passes: list[Rollout], best: Optimum | None) -> Trend:
    """An agent is still settling if one of its last two passes cut its shortfall enough."""
    is_short = _short_constraints(passes[-1])[1]
    if not judge(passes[-1]).missed:
        return Trend.STEADY
    if _is_too_soon(passes[-1], best, is_short):
        return Trend.SHRINKING
    costs = np.array([each.costs.mean(axis=0) for each in passes])
    shortfalls = costs.clip(min=0) @ _weights(passes[-1].problem)
    earlier = max(len(passes) - 2, 1)
    enough = (1 - thresholds.LATER_PROGRESS) * shortfalls[:earlier].min()
    return Trend.SHRINKING if shortfalls[earlier:].min() < enough else Trend.STEADY


def scale_debts(runs: Runs, period: int, show: Callable[[int], None] = lambda done: None) -> None:
    """Play on, and after each period scale each RT debt by how far its misses are off target.

    By itself a debt grows only by its shortfall, so at a strict target it takes millions of slots
    to reach its level. The misses of all runs are pooled, and the steps fall to 0. An error
    counts in full once it is as large as the allowed misses.
    """
    targets = runs.problem.delivery_targets
    n_slots = thresholds.SCALINGS * period
    for done in range(0, n_slots, period):
        records = [record for _, record, _ in runs.play(period)]
        missed = sum(record.rt_expired.sum(axis=(0, 1)) for record in records)
        served = sum(record.rt_delivered.sum(axis=(0, 1, 3)) for record in records)
        allowed = (1 - targets) * (missed + served)
        errors = (missed - allowed) / np.maximum(allowed, thresholds.FEW_MISSES)
        step = thresholds.FIRST_SCALING_STEP * (1 - done / n_slots)
        debts = runs.debts()
        debts[:, : len(targets)] *= 1 + step * errors.clip(-1, 1)
        runs.set_debts(debts)
        show(done)


def _is_too_soon(rollout: Rollout, best: Optimum | None, is_short: Flags) -> bool:
    """Whether an RT user that is short gets next to nothing, while its debt is below its price.

    An agent that follows the debts begins to serve a user only as its debt nears that level.
    """
    levels = best.price_arrays()[0] * rollout.problem.debt_unit if best else 0
    is_low = rollout.queues.rt[-1].mean(axis=0) < levels
    is_unserved = rollout.delivery < thresholds.UNSERVED_DELIVERY
    return bool((is_short[: len(is_low)] & is_low & is_unserved).any())
