"""Where an agent loses against the optimum, in NRT packets a slot.

At the optimum's prices, the optimum less the throughput is a sum of losses. Each is at least 0,
and the randomness of the channel cancels from them, so they are far less noisy than throughput.
Every figure here is computed for each run. The runs share only `_responses_to_arrivals`.

The prices are y for an RT packet, w for an NRT packet and x for power, and v is an NRT user's
weight in the objective. A debt is a virtual queue. See docs/score.md, "Losses".
"""

from typing import NamedTuple

import numpy as np

from ..core.optimum import Optimum
from ..numerics import Floats
from ..numerics.fairness import fair_throughput_of
from . import thresholds
from .rollout import Rollout

_TINY = 1e-300  # stands in for a divisor of 0
_LEAST_SPREAD = 1e-9  # of the mean arrivals; runs that differ by less differ only by rounding


class RunLosses(NamedTuple):
    """The losses and what goes with them, in the unit of throughput. Each array is (runs,)."""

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
    responses = delivered.sum(axis=0) / arrived.sum(axis=0).clip(min=_TINY)
    responses[~arrived.any(axis=0)] = 1  # a user that was offered nothing was not starved
    if len(arrived) >= thresholds.RUNS_FOR_A_SLOPE:
        deviations = arrived - arrived.mean(axis=0)
        variances = (deviations**2).mean(axis=0)
        covariances = (deviations * delivered).mean(axis=0)
        runs_differ = np.sqrt(variances) > _LEAST_SPREAD * arrived.mean(axis=0)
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
    responses = _responses_to_arrivals(arrived, delivered)
    rates = (delivered - responses * luck).clip(min=0)
    is_starved = (arrived > 0) & (delivered == 0)
    rates[is_starved] = 0
    # Only the split among the users changes, so each run keeps its own total.
    scales = delivered.sum(axis=1) / rates.sum(axis=1).clip(min=_TINY)
    return np.asarray(rates * scales[:, None])


def fair_throughputs(rollout: Rollout) -> Floats:
    """Each run's objective. Without fairness that is its throughput."""
    problem = rollout.problem
    if not problem.fairness:
        return rollout.mean.throughput
    rates = _long_run_rates(rollout)
    return fair_throughput_of(problem.fairness, problem.nrt_loads, rates)[0]


def _lasting_surplus(
    rollout: Rollout, surplus: Floats, debts: Floats, optimum: float, passing_fall: float
) -> Floats:
    """Return each run's surplus over a constraint, without the part that is only chance.

    The surplus is what max(…, 0) cut from the debt's updates, plus the debt's fall. A steady debt
    falls only by chance, so leaving the fall out removes noise. A debt that rises has taken back
    some of what was cut, and one that is paid off would hide a surplus, so both do count.

    Args:
        rollout: The measured runs.
        surplus: (runs,) the worth of what was given beyond the constraint, in a slot.
        debts: (times, runs) the worth of its debt, at the noted times of the measured slots.
        optimum: The optimum's throughput.
        passing_fall: As `run_losses` takes it.
    """
    times = rollout.times[rollout.times >= 0]
    fall = (debts[0] - debts[-1]) / rollout.slots
    slope, intercept = np.polyfit(times, debts, 1)
    distances_from_trend = np.abs(debts - intercept - slope * times[:, None])
    wandering = np.median(distances_from_trend, axis=0)
    largest_fall_by_chance = np.minimum(
        passing_fall * wandering / rollout.slots,
        thresholds.FALL_OF_OPTIMUM * optimum,
    )
    fell_by_chance = (fall > 0) & (fall <= largest_fall_by_chance)
    return np.where(fell_by_chance, surplus - fall, surplus)


def run_losses(
    rollout: Rollout, optimum: Optimum, passing_fall: float = thresholds.FALL_IN_DEVIATIONS
) -> RunLosses:
    """Complete the losses that the bound found in single slots with those of whole runs.

        turned_away   = Σ (v − w)·(arrived − delivered)
        over_delivery = Σ y·(served − q·arrived)
        unused_power  = x·(Pavg − mean power)
        unfairness    = Σ v·rate − fair throughput

    Args:
        rollout: The measured runs.
        optimum: The scenario's optimum, with its prices.
        passing_fall: The largest fall of a debt that is left out as chance, in multiples of the
            debt's usual distance from its trend. With 0 every fall counts.
    """
    mean = rollout.mean
    best_throughput = optimum.throughput or 0.0
    nrt_weights = np.array(optimum.nrt_weights)
    rt_prices, nrt_prices, power_prices = optimum.price_arrays()
    n_rt = len(rt_prices)
    losses = dict(rollout.losses)

    # What an NRT packet adds to the objective, less the price of carrying it.
    net_worths = nrt_weights - nrt_prices
    refused = (mean.nrt_arrived - mean.nrt_admitted) @ net_worths
    held_back = (mean.nrt_admitted - mean.nrt_delivered) @ net_worths
    # Packets admitted during the burn-in earn no credit.
    losses["turned_away"] = refused + held_back.clip(min=0)

    debt_prices = np.append(rt_prices, power_prices)
    surpluses = -rollout.costs * debt_prices  # (runs, constraints)
    debt_worths = rollout.debts[rollout.times >= 0] * debt_prices  # (times, runs, constraints)
    constraints_of_loss = {"over_delivery": slice(n_rt), "unused_power": slice(n_rt, None)}
    for name, constraints in constraints_of_loss.items():
        surplus = surpluses[:, constraints].sum(axis=1)
        debt_worth = debt_worths[..., constraints].sum(axis=2)
        surplus = _lasting_surplus(rollout, surplus, debt_worth, best_throughput, passing_fall)
        losses[name] = surplus.clip(min=0)

    if rollout.problem.fairness:
        losses["unfairness"] = _long_run_rates(rollout) @ nrt_weights - fair_throughputs(rollout)

    extra_traffic = mean.nrt_arrived - rollout.problem.nrt_loads
    weighted_throughput = mean.nrt_delivered @ nrt_weights
    slot_losses = sum(rollout.losses.values())
    total_surplus = surpluses.sum(axis=1)

    debt_growth = rollout.debt_growth()
    rt_surplus = surpluses[:, :n_rt].sum(axis=1)
    # What max(…, 0) cut from the updates of the RT debts.
    cut_off = rt_surplus + debt_growth[:, :n_rt] @ rt_prices
    return RunLosses(
        losses,
        optimum=best_throughput + extra_traffic @ net_worths,
        implied_optimum=weighted_throughput + slot_losses + refused + held_back + total_surplus,
        paid_off=-debt_growth @ debt_prices,
        taken_back=np.minimum(-rt_surplus, cut_off).clip(min=0),
    )
