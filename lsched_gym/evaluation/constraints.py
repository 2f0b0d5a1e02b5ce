"""Whether an agent met the delivery targets and the power budget, and how sure that is."""

import math
from typing import NamedTuple

import numpy as np

from ..model.records import Floats
from ..scenario.derived import per_user
from ..scenario.fields import Scenario
from ..support.intervals import half_width
from .rollout import Rollout

DELIVERY_TOLERANCE = 0.005
MISSES_TOLERANCE = 0.2  # as a share of the packets that a target lets go
POWER_TOLERANCE = 0.005  # as a share of the budget
_RUNS_FOR_A_SPREAD = 5
_RISK = 0.025  # that chance alone puts some user of an agent that is on target beyond its tolerance
_ENOUGH_MISSES = 10


class Verdict(NamedTuple):
    missed: tuple[str, ...]
    is_inconclusive: bool  # something was missed, but all of it could be chance
    notes: tuple[str, ...]


def delivery_tolerances(scenario: Scenario) -> Floats:
    """min(0.005, 0.2·(1 − q))."""
    allowed_misses = 1 - per_user(scenario, "delivery_target")
    return np.minimum(DELIVERY_TOLERANCE, MISSES_TOLERANCE * allowed_misses)


def delivery_decimals(scenario: Scenario) -> int:
    """How many decimals it takes to see the smallest tolerance."""
    smallest = max(delivery_tolerances(scenario).min(initial=DELIVERY_TOLERANCE), 1e-6)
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

    served, missed = rollout.count(rollout.rt_served), rollout.count(rollout.rt_missed)
    lowest = np.where(served > 0, betaincinv(served.clip(min=1), missed + 1, 0.025), 0)
    highest = np.where(missed > 0, betaincinv(served + 1, missed.clip(min=1), 0.975), 1)
    sides = [rollout.delivery - lowest, highest - rollout.delivery, _spreads(rollout)]
    margins: Floats = np.max(sides, axis=0)
    return margins


def _allowed_shortfalls(rollout: Rollout, scenario: Scenario) -> Floats:
    """The tolerance, widened for few packets, and up to twice itself for runs that differ."""
    from scipy.stats import binom

    targets, tolerances = per_user(scenario, "delivery_target"), delivery_tolerances(scenario)
    packets = rollout.count(rollout.rt_packets).clip(min=1)
    by_chance = targets - binom.ppf(_RISK / max(len(targets), 1), packets, targets) / packets
    if len(rollout.rt_served) >= _RUNS_FOR_A_SPREAD:
        tolerances = _spreads(rollout).clip(tolerances, 2 * tolerances)
    allowed: Floats = np.maximum(tolerances, by_chance)
    return allowed


def judge(rollout: Rollout, scenario: Scenario) -> Verdict:
    targets, delivery = per_user(scenario, "delivery_target"), rollout.delivery
    shortfall, risk = targets - delivery, 2 * _RISK / (len(targets) + 1)
    is_short = shortfall > _allowed_shortfalls(rollout, scenario) + 1e-12
    # For each missed constraint, its sampling error over the distance to its tolerance.
    excess = (shortfall - delivery_tolerances(scenario))[is_short]
    noise_ratios, missed = (_spreads(rollout, risk)[is_short] / excess).tolist(), []
    if is_short.any():
        worst, form = np.where(is_short, shortfall, 0).argmax(), f".{delivery_decimals(scenario)}f"
        missed.append(
            f"delivery target missed by {is_short.sum()} of {scenario.n_rt} RT users, by up to "
            f"{shortfall[worst]:{form}} (user {worst}: {delivery[worst]:{form}} for "
            f"{targets[worst]:.10g})"
        )
    power, limit = float(rollout.power.mean()), (1 + POWER_TOLERANCE) * scenario.avg_power
    if power > limit:
        noise_ratios.append((half_width(rollout.power, risk) or 0) / (power - limit))
        missed.append(
            f"power budget passed by {power / scenario.avg_power - 1:.1%} "
            f"({power:.4g} for {scenario.avg_power:g})"
        )
    if not missed:
        return Verdict((), False, _few_packets(rollout, scenario))
    if min(noise_ratios) < 1:
        return Verdict(tuple(missed), False, ())
    seeds = math.ceil(2 * len(rollout.power) * min(min(noise_ratios), 10) ** 2)
    advice = (
        "The runs differ so much that the miss could be chance, so there is no verdict. To find "
        f"out, measure with about {seeds:,} seeds; if the channel is slow, more slots help too."
    )
    return Verdict(tuple(missed), True, (advice,))


def _few_packets(rollout: Rollout, scenario: Scenario) -> tuple[str, ...]:
    """A note if some target allows too few misses for a pass to mean much."""
    targets, rates = per_user(scenario, "delivery_target"), per_user(scenario, "rt_arrival_rate")
    packets, runs = rollout.count(rollout.rt_packets), len(rollout.power)
    allowed = np.where(rates * targets > 0, (1 - targets) * packets, np.inf)
    if allowed.min(initial=np.inf) >= _ENOUGH_MISSES:
        return ()
    user = int(allowed.argmin())
    measured = f"RT user {user} had {packets[user]:,} packets"
    if targets[user] == 1:
        return (f"{measured}. No number of packets can confirm a target of 1.",)
    in_a_run = (1 - targets[user]) * rates[user] * rollout.slots
    seeds = max(math.ceil(1.1 * _ENOUGH_MISSES / in_a_run), runs + 1)
    return (
        f"{measured}, of which its target of {targets[user]:.10g} allows only {allowed[user]:.2g} "
        f"to be missed. That is too few to confirm it: use {seeds:,} seeds of as many slots.",
    )
