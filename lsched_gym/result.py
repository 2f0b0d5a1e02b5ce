"""What an evaluation found."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .scenario import Scenario, per_user

DELIVERY_TOLERANCE = 0.005
POWER_TOLERANCE = 0.005  # as a share of the budget


@dataclass(frozen=True, kw_only=True)
class Result:
    """An agent's long-run figures. One that is undefined is None, never NaN."""

    throughput: float
    """NRT packets delivered a slot."""
    throughput_ci95: float | None
    """The half-width of its 95% interval over seeds."""
    delivery: tuple[float, ...]
    """The share of each RT user's packets that was delivered; 1 if none arrived."""
    avg_power: float
    """The mean power."""
    delay: float | None
    """An NRT packet's mean wait, in slots."""
    feasible: bool
    """Whether every delivery target and the power budget were met, within tolerance."""
    missed: tuple[str, ...]
    """Each kind of constraint that was missed, and by how much."""
    seed_throughputs: tuple[float, ...]
    """The throughput of each run. Run k has the same luck for every agent."""


def half_width(samples: ArrayLike) -> float | None:
    """Half the width of Student's 95% interval for the mean."""
    from scipy.special import stdtrit

    values = np.asarray(samples)
    if len(values) < 2:
        return None
    return float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values)))


def missed_constraints(scenario: Scenario, delivery: ArrayLike, power: float) -> tuple[str, ...]:
    missed = []
    targets, delivery = per_user(scenario, "delivery_target"), np.asarray(delivery)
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
