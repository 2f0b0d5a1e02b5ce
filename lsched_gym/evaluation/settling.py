"""Detecting whether an agent's virtual queues have settled, and getting them there faster.

A virtual queue, or debt, grows by the shortfall of its constraint. There is one for each real-time
(RT) user's delivery target, and then one for the power budget. An agent shows its long-run
behaviour only once the debts have settled at steady levels. A constraint counts as met if it is
missed by less than its tolerance, a small share of the user's packets or of the budget.

A pass is a burn-in and the measured slots after it, and a `Rollout` holds its results. After each
pass, the `Trend` of the shortfall tells the caller whether to run `scale_debts` and another pass.
See docs/5-background/score.md, "Settling".
"""

from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from ..core.optimum import Optimum
from ..core.scenario import Problem
from ..numerics import Flags, Floats
from ..support.statistics import half_width
from . import thresholds
from .constraints import judge
from .deliveries import delivery_tolerances
from .rollout import Rollout, Runs


def _tolerated_growth(problem: Problem, delivery_tolerance: Floats | float) -> Floats:
    """Return (constraints,): the growth of each debt per slot that would use up its tolerance."""
    rt_growth = delivery_tolerance * problem.rt_rates  # the rates are arrivals per slot
    power_growth = thresholds.POWER_TOLERANCE * problem.power_budgets
    return np.append(rt_growth, power_growth)


def climbing_debts(rollout: Rollout) -> list[bool]:
    """Whether each virtual queue is still growing in the measured slots.

    The rise from the first to the last quarter of those slots must be large relative to both the
    queue's size and the constraint's tolerance, and must exceed the noise between the runs.
    """
    is_measured = rollout.times >= 0  # the burn-in has negative times
    debts = rollout.debts[is_measured]  # (times, runs, constraints)
    quarter = max(len(debts) // 4, 1)
    early_debts = debts[:quarter].mean(axis=0)  # (runs, constraints)
    late_debts = debts[-quarter:].mean(axis=0)
    rises = late_debts - early_debts
    levels = late_debts.mean(axis=0)  # (constraints,)
    tolerated_growth = _tolerated_growth(rollout.problem, thresholds.DELIVERY_TOLERANCE)
    tolerated_rises = rollout.slots * tolerated_growth
    # The risk of calling a steady queue climbing is split among the queues.
    risk = thresholds.CLIMB_RISK / max(len(levels), 1)

    is_climbing = []
    for run_rises, level, tolerated_rise in zip(rises.T, levels, tolerated_rises, strict=True):
        rise = run_rises.mean()
        noise = half_width(run_rises, risk) or 0  # a single run has no confidence interval
        is_large_for_level = rise > thresholds.CLIMB_OF_LEVEL * level
        is_large_for_tolerance = rise > thresholds.CLIMB_OF_TOLERANCE * tolerated_rise
        is_beyond_noise = rise > noise
        is_climbing.append(is_large_for_level and is_large_for_tolerance and is_beyond_noise)
    return is_climbing


class Trend(Enum):
    """How an agent's constraint shortfall is changing over time."""

    STEADY = auto()  # it is not shrinking, or there is no shortfall
    SHRINKING = auto()
    NEAR = auto()  # it is close to the tolerance, where shrinking is too slow to detect
    UNCLEAR = auto()  # the runs are too noisy to tell


def _beyond_tolerance(rollout: Rollout) -> Flags:
    """Return (constraints,) whether each is missed by more than its tolerance."""
    tolerated_growth = _tolerated_growth(rollout.problem, delivery_tolerances(rollout.problem))
    # `costs` is (runs, constraints): each constraint's mean shortfall per slot.
    is_beyond_tolerance: Flags = rollout.costs.mean(axis=0) > tolerated_growth
    return is_beyond_tolerance


def _lagging_constraints(rollout: Rollout) -> Flags:
    """Return (constraints,) whether each is missed beyond its tolerance or has a climbing debt."""
    is_climbing = np.array(climbing_debts(rollout), np.bool_)
    is_lagging: Flags = _beyond_tolerance(rollout) | is_climbing
    return is_lagging


def _shortfall_weights(problem: Problem) -> Floats:
    """Return (constraints,) the weights by which shortfalls of packets and of power are added up.

    The weights express each shortfall as a multiple of its tolerance, so that they are comparable.
    """
    tolerated_growth = _tolerated_growth(problem, thresholds.DELIVERY_TOLERANCE)
    weights: Floats = 1 / tolerated_growth.clip(min=1e-300)
    return weights


def first_trend(rollout: Rollout, optimum: Optimum | None) -> Trend:
    """Compare the growth of the debts in the second and the last quarter of the first pass."""
    n_times = len(rollout.times)
    second_quarter_start = rollout.times[n_times // 4]
    third_quarter_start = rollout.times[n_times // 2]
    last_quarter_start = rollout.times[n_times * 3 // 4]
    earlier = rollout.debt_growth(since=second_quarter_start, until=third_quarter_start)
    later = rollout.debt_growth(since=last_quarter_start)
    return trend_between(earlier, later, rollout, optimum, thresholds.NOISY_SHORTFALL)


def trend_between(
    earlier: Floats,
    later: Floats,
    rollout: Rollout,
    optimum: Optimum | None,
    max_noise_share: float,
) -> Trend:
    """Classify the trend of an agent's shortfall, from how fast each debt grew at two times.

    Args:
        earlier: (runs, constraints), each debt's growth per slot in an earlier part of the runs.
        later: (runs, constraints), each debt's growth per slot at the end of the runs.
        rollout: The measured slots.
        optimum: The scenario's optimum, if it is known.
        max_noise_share: Noise above this share of the shortfall makes the trend `UNCLEAR`.
    """
    is_lagging = _lagging_constraints(rollout)
    is_infeasible = optimum is not None and not optimum.feasible
    if is_infeasible or not is_lagging.any():
        return Trend.STEADY
    if _is_too_soon(rollout, optimum, is_lagging):
        return Trend.SHRINKING

    # A debt's growth per slot is its constraint's shortfall. Add these up over the lagging
    # constraints. Progress is the amount by which that sum fell from `earlier` to `later`.
    weights = np.where(is_lagging, _shortfall_weights(rollout.problem), 0)
    run_shortfalls = later @ weights  # (runs,) in multiples of a tolerance
    # The shortfall is the scale for progress and noise, so it must be positive even if debts fell.
    shortfall = abs(run_shortfalls.mean())
    run_progress = (earlier - later) @ weights
    progress = run_progress.mean()
    noise = half_width(run_progress, thresholds.PROGRESS_RISK) or 0.0
    if not _beyond_tolerance(rollout).any():
        # Every shortfall is already within its tolerance, so only rapid progress is worth a pass.
        has_halved = progress > shortfall  # more has gone than remains
        return Trend.SHRINKING if has_halved and progress > noise else Trend.STEADY
    if progress > max(thresholds.LEAST_PROGRESS * shortfall, noise):
        return Trend.SHRINKING
    # A debt that is close to its steady level grows too slowly for progress to be detected.
    n_lagging = is_lagging.sum()
    is_small = shortfall < thresholds.NEAR_TOLERANCES * n_lagging
    # `judge` widens the delivery tolerances for sampling error, so it may forgive a small miss.
    if is_small and judge(rollout).missed:
        return Trend.NEAR
    if noise > max_noise_share * shortfall:
        return Trend.UNCLEAR
    return Trend.STEADY


def later_trend(passes: list[Rollout], optimum: Optimum | None) -> Trend:
    """Decide after two or more passes whether an agent is still settling (`SHRINKING`).

    An agent is still settling if it misses a constraint, and one of its last two passes cut its
    shortfall enough.
    """
    last_pass = passes[-1]
    if not judge(last_pass).missed:
        return Trend.STEADY
    is_lagging = _lagging_constraints(last_pass)
    if _is_too_soon(last_pass, optimum, is_lagging):
        return Trend.SHRINKING

    costs = np.array([rollout.costs.mean(axis=0) for rollout in passes])
    shortfalls = costs.clip(min=0) @ _shortfall_weights(last_pass.problem)  # (passes,)
    # Compare the last two passes (the last one, if there are only two) with those before.
    n_earlier = max(len(passes) - 2, 1)
    earlier_shortfall = shortfalls[:n_earlier].min()
    recent_shortfall = shortfalls[n_earlier:].min()
    if recent_shortfall < (1 - thresholds.LATER_PROGRESS) * earlier_shortfall:
        return Trend.SHRINKING
    return Trend.STEADY


def scale_debts(runs: Runs, period: int, show: Callable[[int], None] = lambda done: None) -> None:
    """Play on, and after each period scale each RT debt by how far its misses are off target.

        debt ← debt × (1 + step × clip((missed − allowed) / max(allowed, FEW_MISSES), −1, 1))

    Unaided, a debt grows only by its shortfall, so at a strict target it takes millions of slots
    to reach its steady level. The misses of all runs are pooled, and `step` falls linearly to 0.
    The correction saturates once the misses are off target by as many as are allowed.

    Args:
        runs: The runs, which go on for `SCALINGS` periods.
        period: The slots between two scalings.
        show: Called with the number of slots done, for a progress bar.
    """
    targets = runs.problem.delivery_targets
    n_slots = thresholds.SCALINGS * period
    for done in range(0, n_slots, period):
        # `play` yields the period in stretches. Each has a record of its packets' fates.
        records = [stretch.record for stretch in runs.play(period)]
        # Sum over slots and runs (and latencies, on axis 3), which leaves one count per RT user.
        missed = sum(record.rt_expired.sum(axis=(0, 1)) for record in records)
        served = sum(record.rt_delivered.sum(axis=(0, 1, 3)) for record in records)
        allowed = (1 - targets) * (missed + served)
        errors = (missed - allowed) / np.maximum(allowed, thresholds.FEW_MISSES)
        step = thresholds.FIRST_SCALING_STEP * (1 - done / n_slots)
        debts = runs.debts()
        debts[:, : len(targets)] *= 1 + step * errors.clip(-1, 1)
        runs.set_debts(debts)
        show(done)


def _is_too_soon(rollout: Rollout, optimum: Optimum | None, is_lagging: Flags) -> bool:
    """Whether an RT user is barely served because its debt has not had time to grow.

    An agent that follows the debts starts to serve a user only when the user's debt nears the level
    that matches its optimal price (Lagrange multiplier). Until then the shortfall does not shrink,
    although the agent is still settling.
    """
    if optimum is None:
        return False
    rt_prices, _nrt_prices, _power_prices = optimum.price_arrays()
    debt_per_unit_price = rollout.problem.debt_unit
    debts_at_prices = rt_prices * debt_per_unit_price
    final_debts = rollout.queues.rt[-1].mean(axis=0)
    is_low = final_debts < debts_at_prices
    is_unserved = rollout.delivery < thresholds.UNSERVED_DELIVERY
    user_is_lagging = is_lagging[: len(final_debts)]
    return bool((user_is_lagging & is_low & is_unserved).any())
