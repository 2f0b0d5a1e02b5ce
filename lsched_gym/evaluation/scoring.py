"""From an agent's runs to its result."""

from dataclasses import replace

import numpy as np

from ..dual import Optimum
from ..model.records import Floats
from ..result import Losses, Result
from ..scenario.fields import Scenario
from ..support.intervals import half_width
from .constraints import missed_constraints
from .losses import constraint_costs, debt_prices, is_beyond_noise, price_array, run_losses
from .rollout import Rollout
from .settling import climbing_debts

STILL_SETTLING = (
    "A debt was still climbing during the measured slots, so a longer burn-in may be needed."
)
PAYING_OFF = (
    "Debts from the burn-in were paid off during the measured slots, so the score is taken from "
    "the throughput, and is less sharp."
)
_RISK = 0.001  # of taking luck for a paying off of debts
_LEAST_GAP = 0.0005  # of score; a smaller one does not matter
_GAP_OF_ONE_RUN = 0.02  # which has no interval


def summarise(rollout: Rollout, scenario: Scenario, best: Optimum, settling: bool) -> Result:
    throughput = float(rollout.delivered.mean())
    missed = missed_constraints(rollout, scenario)
    is_climbing = bool(missed) or any(climbing_debts(rollout, scenario))
    settled = not (best.feasible and is_climbing)
    # An agent that misses a constraint at a steady rate is infeasible, whatever the burn-in.
    needs_longer = not settled and (settling or not missed)
    result = Result(
        throughput=throughput,
        throughput_ci95=half_width(rollout.delivered),
        delivery=tuple(rollout.delivery.tolist()),
        avg_power=float(rollout.power.mean()),
        delay=float(rollout.backlog.mean()) / throughput if throughput > 0 else None,
        feasible=not missed,
        score=None,
        settled=settled,
        missed=missed,
        seed_throughputs=tuple(rollout.delivered.tolist()),
        latency=rollout.latency,
        optimum_kind=best.kind,
        burn_in=rollout.burn_in,
        settling=settling and not settled,
        notes=(STILL_SETTLING,) if needs_longer else (),
    )
    if missed or not best.throughput:
        return result
    return _with_score(result, rollout, scenario, price_array(best), best.throughput)


def _with_score(
    result: Result, rollout: Rollout, scenario: Scenario, prices: Floats, optimum: float
) -> Result:
    """score = 1 − Σ losses, unless that flatters an agent that was paying off debts."""
    losses = {name: loss / optimum for name, loss in run_losses(rollout, scenario, prices).items()}
    for loss in losses.values():
        loss -= min(loss.mean(), 0)  # rounding, or buffers that drained
    scores = 1 - np.sum(list(losses.values()), axis=0)

    debt_worth = debt_prices(prices, scenario.n_rt) / optimum
    charges = constraint_costs(rollout, scenario) @ debt_worth
    by_throughput = rollout.delivered / optimum - (charges if charges.mean() > 0 else 0)
    paid_off = -rollout.debt_growth() @ debt_worth
    if _matters(paid_off) or _matters(scores - by_throughput):
        lower = min(by_throughput, scores - paid_off.clip(min=0), key=np.mean)
        losses["over_delivery"] += scores - lower
        scores = lower
        result = replace(result, settled=False, notes=(*result.notes, PAYING_OFF))
    return replace(
        result,
        score=float(scores.mean()),
        score_ci95=half_width(scores),
        seed_scores=tuple(scores.tolist()),
        losses=Losses(**{name: max(float(loss.mean()), 0.0) for name, loss in losses.items()}),
    )


def _matters(gaps: Floats) -> bool:
    if len(gaps) == 1:
        return bool(gaps[0] > _GAP_OF_ONE_RUN)
    return bool(gaps.mean() > _LEAST_GAP) and is_beyond_noise(gaps, _RISK)
