"""Whether an agent's debts have settled, and whether a longer burn-in would help."""

from enum import Enum, auto

import numpy as np

from ..dual import Optimum
from ..model.records import Flags, Floats
from ..scenario.fields import Scenario, per_user
from ..support.intervals import half_width
from .constraints import DELIVERY_TOLERANCE, POWER_TOLERANCE, delivery_tolerances
from .losses import constraint_costs
from .rollout import Rollout

_LEAST_PROGRESS = 0.02  # the share of a shortfall that must go for it to count as shrinking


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


def trend_of(rollout: Rollout, scenario: Scenario, best: Optimum, before: Rollout | None) -> Trend:
    """`before` is an earlier pass through the same luck, which makes the comparison sharp."""
    if best.prices is None:
        return Trend.STEADY
    tolerated = _tolerated_growth(scenario, delivery_tolerances(scenario))
    is_beyond_tolerance = constraint_costs(rollout, scenario).mean(axis=0) > tolerated
    is_short = is_beyond_tolerance | climbing_debts(rollout, scenario)
    if not is_short.any():
        return Trend.STEADY
    if (is_short[:-1] & _is_too_soon(rollout, scenario, np.array(best.prices.rt))).any():
        return Trend.SHRINKING
    # Shortfalls are added up as shares of a user's packets, and of the budget.
    weights = is_short / _tolerated_growth(scenario, DELIVERY_TOLERANCE).clip(min=1e-300)
    if before is not None:
        earlier, later = before.debt_growth() @ weights, rollout.debt_growth() @ weights
    else:
        second, third, last = rollout.times[[len(rollout.times) * k // 4 for k in (1, 2, 3)]]
        earlier = rollout.debt_growth(second, third) @ weights
        later = rollout.debt_growth(last) @ weights
    shortfall, progress = abs(later.mean()), earlier - later
    noise = 0.0 if before else half_width(progress, 0.002) or 0.0
    if not (before or is_beyond_tolerance.any()):
        # It meets its constraints, so only a shortfall that has halved is worth another pass.
        return Trend.SHRINKING if progress.mean() > max(shortfall, noise) else Trend.STEADY
    if progress.mean() > max(_LEAST_PROGRESS * shortfall, noise):
        return Trend.SHRINKING
    return Trend.UNCLEAR if noise > shortfall / 4 else Trend.STEADY


def _is_too_soon(rollout: Rollout, scenario: Scenario, rt_prices: Floats) -> Flags:
    """RT users that get next to nothing, while their debts are below y·Bmax·L.

    An agent that follows the debts begins to serve a user only as its debt nears that level.
    """
    levels = rt_prices * scenario.queue_threshold * scenario.packet_size
    is_low: Flags = (rollout.debts[-1, :, :-1].mean(axis=0) < levels) & (rollout.delivery < 0.05)
    return is_low
