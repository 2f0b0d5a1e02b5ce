"""Splitting the gap between an agent's throughput and the optimum into losses by cause.

The optimum comes with prices (Lagrange multipliers): y per real-time (RT) packet, w per
non-real-time (NRT) packet and x per unit of power. A quantity's "worth" is its amount times its
price, in NRT packets per slot. At these prices, the optimum minus the throughput is a sum of
non-negative losses. The channel's randomness cancels in them, so they are far less noisy than the
throughput. See docs/5-background/score.md, "Losses".

The constraints are each RT user's delivery target, followed by those on power. An agent that does
better than a constraint requires has a surplus, and one that does worse has a shortfall (a negative
surplus). A constraint's virtual queue, or debt, follows debt ← max(debt − surplus, 0) in each slot.
So a surplus first pays off any debt, and the rest of it is *discarded*. Over a whole run,

    surplus = fall of the debt + discarded surplus

An NRT user's load is its expected arrivals per slot. Every value is computed separately for each
run (one seed), except `_responses_to_arrivals`, which pools the runs.
"""

from typing import NamedTuple

import numpy as np

from ..core.optimum import Optimum
from ..numerics import Floats
from ..numerics.fairness import fair_throughput_of
from . import thresholds
from .rollout import Rollout

_TINY = 1e-300  # stands in for a divisor of 0
_LEAST_SPREAD = 1e-9  # relative to the mean arrivals; a smaller spread is rounding error


class RunLosses(NamedTuple):
    """Each run's losses and related values, in the unit of throughput. Each array is (runs,)."""

    losses: dict[str, Floats]
    optimum: Floats  # the best throughput, corrected for the NRT traffic that arrived in the run
    implied_optimum: Floats  # throughput plus all losses: an estimate of `optimum`, for any agent
    paid_off: Floats  # the worth of the debts' decrease, per slot
    taken_back: Floats  # the worth of the RT users' net shortfall, capped by `_taken_back`


def _responses_to_arrivals(arrived: Floats, delivered: Floats) -> Floats:
    """Estimate the share of one extra arrival that each NRT user would receive, as (n_nrt,).

    It is 1 if the agent keeps up with the user's traffic, and 0 if the user's buffer is never
    empty. The estimate is the regression slope, over the runs, of `delivered` against `arrived`,
    which are both (runs, n_nrt). If the runs are too few or too alike, the delivered share is used
    instead.
    """
    responses = delivered.sum(axis=0) / arrived.sum(axis=0).clip(min=_TINY)
    had_arrivals = arrived.any(axis=0)
    responses[~had_arrivals] = 1  # a user that was offered nothing was not starved
    if len(arrived) >= thresholds.RUNS_FOR_A_SLOPE:
        deviations = arrived - arrived.mean(axis=0)
        variances = (deviations**2).mean(axis=0)
        covariances = (deviations * delivered).mean(axis=0)
        runs_differ = np.sqrt(variances) > _LEAST_SPREAD * arrived.mean(axis=0)
        np.divide(covariances, variances, out=responses, where=runs_differ)
    return np.asarray(responses.clip(0, 1))


def _long_run_rates(rollout: Rollout) -> Floats:
    """Estimate the NRT rates, (runs, n_nrt), that each run would have with average arrivals.

    Fairness is about long-run rates. A run in which few files happened to arrive for a user is
    not unfair to it, so the luck of the arrivals is removed with a control variate:

        rate = delivered − response × (arrived − load)
    """
    arrived = rollout.mean.nrt_arrived
    delivered = rollout.mean.nrt_delivered
    luck = arrived - rollout.problem.nrt_loads
    responses = _responses_to_arrivals(arrived, delivered)
    rates = (delivered - responses * luck).clip(min=0)
    # The correction must not give a rate to a user that had traffic and was never served.
    is_starved = (arrived > 0) & (delivered == 0)
    rates[is_starved] = 0
    # Only the split among the users changes, so each run keeps its own total.
    scales = delivered.sum(axis=1) / rates.sum(axis=1).clip(min=_TINY)
    return np.asarray(rates * scales[:, None])


def fair_throughputs(rollout: Rollout) -> Floats:
    """Each run's objective. Without fairness that is its throughput."""
    problem = rollout.problem
    if not problem.fairness:
        return rollout.mean.throughput  # each run's mean over its slots
    rates = _long_run_rates(rollout)
    objectives, _ = fair_throughput_of(problem.fairness, problem.nrt_loads, rates)
    return objectives


def _lasting_surplus(
    rollout: Rollout,
    surplus: Floats,
    debts: Floats,
    best_throughput: float,
    chance_fall_factor: float,
) -> Floats:
    """Return each run's surplus over a constraint, without the part that is only chance.

    A debt in steady state wanders, and may end a run a little lower than it began. That fall counts
    as surplus but is only noise, so it is subtracted. A larger fall is not, because the agent is
    then really paying off old debt. Nor is a rise, which is a shortfall that offsets the surplus.

    Args:
        rollout: The measured runs.
        surplus: (runs,) the worth of what was given beyond the constraint, per slot.
        debts: (times, runs) the worth of the constraint's debt, sampled during the measured slots.
        best_throughput: The optimum's throughput.
        chance_fall_factor: The largest fall that counts as chance, in multiples of the debt's
            median distance from its linear trend.
    """
    times = rollout.times[rollout.times >= 0]  # negative times are in the burn-in
    fall = (debts[0] - debts[-1]) / rollout.slots
    slope, intercept = np.polyfit(times, debts, 1)
    distances_from_trend = np.abs(debts - intercept - slope * times[:, None])
    median_distance = np.median(distances_from_trend, axis=0)
    largest_fall_by_chance = np.minimum(
        chance_fall_factor * median_distance / rollout.slots,
        thresholds.MAX_FALL_WORTH * best_throughput,
    )
    fell_by_chance = (fall > 0) & (fall <= largest_fall_by_chance)
    return np.where(fell_by_chance, surplus - fall, surplus)


def _taken_back(surplus: Floats, debt_fall: Floats) -> Floats:
    """Return each run's net shortfall, capped at the surplus that its debt discarded.

    An agent that ignores its debts is ahead of its targets at some times, and behind at others. Its
    shortfall then "takes back" surplus that was discarded, and is noise that may widen the score's
    confidence interval. An agent that is always behind discards no surplus, so its result is 0.

    The arguments are the worths of the net surplus and of the debt's net fall, both (runs,).
    """
    discarded_surplus = surplus - debt_fall
    net_shortfall = -surplus
    return np.asarray(np.minimum(net_shortfall, discarded_surplus).clip(min=0))


def run_losses(
    rollout: Rollout, optimum: Optimum, chance_fall_factor: float = thresholds.FALL_IN_DEVIATIONS
) -> RunLosses:
    """Add the losses defined over whole runs to the per-slot losses in `rollout.losses`.

        turned_away   = Σ (v − w)·(arrived − delivered)
        over_delivery = Σ y·(served − q·arrived)
        unused_power  = x·(Pavg − mean power)
        unfairness    = Σ v·rate − fair throughput

    v is an NRT user's weight in the objective, q an RT user's delivery target and Pavg the power
    budget.

    Args:
        rollout: The measured runs.
        optimum: The scenario's optimum, with its prices.
        chance_fall_factor: The largest fall of a debt that is left out as chance, in multiples of
            the debt's median distance from its trend. With 0 every fall counts.
    """
    mean = rollout.mean  # each run's means over its slots
    best_throughput = optimum.throughput or 0.0  # None if the scenario is infeasible
    nrt_weights = np.array(optimum.nrt_weights)
    rt_prices, nrt_prices, power_prices = optimum.price_arrays()
    n_rt = len(rt_prices)
    losses = dict(rollout.losses)

    # What one more NRT arrival adds to the optimum: its weight v in the objective, minus the worth
    # w of the airtime and power that it takes from other packets.
    net_worths = nrt_weights - nrt_prices
    refused = (mean.nrt_arrived - mean.nrt_admitted) @ net_worths
    held_back = (mean.nrt_admitted - mean.nrt_delivered) @ net_worths
    # Delivering packets from the burn-in can make `held_back` negative, which earns no credit.
    losses["turned_away"] = refused + held_back.clip(min=0)

    debt_prices = np.append(rt_prices, power_prices)
    surpluses = -rollout.costs  # (runs, constraints); a constraint's cost is its mean shortfall
    surplus_worths = surpluses * debt_prices
    is_after_burn_in = rollout.times >= 0
    debt_worths = rollout.debts[is_after_burn_in] * debt_prices  # (times, runs, constraints)
    rt_constraints = slice(0, n_rt)
    power_constraints = slice(n_rt, None)
    constraints_of_loss = {"over_delivery": rt_constraints, "unused_power": power_constraints}
    for name, constraints in constraints_of_loss.items():
        surplus_worth = surplus_worths[:, constraints].sum(axis=1)
        debt_worth = debt_worths[..., constraints].sum(axis=2)
        lasting_surplus = _lasting_surplus(
            rollout, surplus_worth, debt_worth, best_throughput, chance_fall_factor
        )
        losses[name] = lasting_surplus.clip(min=0)

    if rollout.problem.fairness:
        losses["unfairness"] = _long_run_rates(rollout) @ nrt_weights - fair_throughputs(rollout)

    extra_traffic = mean.nrt_arrived - rollout.problem.nrt_loads
    weighted_throughput = mean.nrt_delivered @ nrt_weights
    slot_losses = sum(rollout.losses.values())
    total_surplus = surplus_worths.sum(axis=1)
    # Unlike `losses`, this sum keeps negative terms, so that it also holds for an agent that misses
    # its targets. `weighted_throughput` stands for the fair throughput plus the unfairness.
    implied_optimum = weighted_throughput + slot_losses + refused + held_back + total_surplus

    debt_growth = rollout.debt_growth()  # (runs, constraints), per slot
    rt_surplus = surplus_worths[:, rt_constraints].sum(axis=1)
    rt_debt_fall = -(debt_growth[:, rt_constraints] @ rt_prices)
    return RunLosses(
        losses,
        optimum=best_throughput + extra_traffic @ net_worths,
        implied_optimum=implied_optimum,
        paid_off=-debt_growth @ debt_prices,
        taken_back=_taken_back(rt_surplus, rt_debt_fall),
    )
