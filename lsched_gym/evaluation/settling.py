"""Whether an agent's debts have settled, and a quicker way to get them there."""

from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from ..dual import Optimum
from ..model.records import Flags, Floats
from ..scenario.derived import per_user
from ..scenario.fields import Scenario
from ..support.intervals import half_width
from .constraints import DELIVERY_TOLERANCE, POWER_TOLERANCE, delivery_tolerances, judge
from .losses import constraint_costs, price_array
from .rollout import Rollout, Runs

_LEAST_PROGRESS = 0.02  # the share of a shortfall that must go for it to count as shrinking
_NEAR = 2  # a mean shortfall within so many tolerances
SCALING_SLOTS = 40_000
_SCALING_PERIOD = 1000  # slots
_FIRST_GAIN = 0.1
_FEW_MISSES = 5  # where fewer are allowed in a period, one miss must not count as a large error


def _tolerated_growth(scenario: Scenario, delivery: Floats | float) -> Floats:
    """The growth of each debt in a slot that uses up a tolerance."""
    packets = delivery * per_user(scenario, "rt_arrival_rate")
    return np.append(packets, POWER_TOLERANCE * scenario.avg_power)


def climbing_debts(rollout: Rollout, scenario: Scenario) -> list[bool]:
    """Which debts rose beyond noise, by a share of themselves and of a tolerance that matters."""
    debts = rollout.debts[rollout.times >= 0]
    quarter = max(len(debts) // 4, 1)
    first, last = debts[:quarter].mean(axis=0), debts[-quarter:].mean(axis=0)
    tolerances = rollout.slots * _tolerated_growth(scenario, DELIVERY_TOLERANCE)
    risk = 0.01 / len(tolerances)  # of a false alarm, shared among the debts
    return [
        rises.mean() > max(0.03 * level, 0.2 * tolerance, half_width(rises, risk) or 0)
        for rises, level, tolerance in zip((last - first).T, last.mean(0), tolerances, strict=True)
    ]


class Trend(Enum):
    """What an agent's shortfall does."""

    STEADY = auto()  # or there is none
    SHRINKING = auto()
    UNCLEAR = auto()  # noise hides it


def _short_constraints(rollout: Rollout, scenario: Scenario) -> tuple[Flags, Flags]:
    """Which constraints are missed by more than their tolerance; and which are that or climbing."""
    tolerated = _tolerated_growth(scenario, delivery_tolerances(scenario))
    is_beyond_tolerance = constraint_costs(rollout, scenario).mean(axis=0) > tolerated
    return is_beyond_tolerance, is_beyond_tolerance | climbing_debts(rollout, scenario)


def _weights(scenario: Scenario) -> Floats:
    """Shortfalls are added up as shares of a user's packets, and of the budget."""
    weights: Floats = 1 / _tolerated_growth(scenario, DELIVERY_TOLERANCE).clip(min=1e-300)
    return weights


def first_trend(rollout: Rollout, scenario: Scenario, best: Optimum) -> Trend:
    """Compare the growth of the debts in the second and the last quarter of the first pass."""
    is_beyond_tolerance, is_short = _short_constraints(rollout, scenario)
    if best.prices is None or not is_short.any():
        return Trend.STEADY
    if (is_short[:-1] & _is_too_soon(rollout, scenario, best)).any():
        return Trend.SHRINKING
    weights = is_short * _weights(scenario)
    second, third, last = rollout.times[[len(rollout.times) * k // 4 for k in (1, 2, 3)]]
    earlier, later = rollout.debt_growth(second, third), rollout.debt_growth(last)
    shortfall, progress = abs((later @ weights).mean()), (earlier - later) @ weights
    noise = half_width(progress, 0.002) or 0.0
    if not is_beyond_tolerance.any():
        # It meets its constraints, so only a shortfall that has halved is worth another pass.
        return Trend.SHRINKING if progress.mean() > max(shortfall, noise) else Trend.STEADY
    if progress.mean() > max(_LEAST_PROGRESS * shortfall, noise):
        return Trend.SHRINKING
    # A debt that is nearly high enough creeps so slowly that its progress does not show.
    is_near = shortfall < _NEAR * is_short.sum() and judge(rollout, scenario).missed
    return Trend.UNCLEAR if is_near or noise > shortfall / 4 else Trend.STEADY


def later_trend(passes: list[Rollout], scenario: Scenario, best: Optimum) -> Trend:
    """An agent is still settling if one of its last two passes cut its shortfall by a quarter."""
    is_short = _short_constraints(passes[-1], scenario)[1]
    if not judge(passes[-1], scenario).missed:
        return Trend.STEADY
    if (is_short[:-1] & _is_too_soon(passes[-1], scenario, best)).any():
        return Trend.SHRINKING
    costs = np.array([constraint_costs(each, scenario).mean(axis=0) for each in passes])
    shortfalls = costs.clip(min=0) @ _weights(scenario)
    earlier = max(len(passes) - 2, 1)
    is_shrinking = shortfalls[earlier:].min() < 0.75 * shortfalls[:earlier].min()
    return Trend.SHRINKING if is_shrinking else Trend.STEADY


def scale_debts(runs: Runs, show: Callable[[int], None]) -> None:
    """Play on, and every so often scale each RT debt by how far its user's misses are off target.

    By itself a debt grows only by its shortfall, so at a strict target it takes millions of slots
    to reach its level. The misses of all runs are pooled, and the steps fall to 0.
    """
    targets = per_user(runs.harness.scenario, "delivery_target")
    for done in range(0, SCALING_SLOTS, _SCALING_PERIOD):
        totals = [runs.totals(stretch) for stretch in runs.play(_SCALING_PERIOD)]
        missed, served = (
            np.sum([each[name] for each in totals], axis=(0, 1))
            for name in ("rt_missed", "rt_served")
        )
        allowed = (1 - targets) * (missed + served)
        errors = ((missed - allowed) / np.maximum(allowed, _FEW_MISSES)).clip(-1, 1)
        runs.harness.envs.scale_debts(1 + _FIRST_GAIN * (1 - done / SCALING_SLOTS) * errors)
        show(done)


def _is_too_soon(rollout: Rollout, scenario: Scenario, best: Optimum) -> Flags:
    """RT users that get next to nothing, while their debts are below y·Bmax·L.

    An agent that follows the debts begins to serve a user only as its debt nears that level.
    """
    levels = price_array(best)[: scenario.n_rt] * scenario.queue_threshold * scenario.packet_size
    is_low: Flags = (rollout.debts[-1, :, :-1].mean(axis=0) < levels) & (rollout.delivery < 0.05)
    return is_low
