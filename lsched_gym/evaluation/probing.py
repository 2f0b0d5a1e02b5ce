"""A quick score, for learning curves and for choosing checkpoints."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.bounds import bound_of
from ..core.optimum import Optimum
from ..numerics.fairness import fair_throughput_of
from ..support.display import Rows, Tabular
from . import thresholds
from .connection import connect
from .harness import Harness
from .rollout import Rollout, Runs
from .settling import scale_debts

_FIRST_SEED = 2**61 + 2**41  # apart from those of training, tuning and evaluation


@dataclass(frozen=True)
class Probe(Tabular):
    """A quick estimate of an agent's score. It is no verdict: report what `evaluate` gives."""

    score: float
    """1 less the losses. An agent that misses its targets gets one too, which may be negative. It
    is 0 where there is nothing to win: with no NRT traffic, or on an infeasible scenario."""
    shortfall: float
    """The worst constraint's: a user's target less its delivery, or the share by which the power
    budget is exceeded. It is never below 0, and noise alone makes it a little more."""

    def _rows(self) -> Rows:
        note = "A quick estimate, and no verdict; report what evaluate gives."
        return [
            ("score", f"{self.score:.1%}"),
            ("shortfall", f"{self.shortfall:.4f}"),
            ("note", note),
        ]


def _score(rollout: Rollout, best: Optimum) -> float:
    mean, problem, weights = rollout.mean, rollout.problem, np.array(best.nrt_weights)
    rt_prices, nrt_prices, power_price = best.price_arrays()
    loss = sum(each.mean() for each in rollout.losses.values())
    # Runs this short are pooled, as each by itself is unfair and behind or ahead by chance.
    rates, spare_worth = mean.nrt_delivered.mean(axis=0), weights - nrt_prices
    loss += max((mean.nrt_arrived.mean(axis=0) - rates) @ spare_worth, 0)
    loss += rates @ weights - fair_throughput_of(problem.fairness, problem.nrt_loads, rates)[0]
    # A surplus that only pays off a virtual queue will end, unless the agent ignores the queue.
    surpluses = -rollout.costs.mean(axis=0)
    lasting = surpluses + rollout.debt_growth().mean(axis=0)
    ignores = 1 - rollout.delivery < thresholds.PROBE_FEW_MISSES * (1 - problem.delivery_targets)
    loss += (
        np.where(ignores, surpluses[: len(ignores)], lasting[: len(ignores)]).clip(min=0)
        @ rt_prices
    )
    loss += (lasting[len(ignores) :] * power_price).sum()
    return float(1 - loss / (best.throughput or 1))


def probe(agent: Any, scenario: Any = None, **options: Any) -> Probe:
    """Estimate an agent's score in a second or two, once the scenario's bound is known.

    It is for curves and for choosing checkpoints, and is never a verdict. Short runs start from
    steady queues, which are scaled towards the targets, on seeds that `evaluate` does not use.

    Args:
        agent: As `evaluate` takes it.
        scenario: As `evaluate` takes it.
        **options: `evaluate`'s `env_id`, `wrappers`, `normalize` and `deterministic`.

    Returns:
        The score and the shortfall, which are always numbers.

    Raises:
        TypeError: If `agent` is not an agent, or an option is unknown.
        ValueError: If an action is not legal, or a wrapper changes the dynamics.
    """
    connection = connect(agent, scenario, **options)
    scenario = connection.scenario
    harness = Harness(connection, thresholds.PROBE_RUNS, "steady")
    runs, bound = Runs(harness, _FIRST_SEED), bound_of(scenario)
    bound = bound if bound and bound.optimum.throughput else None
    settling, measured = harness.model.probe_slots
    scale_debts(
        runs,
        settling,
        thresholds.PROBE_PERIOD,
        thresholds.FIRST_PROBE_STEP,
        deviations=thresholds.PROBE_DEVIATIONS,
    )
    # One slot of burn-in records the scaled queues. Otherwise the last scaling counts as growth.
    rollout = runs.roll_out(1, measured, bound, n_points=10)
    if harness.envs.has_other_dynamics:
        raise ValueError(
            "a wrapper or a subclass changes the dynamics, so the bound does not apply"
        )
    problem = rollout.problem
    excess = rollout.mean.power.mean(axis=0) / problem.power_budgets - 1
    shortfall = np.append(problem.delivery_targets - rollout.delivery, excess).max(initial=0)
    return Probe(_score(rollout, bound.optimum) if bound else 0.0, float(shortfall))
