"""Whether an agent met the delivery targets and the power budget, and how sure that is."""

import math
from typing import NamedTuple

import numpy as np

from ..core.scenario import Problem
from ..numerics import Floats
from ..support.statistics import half_width
from . import thresholds
from .rollout import Rollout


class Verdict(NamedTuple):
    missed: tuple[str, ...]
    is_inconclusive: bool  # something was missed, but all of it could be chance
    notes: tuple[str, ...]


def delivery_tolerances(problem: Problem) -> Floats:
    """min(0.005, 0.2·(1 − q))."""
    allowed_misses = 1 - problem.delivery_targets
    return np.minimum(thresholds.DELIVERY_TOLERANCE, thresholds.MISSES_TOLERANCE * allowed_misses)


def delivery_decimals(problem: Problem) -> int:
    """How many decimals it takes to see the smallest tolerance."""
    smallest = max(delivery_tolerances(problem).min(initial=thresholds.DELIVERY_TOLERANCE), 1e-6)
    return math.ceil(-math.log10(smallest) - 1e-6)


def _spreads(rollout: Rollout, risk: float = 0.05) -> Floats:
    """The half-width of each user's delivery, from the spread between the runs; 0 for one run."""
    excess = rollout.rt_served - rollout.delivery * rollout.rt_packets
    widths = np.array([half_width(user, risk) or 0.0 for user in excess.T])
    spreads: Floats = widths / rollout.rt_packets.mean(axis=0).clip(min=1e-300)
    return spreads


def delivery_margins(rollout: Rollout) -> Floats:
    """The half-width of a 95% interval for each user's delivery.

    It is the wider side of Clopper and Pearson's interval, which holds even with no miss. Packets
    that are lost together make the runs differ by more than that, and then their spread counts.
    """
    from scipy.special import betaincinv

    served, missed = rollout.count(rollout.rt_served), rollout.count(rollout.mean.rt_expired)
    lowest = np.where(served > 0, betaincinv(served.clip(min=1), missed + 1, 0.025), 0)
    highest = np.where(missed > 0, betaincinv(served + 1, missed.clip(min=1), 0.975), 1)
    sides = [rollout.delivery - lowest, highest - rollout.delivery, _spreads(rollout)]
    margins: Floats = np.max(sides, axis=0)
    return margins


def _allowed_shortfalls(rollout: Rollout) -> Floats:
    """The tolerance, widened for few packets, and up to twice itself for runs that differ."""
    from scipy.stats import binom

    targets, tolerances = rollout.problem.delivery_targets, delivery_tolerances(rollout.problem)
    packets = rollout.count(rollout.rt_packets).clip(min=1)
    risk = thresholds.VERDICT_RISK / max(len(targets), 1)
    by_chance = targets - binom.ppf(risk, packets, targets) / packets
    if len(rollout.rt_served) >= thresholds.RUNS_TO_WIDEN:
        tolerances = _spreads(rollout).clip(tolerances, thresholds.MOST_WIDENING * tolerances)
    allowed: Floats = np.maximum(tolerances, by_chance)
    return allowed


def judge(rollout: Rollout) -> Verdict:
    targets, delivery = rollout.problem.delivery_targets, rollout.delivery
    shortfall, risk = targets - delivery, 2 * thresholds.VERDICT_RISK / (len(targets) + 1)
    is_short = shortfall > _allowed_shortfalls(rollout) + 1e-12
    # For each missed constraint, its sampling error over the distance to its tolerance.
    excess = (shortfall - delivery_tolerances(rollout.problem))[is_short]
    noise_ratios, missed = (_spreads(rollout, risk)[is_short] / excess).tolist(), []
    if is_short.any():
        worst = np.where(is_short, shortfall, 0).argmax()
        form = f".{delivery_decimals(rollout.problem)}f"
        missed.append(
            f"delivery target missed by {is_short.sum()} of {len(targets)} RT users, by up to "
            f"{shortfall[worst]:{form}} (user {worst}: {delivery[worst]:{form}} for "
            f"{targets[worst]:.10g})"
        )
    power = float(rollout.mean.power.mean())
    for budget in rollout.problem.power_budgets:
        if (beyond := power - (1 + thresholds.POWER_TOLERANCE) * budget) > 0:
            noise_ratios.append((half_width(rollout.mean.power, risk) or 0) / beyond)
            missed.append(
                f"power budget passed by {power / budget - 1:.1%} ({power:.4g} for {budget:g})"
            )
    if not missed:
        return Verdict((), False, _few_packets(rollout))
    if min(noise_ratios) < 1:
        return Verdict(tuple(missed), False, ())
    seeds = math.ceil(2 * len(rollout.mean.power) * min(min(noise_ratios), 10) ** 2)
    advice = (
        "The runs differ so much that the miss could be chance, so there is no verdict. To find "
        f"out, measure with about {seeds:,} seeds; if the channel is slow, more slots help too."
    )
    return Verdict(tuple(missed), True, (advice,))


def _few_packets(rollout: Rollout) -> tuple[str, ...]:
    """A note if some target allows too few misses for a pass to mean much."""
    targets, rates = rollout.problem.delivery_targets, rollout.problem.rt_rates
    packets, runs = rollout.count(rollout.rt_packets), len(rollout.mean.power)
    allowed = np.where(rates * targets > 0, (1 - targets) * packets, np.inf)
    if allowed.min(initial=np.inf) >= thresholds.ENOUGH_MISSES:
        return ()
    user = int(allowed.argmin())
    measured = f"RT user {user} had {packets[user]:,} packets"
    if targets[user] == 1:
        return (f"{measured}. No number of packets can confirm a target of 1.",)
    in_a_run = (1 - targets[user]) * rates[user] * rollout.slots
    seeds = max(math.ceil(1.1 * thresholds.ENOUGH_MISSES / in_a_run), runs + 1)
    return (
        f"{measured}, of which its target of {targets[user]:.10g} allows only {allowed[user]:.2g} "
        f"to be missed. That is too few to confirm it: use {seeds:,} seeds of as many slots.",
    )
