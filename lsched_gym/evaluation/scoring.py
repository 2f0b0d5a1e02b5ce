"""From an agent's runs to its result."""

import numpy as np

from ..dual import Optimum, optimum
from ..model.cell import Floats
from ..result import Result
from ..scenario.fields import Scenario, per_user
from ..support.intervals import half_width
from .rollout import Rollout, pooled_delivery

DELIVERY_TOLERANCE = 0.005
POWER_TOLERANCE = 0.005  # as a share of the budget
STILL_CLIMBING = (
    "A debt was still climbing during the measured slots, so a longer burn-in may be needed."
)


def summarise(rollout: Rollout, scenario: Scenario) -> Result:
    throughput, power = float(rollout.delivered.mean()), float(rollout.power.mean())
    delivery = pooled_delivery(rollout)
    missed = _missed_constraints(scenario, delivery, power)
    return Result(
        throughput=throughput,
        throughput_ci95=half_width(rollout.delivered),
        delivery=tuple(delivery.tolist()),
        avg_power=power,
        delay=float(rollout.backlog.mean()) / throughput if throughput > 0 else None,
        feasible=not missed,
        score=None if missed else _score(optimum(scenario), scenario, throughput, delivery, power),
        settled=not (_is_climbing(rollout, scenario) and optimum(scenario).feasible),
        missed=missed,
        seed_throughputs=tuple(rollout.delivered.tolist()),
    )


def _score(
    best: Optimum, scenario: Scenario, throughput: float, delivery: Floats, power: float
) -> float | None:
    """(throughput − max(0, Σ y·λ·(q − d) + x·(P̄ − Pavg))) / optimum."""
    if not best.throughput or best.prices is None:
        return None
    shortfall = per_user(scenario, "delivery_target") - delivery
    charge = float((per_user(scenario, "rt_arrival_rate") * shortfall) @ best.prices.rt)
    charge += best.prices.power * (power - scenario.avg_power)
    return (throughput - max(charge, 0)) / best.throughput


def _is_climbing(rollout: Rollout, scenario: Scenario) -> bool:
    """Whether a debt rose beyond noise, by a share of itself and of its tolerance that matters."""
    debts = np.dstack([rollout.rt_debts, rollout.power_debts])[rollout.times >= rollout.burn_in]
    quarter = max(len(debts) // 4, 1)
    first, last = debts[:quarter].mean(axis=0), debts[-quarter:].mean(axis=0)
    tolerances = (rollout.times[-1] - rollout.burn_in) * np.append(
        DELIVERY_TOLERANCE * per_user(scenario, "rt_arrival_rate"),
        POWER_TOLERANCE * scenario.avg_power,
    )
    risk = 0.01 / len(tolerances)  # of a false alarm, shared among the debts
    return any(
        rises.mean() > max(0.03 * level, 0.2 * tolerance, half_width(rises, risk) or 0)
        for rises, level, tolerance in zip((last - first).T, last.mean(0), tolerances, strict=True)
    )


def _missed_constraints(scenario: Scenario, delivery: Floats, power: float) -> tuple[str, ...]:
    missed = []
    targets = per_user(scenario, "delivery_target")
    n_short = np.count_nonzero(delivery < targets - DELIVERY_TOLERANCE)
    if n_short:
        shortfall = targets - delivery
        worst = shortfall.argmax()
        missed.append(
            f"delivery target missed by {n_short} of {scenario.n_rt} RT users, by up to "
            f"{shortfall[worst]:.3f} (user {worst}: {delivery[worst]:.3f} for {targets[worst]:g})"
        )
    if power > (1 + POWER_TOLERANCE) * scenario.avg_power:
        missed.append(
            f"power budget passed by {power / scenario.avg_power - 1:.1%} "
            f"({power:.4g} for {scenario.avg_power:g})"
        )
    return tuple(missed)
