"""Computing an agent's score and its confidence interval, or the reason why it has none.

The score is the share of the optimal non-real-time (NRT) throughput that the agent reaches. It is 1
minus the sum of the agent's losses, times a penalty factor if it missed a real-time (RT) delivery
target or the power budget. The losses are valued at the optimum's prices (Lagrange multipliers). A
run is one simulation with one seed: an unmeasured burn-in, and then the measured slots. A virtual
queue accumulates a constraint's shortfall. The rules are those of docs/5-background/score.md, from
"Losses" to "Verdicts".

`runs` is always a `RunLosses`, whose arrays have one entry per run, in the unit of throughput:

    losses           each kind of loss, by name; "choices" is the value of each slot's best action
                     minus that of the agent's action
    optimum          the best throughput, corrected for the NRT traffic that arrived in the run
    implied_optimum  the throughput plus all losses, which should be close to `optimum`
    paid_off         the decrease of the virtual queues per slot, valued at the prices
    taken_back       the value of the RT shortfall that comes from swinging around the targets;
                     `_ci95` explains it, and is its only use
"""

import math
from dataclasses import replace

import numpy as np

from ..core.model import Bound
from ..numerics import Floats
from ..support.statistics import half_width
from . import thresholds
from .constraints import target_factor
from .losses import RunLosses, fair_throughputs, run_losses
from .result import Losses, Result
from .rollout import Rollout

# A run whose own optimum is below this share of the scenario's had no traffic.
_NEGLIGIBLE_SHARE = 1e-9
_TINY = 1e-300  # stands in for a divisor of 0
# Paying off a virtual queue means doing more than its constraint requires, with resources that
# could have carried NRT traffic.
_PAID_OFF = "Virtual queues from the burn-in were paid off in the measured slots, which is a loss."
_NO_ARRIVALS = "In some runs no NRT packet arrived, so there is no score. Measure more slots."
_NO_RT_PACKETS = "No RT packet was delivered or expired, so there is no score. Measure more slots."
_ZERO_OPTIMUM = "No policy can deliver any NRT traffic here, so there is no score."
_INFEASIBLE = "The scenario is infeasible, so there is no score."
_PASSED_THOUGH_INFEASIBLE = (
    "No policy can meet these targets exactly, so there is no score. The agent passes only within "
    "the tolerance, or by chance."
)
_SEES_AHEAD = (
    "The agent earned more than the bound allows in the slots that it played, so there is no "
    "score. It probably knows what a scheduler cannot, such as the coming channel."
)


def with_note(result: Result, note: str) -> Result:
    return replace(result, notes=(*result.notes, note))


def with_score(result: Result, rollout: Rollout, bound: Bound, custom_parts: list[str]) -> Result:
    """Add the score, (1 − Σ losses) × `target_factor`, or else a note on why there is none.

    Args:
        result: The metrics and the verdict of the runs.
        rollout: The measured runs.
        bound: The scenario's bound.
        custom_parts: The scenario's fields that hold an object of a custom class, to name in a
            note.
    """
    optimum = bound.optimum
    if not optimum.feasible:
        agent_passed = result.feasible
        return with_note(result, _PASSED_THOUGH_INFEASIBLE if agent_passed else _INFEASIBLE)
    if not optimum.throughput:
        return with_note(result, _ZERO_OPTIMUM)
    runs = run_losses(rollout, optimum)
    reason = _reason_for_no_score(rollout, runs, optimum.throughput, custom_parts)
    if reason:
        return with_note(result, reason)
    share_paid_off = runs.paid_off / runs.optimum
    if _is_significant(share_paid_off, thresholds.LEAST_PAID_OFF):
        # `run_losses` normally ignores a small fall of a virtual queue as chance. Here the queues
        # fell significantly over all runs together, so recompute the losses with no fall ignored.
        runs = run_losses(rollout, optimum, chance_fall_factor=0)
        result = replace(with_note(result, _PAID_OFF), settled=False)
    return _with_score_of(runs, result, rollout, bound)


def _with_score_of(runs: RunLosses, result: Result, rollout: Rollout, bound: Bound) -> Result:
    """Add the score that follows from the runs' losses, with its interval."""
    priced_scores, losses = scores_at_prices(rollout, runs)
    # The penalty factor of all runs together, and as (runs,) its value with each run left out.
    factor, factors_without_each_run = target_factor(rollout)
    scores = factor * priced_scores
    score = float(scores.mean())
    losses["missed_targets"] = float((priced_scores - scores).mean())
    losses.setdefault("empty_buffers", 0.0)  # not every bound has this loss

    # All runs share one penalty factor, so its noise does not show in the spread of their scores.
    # The jackknife adds it: (n − 1) × (estimate − estimate without run i) is the error of run i.
    factor_errors = (rollout.n_runs - 1) * (factor - factors_without_each_run)
    jackknife_scores = scores + priced_scores.mean() * factor_errors
    ci95 = _ci95(jackknife_scores, runs, factor)
    if ci95 is not None and score > 0:
        # The bound is itself an estimate. `score_margin` is the half-width that its error causes in
        # the score. That error is independent of the runs, so it adds in quadrature.
        bound_ci95 = factor * bound.score_margin(float(priced_scores.mean()))
        ci95 = math.hypot(ci95, bound_ci95)
    return replace(
        result,
        score=score,
        score_ci95=ci95,
        seed_scores=tuple(scores.tolist()),
        losses=Losses(**losses),
    )


def _reason_for_no_score(
    rollout: Rollout, runs: RunLosses, best_throughput: float, custom_parts: list[str]
) -> str | None:
    """Return a note on why these runs cannot be compared with the optimum; None if they can."""
    packets_due_per_slot = rollout.problem.rt_rates * rollout.problem.delivery_targets
    if (packets_due_per_slot > 0).any() and not rollout.rt_packets.any():
        return _NO_RT_PACKETS
    if (runs.optimum <= _NEGLIGIBLE_SHARE * best_throughput).any():
        return _NO_ARRIVALS
    if _is_mismatched(runs, rollout.slots):
        ratio = runs.implied_optimum.mean() / runs.optimum.mean()
        return _mismatch_note(custom_parts, ratio)
    # A negative "choices" loss means that the agent beat the best choice that the bound allows.
    share_above_bound = -runs.losses["choices"] / runs.optimum
    if _is_significant(share_above_bound, thresholds.LEAST_ABOVE_BOUND):
        return _SEES_AHEAD
    return None


def scores_at_prices(rollout: Rollout, runs: RunLosses) -> tuple[Floats, dict[str, float]]:
    """Score each run by its losses alone, without the penalty factor.

    A missed target lowers the final score in two ways. Each missed packet adds its price to the
    "choices" loss, which is included here. The penalty factor, `target_factor`, is applied later.

    Returns:
        Each run's 1 − Σ losses, from 0 to 1, as (runs,); and by name, the mean of each loss as a
        share of the optimum.
    """
    losses = np.array(list(runs.losses.values()))  # (kinds of loss, runs)
    shares = losses.clip(min=0) / runs.optimum
    total_shares = shares.sum(axis=0)
    # A run's objective is its NRT throughput, or an α-fair version if the scenario asks for one.
    objectives = fair_throughputs(rollout)
    # An objective of 0 scores 0, even if by chance the losses add up to less than 1.
    scores = np.where(objectives > 0, (1 - total_shares).clip(min=0), 0)
    # Where a score was set to 0, the losses are scaled so that they still add up to 1 − score.
    shares *= (1 - scores) / total_shares.clip(min=_TINY)
    mean_shares = shares.mean(axis=1).tolist()
    return scores, dict(zip(runs.losses, mean_shares, strict=True))


def _ci95(scores: Floats, runs: RunLosses, penalty_factor: float) -> float | None:
    """Return the half-width of the 95% interval of the mean score; None for a single run.

    An agent that ignores the virtual queues is ahead of its RT targets in some runs and behind in
    others. A run that is ahead loses score for the resources that it wasted. A run that is behind
    saved resources, but gets no credit for them, so the spread of the scores understates the noise.
    The interval is therefore also computed with that credit, and the wider one is returned.

    The credit, `runs.taken_back`, is the smaller of two amounts: the run's net shortfall, and the
    surplus that it wasted at the times when it was ahead. An agent that is always behind therefore
    gets none, as its shortfall is not noise.
    """
    ci95 = half_width(scores)
    if ci95 is None:
        return None
    credits_for_savings = penalty_factor * runs.taken_back / runs.optimum
    return max(ci95, half_width(scores + credits_for_savings) or 0)


def _is_mismatched(runs: RunLosses, slots_per_run: int) -> bool:
    """Whether the optimum implied by the measured slots is far from the computed optimum."""
    errors = (runs.implied_optimum - runs.optimum) / runs.optimum.mean()
    mismatch = abs(errors.mean())
    if mismatch <= thresholds.LEAST_MISMATCH:  # too small to matter
        return False

    noise = half_width(errors, risk=thresholds.MISMATCH_RISK)  # None for a single run
    if noise and mismatch > noise:  # statistically significant
        return True

    # With few runs the confidence interval is very wide, so a large mismatch counts regardless.
    total_slots = slots_per_run * len(errors)
    sure_mismatch = thresholds.SURE_MISMATCH + thresholds.MISMATCH_NOISE / math.sqrt(total_slots)
    return bool(mismatch > sure_mismatch)


def _is_significant(shares: Floats, minimum: float) -> bool:
    """Whether the mean of the runs' shares of the optimum is above both its noise and `minimum`."""
    noise = half_width(shares, risk=thresholds.FAULT_RISK)
    if noise is None:  # a single run has no confidence interval, so a fixed limit applies
        return bool(shares.mean() > thresholds.SINGLE_RUN_LIMIT)
    return bool(shares.mean() > max(noise, minimum))


def _mismatch_note(custom_parts: list[str], ratio: float) -> str:
    """The note for runs whose slots offered `ratio` times what the optimum assumes."""
    cause = "the channel changes too slowly for so few runs and slots to sample it; measure more"
    if custom_parts:
        # Slots 513 to 1280 cover all that the single-cell model's bound samples from an episode.
        # `paper/bound/sampling.py` sets that range.
        cause = (
            f"your own {' or '.join(custom_parts)} drifts, while the optimum takes slots 513 to "
            "1280 of an episode for its long-run distribution"
        )
    return (
        f"The measured slots offered {ratio:.2g} times what the optimum assumes, so there is no "
        f"score. Most likely {cause}."
    )
