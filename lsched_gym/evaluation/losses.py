"""Where an agent loses against the optimum, in NRT packets a slot.

At the optimum's prices, the optimum less the throughput is a sum of losses. Each is at least 0,
and the randomness of the channel cancels from them, so they are far less noisy than throughput.
Every figure here is computed for each run. The runs share only `_responses_to_arrivals`.
"""

from typing import NamedTuple

import numpy as np

from ..core.optimum import Optimum
from ..numerics import Floats
from ..numerics.fairness import fair_throughput_of
from . import thresholds
from .rollout import Rollout


class RunLosses(NamedTuple):
    """Each entry has a figure for each run."""

    losses: dict[str, Floats]
    optimum: Floats  # corrected for the NRT traffic that really arrived in the run
    implied_optimum: Floats  # throughput plus all losses, which estimates the same for any agent
    paid_off: Floats  # the worth by which the debts fell
    taken_back: Floats  # shortfalls that make up for an earlier surplus, and yet earn nothing


def _responses_to_arrivals(arrived: Floats, delivered: Floats) -> Floats:
    """How much of one more arrival each NRT user gets: 1 if the agent keeps up, 0 if it does not.

    It is the slope of deliveries against arrivals, which are both (runs, n_nrt). Where the runs
    cannot show a slope, it is the delivered share.
    """
    responses = delivered.sum(axis=0) / arrived.sum(axis=0).clip(min=1e-300)
    responses[~arrived.any(axis=0)] = 1  # a user that was offered nothing was not starved
    if len(arrived) >= thresholds.RUNS_FOR_A_SLOPE:
        deviations = arrived - arrived.mean(axis=0)
        variances = (deviations**2).mean(axis=0)
        covariances = (deviations * delivered).mean(axis=0)
        runs_differ = np.sqrt(variances) > 1e-9 * arrived.mean(axis=0)
        np.divide(covariances, variances, out=responses, where=runs_differ)
    return np.asarray(responses.clip(0, 1))


def _long_run_rates(rollout: Rollout) -> Floats:
    """(runs, n_nrt) each run's throughput, split among the users as it is with mean arrivals.

    Fairness is about long-run rates. A run in which few files happened to arrive for a user is
    not unfair to it, so that luck is taken out with a control variate:

        rate = delivered − response × (arrived − load)
    """
    arrived = rollout.mean.nrt_arrived
    delivered = rollout.mean.nrt_delivered
    luck = arrived - rollout.problem.nrt_loads
    rates = (delivered - _responses_to_arrivals(arrived, delivered) * luck).clip(min=0)
    is_starved = (arrived > 0) & (delivered == 0)
    rates[is_starved] = 0
    scales = delivered.sum(axis=1) / rates.sum(axis=1).clip(min=1e-300)
    return np.asarray(rates * scales[:, None])


def fair_throughputs(rollout: Rollout) -> Floats:
    """Each run's objective. Without fairness that is its throughput."""
    problem = rollout.problem
    if not problem.fairness:
        return rollout.mean.throughput
    return fair_throughput_of(problem.fairness, problem.nrt_loads, _long_run_rates(rollout))[0]


def _surplus_loss(rollout: Rollout, surplus: Floats, debts: Floats, optimum: float) -> Floats:
    """The lasting part of a surplus over a constraint, given the worth of its debt over time.

    The surplus is what max(…, 0) cut from the debt's updates, plus the debt's fall. A steady debt
    falls only by chance, so leaving the fall out removes noise. A debt that rises has taken back
    some of what was cut, and one that is paid off would hide a surplus, so both do count.
    """
    times = rollout.times[rollout.times >= 0]
    fall = (debts[0] - debts[-1]) / rollout.slots
    slope, intercept = np.polyfit(times, debts, 1)
    wandering = np.median(np.abs(debts - intercept - slope * times[:, None]), axis=0)
    by_chance = np.minimum(
        thresholds.FALL_IN_DEVIATIONS * wandering / rollout.slots,
        thresholds.FALL_OF_OPTIMUM * optimum,
    )
    loss: Floats = np.where((fall > 0) & (fall <= by_chance), surplus - fall, surplus)
    return loss.clip(min=0)


def run_losses(rollout: Rollout, best: Optimum, is_steady: bool = True) -> RunLosses:
    """Unless the virtual queues are steady, no fall of theirs is left out as chance."""
    mean, weights = rollout.mean, np.array(best.nrt_weights)
    rt_prices, nrt_prices, power_price = best.price_arrays()
    optimum, spare_worth, n_rt = best.throughput or 0.0, weights - nrt_prices, len(rt_prices)
    debt_prices = np.append(rt_prices, power_price)
    surpluses, debts = -rollout.costs * debt_prices, rollout.debts[rollout.times >= 0] * debt_prices
    refused = (mean.nrt_arrived - mean.nrt_admitted) @ spare_worth
    held_back = (mean.nrt_admitted - mean.nrt_delivered) @ spare_worth
    # Packets admitted during the burn-in earn no credit.
    losses = rollout.losses | {"turned_away": refused + held_back.clip(min=0)}
    for name, own in {"over_delivery": slice(n_rt), "unused_power": slice(n_rt, None)}.items():
        surplus = surpluses[:, own].sum(axis=1)
        if is_steady:
            losses[name] = _surplus_loss(rollout, surplus, debts[..., own].sum(axis=2), optimum)
        else:
            losses[name] = surplus.clip(min=0)
    weighted = mean.nrt_delivered @ weights
    if rollout.problem.fairness:
        losses["unfairness"] = _long_run_rates(rollout) @ weights - fair_throughputs(rollout)
    surplus, rt_surplus = surpluses.sum(axis=1), surpluses[:, :n_rt].sum(axis=1)
    cut_off = rt_surplus + rollout.debt_growth()[:, :n_rt] @ rt_prices
    return RunLosses(
        losses,
        optimum=optimum + (mean.nrt_arrived - rollout.problem.nrt_loads) @ spare_worth,
        implied_optimum=weighted + sum(rollout.losses.values()) + refused + held_back + surplus,
        paid_off=-rollout.debt_growth() @ debt_prices,
        taken_back=np.minimum(-rt_surplus, cut_off).clip(min=0),
    )
