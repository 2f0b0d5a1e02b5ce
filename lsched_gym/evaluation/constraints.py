"""Whether an agent met the delivery targets and the power budget."""

import math

import numpy as np

from ..model.records import Floats
from ..scenario.fields import Scenario, per_user
from ..support.intervals import half_width
from .rollout import Rollout

DELIVERY_TOLERANCE = 0.005
MISSES_TOLERANCE = 0.2  # as a share of the packets that a target lets go
POWER_TOLERANCE = 0.005  # as a share of the budget
_RUNS_FOR_A_SPREAD = 5
_RISK = 0.025  # that chance alone puts some user of an agent that is on target beyond its tolerance


def delivery_tolerances(scenario: Scenario) -> Floats:
    """min(0.005, 0.2·(1 − q))."""
    allowed_misses = 1 - per_user(scenario, "delivery_target")
    return np.minimum(DELIVERY_TOLERANCE, MISSES_TOLERANCE * allowed_misses)


def delivery_decimals(scenario: Scenario) -> int:
    """How many decimals it takes to see the smallest tolerance."""
    smallest = max(delivery_tolerances(scenario).min(initial=DELIVERY_TOLERANCE), 1e-6)
    return math.ceil(-math.log10(smallest) - 1e-6)


def _sampling_errors(rollout: Rollout, targets: Floats) -> Floats:
    """How far below its target a user falls by chance, if each packet has just that chance.

    A slow channel loses packets together, which shows as a wider spread between the runs.
    """
    from scipy.stats import binom

    packets = np.rint(rollout.rt_arrivals.sum(axis=0) * rollout.slots).clip(min=1)
    errors: Floats = targets - binom.ppf(_RISK / max(len(targets), 1), packets, targets) / packets
    if len(rollout.rt_served) >= _RUNS_FOR_A_SPREAD:
        owed = rollout.rt_arrivals * targets - rollout.rt_served
        spreads = np.array([half_width(user) for user in owed.T], np.float64)
        errors = np.maximum(errors, spreads * rollout.slots * len(owed) / packets)
    return errors


def missed_constraints(rollout: Rollout, scenario: Scenario) -> tuple[str, ...]:
    missed = []
    targets, delivery = per_user(scenario, "delivery_target"), rollout.delivery
    shortfall = targets - delivery
    tolerances = np.maximum(delivery_tolerances(scenario), _sampling_errors(rollout, targets))
    is_short = shortfall > tolerances + 1e-12
    if is_short.any():
        worst, form = np.where(is_short, shortfall, 0).argmax(), f".{delivery_decimals(scenario)}f"
        missed.append(
            f"delivery target missed by {is_short.sum()} of {scenario.n_rt} RT users, by up to "
            f"{shortfall[worst]:{form}} (user {worst}: {delivery[worst]:{form}} for "
            f"{targets[worst]:.10g})"
        )
    if (power := rollout.power.mean()) > (1 + POWER_TOLERANCE) * scenario.avg_power:
        missed.append(
            f"power budget passed by {power / scenario.avg_power - 1:.1%} "
            f"({power:.4g} for {scenario.avg_power:g})"
        )
    return tuple(missed)
