"""Deciding whether an agent met its constraints, allowing for sampling error.

The constraints are a delivery target for each real-time (RT) user, which is the share of its
packets that must arrive before their deadline, and a budget on the mean power. A shortfall is a
target minus the delivered share. A constraint counts as met if it is missed by no more than a small
tolerance. For a delivery target, this plain tolerance is widened if the sampling error is large,
and the result is the *allowed shortfall*.

`judge` gives the verdict, and `target_factor` the penalty on the score. The rules are those of
docs/5-background/score.md, "Verdicts" and "Missed targets".

A `Rollout` holds the measurements of several runs, one per seed. `Deliveries` holds its packet
counts, as (runs, n_rt + 1), and gives statistics as (n_rt + 1,): one entry per RT user, and a last
one for all users together. A *risk* is the significance level of a one-sided test.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.scenario import Problem
from ..numerics import Flags, Floats
from ..support.statistics import half_width
from . import thresholds
from .deliveries import Deliveries, delivery_tolerances
from .rollout import Rollout

ROUNDING = 1e-12  # a shortfall below this is floating-point error, and is ignored
_FINEST_SHOWN_TOLERANCE = 1e-6  # limits printed deliveries to six decimals
_MAX_NOISE_RATIO = 10  # caps the number of seeds that a note recommends
_SEED_SAFETY_FACTOR = 1.1  # a note advises a tenth more seeds than are needed on average


class Verdict(NamedTuple):
    """What `judge` decides."""

    missed: tuple[str, ...]  # a sentence for each kind of constraint that was missed
    is_inconclusive: bool  # something was missed, but all of it could be chance
    notes: tuple[str, ...]


class _Violation(NamedTuple):
    """One kind of constraint that was missed."""

    description: str
    # The sampling error divided by the amount by which the tolerance was exceeded. Below 1, the
    # violation is statistically significant.
    noise_ratio: float


def delivery_decimals(problem: Problem) -> int:
    """Return the number of decimals needed to show the smallest delivery tolerance."""
    # `initial` is the result if there are no RT users.
    smallest = delivery_tolerances(problem).min(initial=thresholds.DELIVERY_TOLERANCE)
    decimals = -math.log10(max(smallest, _FINEST_SHOWN_TOLERANCE))
    return math.ceil(decimals - 1e-6)  # so that 3.0000000001 gives 3, not 4


def judge(rollout: Rollout) -> Verdict:
    """Decide whether the runs met every constraint, and if not, whether that could be chance."""
    deliveries = Deliveries.of(rollout)
    n_constraints = deliveries.n_rt + 1  # the delivery targets and the power budget
    # Bonferroni correction: the risk of wrongly failing the agent is split among the constraints.
    risk_per_constraint = thresholds.VERDICT_RISK / n_constraints
    violations = _delivery_violations(rollout, deliveries, risk_per_constraint)
    violations += _power_violations(rollout, risk_per_constraint)
    if not violations:
        notes = _few_packets_note(rollout) + _widening_note(rollout, deliveries)
        return Verdict(missed=(), is_inconclusive=False, notes=notes)

    descriptions = tuple(violation.description for violation in violations)
    noise_ratio = min(violation.noise_ratio for violation in violations)
    if noise_ratio < 1:  # at least one violation is statistically significant
        return Verdict(descriptions, is_inconclusive=False, notes=())

    # Sampling error falls as 1/√runs, so n_runs × noise_ratio² runs would just decide the matter.
    # Recommend twice as many, for a margin.
    seeds = math.ceil(2 * rollout.n_runs * min(noise_ratio, _MAX_NOISE_RATIO) ** 2)
    advice = (
        "The runs differ so much that the miss could be chance, so there is no verdict. To find "
        f"out, measure with about {seeds:,} seeds; if the channel is slow, more slots help too."
    )
    return Verdict(descriptions, is_inconclusive=True, notes=(advice,))


def _delivery_violations(
    rollout: Rollout, deliveries: Deliveries, user_risk: float
) -> list[_Violation]:
    """Return one violation if a user, or all users together, fell short beyond the tolerance.

    `user_risk` is the risk of each single user's test.
    """
    shortfalls = deliveries.shortfalls() - ROUNDING
    is_short = shortfalls > deliveries.allowed_shortfalls()
    if not is_short.any():
        return []

    # The test of all users together gets the whole risk, without a Bonferroni correction.
    risks = np.append(np.full(deliveries.n_rt, user_risk), thresholds.VERDICT_RISK)
    noise = deliveries.half_widths(2 * risks)  # a confidence interval has the risk in each tail
    beyond_tolerance = shortfalls - deliveries.tolerances
    noise_ratios = np.full(len(shortfalls), np.inf)  # stays infinite where the target is met
    noise_ratios[is_short] = noise[is_short] / beyond_tolerance[is_short]

    # A second test catches an agent that misses far too much in every run, however much the runs
    # differ. Its p-value is an upper bound, from Markov's inequality.
    fails_second_test = deliveries.p_value_bounds() <= risks
    noise_ratios[is_short & fails_second_test] = 0  # marks the violation as significant

    users = _describe_short_users(rollout.problem, deliveries, is_short)
    return [_Violation(f"delivery target missed by {users}", float(noise_ratios.min()))]


def _power_violations(rollout: Rollout, risk: float) -> list[_Violation]:
    """Return one violation if the power budget was exceeded beyond the tolerance."""
    budgets = rollout.problem.power_budgets  # one budget, or none if the model has no such limit
    powers = rollout.mean.power  # (runs, budgets) each run's mean power
    violations = []
    for run_powers, budget in zip(powers.T, budgets, strict=True):
        power = float(run_powers.mean())
        beyond_tolerance = power - (1 + thresholds.POWER_TOLERANCE) * budget
        if beyond_tolerance > 0:
            excess = power / budget - 1
            description = f"power budget exceeded by {excess:.1%} ({power:.4g} for {budget:g})"
            # A confidence interval has the risk in each tail. A single run has no interval.
            noise = half_width(run_powers, 2 * risk) or 0
            violations.append(_Violation(description, noise / beyond_tolerance))
    return violations


def _describe_short_users(problem: Problem, deliveries: Deliveries, is_short: Flags) -> str:
    """Say how many users fell short, with the delivery and target of the worst one.

    `is_short` is (n_rt + 1,), and its last entry stands for all users together.
    """
    n_rt = deliveries.n_rt
    user_is_short = is_short[:n_rt]
    if not user_is_short.any():
        n_missed = deliveries.missed[:, -1].sum()
        n_allowed = (1 - deliveries.targets[-1]) * deliveries.packets[:, -1].sum()
        return (
            f"the {n_rt} RT users together ({n_missed:,.0f} misses where {n_allowed:,.0f} are "
            "allowed)"
        )

    shortfalls = deliveries.shortfalls()[:n_rt]
    worst_user = np.where(user_is_short, shortfalls, 0).argmax()
    delivery = 1 - deliveries.miss_rates()[worst_user]
    target = deliveries.targets[worst_user]
    decimals = delivery_decimals(problem)
    return (
        f"{user_is_short.sum()} of {n_rt} RT users, by up to {shortfalls[worst_user]:.{decimals}f} "
        f"(user {worst_user}: {delivery:.{decimals}f} for {target:.10g})"
    )


def _widening_note(rollout: Rollout, deliveries: Deliveries) -> tuple[str, ...]:
    """Return a note if an agent that passes would have failed with the plain tolerance."""
    needs_widening = deliveries.shortfalls() - ROUNDING > deliveries.tolerances
    if not needs_widening.any():
        return ()
    users = _describe_short_users(rollout.problem, deliveries, needs_widening)
    return (
        "It passes only because the tolerance was widened for sampling error: the target "
        f"was missed by {users}. More seeds would tell.",
    )


def _few_packets_note(rollout: Rollout) -> tuple[str, ...]:
    """Return a note if some target allows too few misses for a pass to mean much."""
    targets = rollout.problem.delivery_targets
    arrival_rates = rollout.problem.rt_rates  # in packets per slot
    # Only packets that were delivered or that expired are counted, not those still waiting.
    mean_packets_per_slot = rollout.rt_packets  # (runs, n_rt)
    packets = rollout.count(mean_packets_per_slot)  # (n_rt,) the totals over all slots and runs
    required_per_slot = arrival_rates * targets
    # A user without traffic, or with a target of 0, has nothing to confirm.
    allowed_misses = np.where(required_per_slot > 0, (1 - targets) * packets, np.inf)
    if allowed_misses.min(initial=np.inf) >= thresholds.ENOUGH_MISSES:
        return ()

    user = int(allowed_misses.argmin())
    opening = f"RT user {user} had {packets[user]:,} packets"
    if targets[user] == 1:
        return (f"{opening}. No number of packets can confirm a target of 1.",)
    allowed_misses_per_run = (1 - targets[user]) * arrival_rates[user] * rollout.slots
    seeds = math.ceil(_SEED_SAFETY_FACTOR * thresholds.ENOUGH_MISSES / allowed_misses_per_run)
    seeds = max(seeds, rollout.n_runs + 1)
    return (
        f"{opening}, of which its target of {targets[user]:.10g} allows only "
        f"{allowed_misses[user]:.2g} to be missed. That is too few to confirm it: use {seeds:,} "
        "seeds of as many slots.",
    )


def worst_shortfall(rollout: Rollout) -> float:
    """Return the largest violation of a constraint, or 0 if there is none.

    It is a user's target minus its delivery, or the relative excess over the power budget.
    """
    problem = rollout.problem
    delivery_shortfalls = problem.delivery_targets - rollout.delivery
    power_excesses = rollout.mean.power.mean(axis=0) / problem.power_budgets - 1
    return float(np.append(delivery_shortfalls, power_excesses).max(initial=0))


def target_factor(rollout: Rollout, sample_scale: float = 1.0) -> tuple[float, Floats]:
    """Return the factor that penalises the score for missed constraints; 1 if none is missed.

        min(1, tolerated misses / misses, delivery / tolerated delivery, tolerated power / power)

    Each ratio is that of the worst constraint, over all runs together.

    Args:
        rollout: The measured runs.
        sample_scale: Compute the allowed shortfalls as if the runs were this many times as long.
            A short trial can thus be held to the tolerances of a full evaluation.

    Returns:
        The factor, and its leave-one-run-out values as (runs,), for a jackknife interval.
    """
    deliveries = Deliveries.of(rollout)
    allowed_shortfalls = deliveries.scaled(sample_scale).allowed_shortfalls()
    tolerated_deliveries = deliveries.targets - allowed_shortfalls - ROUNDING
    tolerated_miss_rates = 1 - tolerated_deliveries
    tolerated_powers = (1 + thresholds.POWER_TOLERANCE) * rollout.problem.power_budgets

    def factor_of(miss_rates: Floats, run_powers: Floats) -> float:
        delivered_shares = 1 - miss_rates
        ratios = [
            _ratios_below_one(tolerated_miss_rates, miss_rates),
            _ratios_below_one(delivered_shares, tolerated_deliveries),
            _ratios_below_one(tolerated_powers, run_powers.mean(axis=0)),
        ]
        return float(np.concatenate(ratios).min(initial=1))

    factor = factor_of(deliveries.miss_rates(), rollout.mean.power)
    factors_without_each_run = np.full(rollout.n_runs, factor)
    if factor != 1 and rollout.n_runs > 1:
        for run in range(rollout.n_runs):
            other_miss_rates = deliveries.without_run(run).miss_rates()
            other_powers = np.delete(rollout.mean.power, run, axis=0)
            factors_without_each_run[run] = factor_of(other_miss_rates, other_powers)
    return factor, factors_without_each_run


def _ratios_below_one(numerators: Floats, denominators: Floats) -> Floats:
    """Return only the ratios that are below 1, which also avoids dividing by 0."""
    is_below = numerators < denominators
    return numerators[is_below] / denominators[is_below]
