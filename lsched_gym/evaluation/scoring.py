"""From an agent's runs to its result."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.model import Bound
from ..core.optimum import Optimum
from ..numerics import Floats
from ..support.statistics import half_width
from ..support.units import Units
from . import thresholds
from .constraints import delivery_margins, judge, target_factor, worst_shortfall
from .losses import RunLosses, fair_throughputs, run_losses
from .result import Losses, Result
from .rollout import Rollout
from .settling import climbing_debts

STILL_SETTLING = (
    "A virtual queue was still growing in the measured slots, so a longer burn-in may be needed."
)
_PAID_OFF = "Virtual queues from the burn-in were paid off in the measured slots, which is a loss."
_NO_ARRIVALS = "In some runs no NRT packet arrived, so there is no score. Measure more slots."
_NO_FATES = "No RT packet was delivered or expired, so there is no score. Measure more slots."
_NOTHING_TO_WIN = "No policy can deliver any NRT traffic here, so there is no score."
_INFEASIBLE = "The scenario is infeasible, so there is no score."
_DESPITE_THE_BOUND = (
    "No policy can meet these targets exactly, so there is no score. The agent passes only within "
    "the tolerance, or by chance."
)
_SEES_AHEAD = (
    "The agent earned more than the bound allows in the slots that it played, so there is no "
    "score. It probably knows what a scheduler cannot, such as the coming channel."
)


def _ratios(totals: Floats, counts: Floats) -> tuple[float | None, ...]:
    pairs = zip(totals.tolist(), counts.tolist(), strict=True)
    return tuple(total / count if count else None for total, count in pairs)


def _satisfied_figures(rollout: Rollout) -> dict[str, float]:
    """The share of the RT users with packets that are on target, and the ends of its interval."""
    has_packets = rollout.rt_packets.any(axis=0)
    if not has_packets.any():
        return {}
    targets = rollout.problem.delivery_targets - 1e-12
    margins = delivery_margins(rollout)

    def share_on_target(deliveries: Floats) -> float:
        return float((deliveries.clip(min=0) >= targets)[has_packets].mean())

    return {
        "satisfied": share_on_target(rollout.delivery),
        "satisfied_low": share_on_target(rollout.delivery - margins),
        "satisfied_high": share_on_target(rollout.delivery + margins),
    }


def _user_figures(rollout: Rollout) -> dict[str, Any]:
    mean, misses = rollout.mean, rollout.mean.rt_expired.sum(axis=1)
    rates, by_age = mean.nrt_delivered.mean(axis=0), rollout.count(mean.rt_delivered)
    delays, departures = rollout.nrt_delays.sum(axis=0), rollout.nrt_departures.sum(axis=0)
    active, packets = rates[rollout.problem.nrt_loads > 0], rollout.rt_packets.sum(axis=1)
    return {
        **_satisfied_figures(rollout),
        "load": float((mean.rt_load + mean.nrt_load).mean()),
        "rt_load": float(mean.rt_load.mean()),
        "delivery": tuple(rollout.delivery.tolist()),
        "delivery_ci95": tuple(delivery_margins(rollout).tolist()),
        "rt_packets": tuple(rollout.count(rollout.rt_packets).tolist()),
        "rt_misses": tuple(rollout.count(rollout.mean.rt_expired).tolist()),
        "latency": _ratios(by_age @ np.arange(1.0, by_age.shape[1] + 1), by_age.sum(axis=1)),
        "latency_counts": tuple(map(tuple, by_age.tolist())),
        "delay": float(delays.sum() / departures.sum()) if departures.any() else None,
        "nrt_delays": _ratios(delays, departures),
        "nrt_throughputs": tuple(rates.tolist()),
        "block_error_rates": _ratios(mean.block_errors.sum(axis=0), mean.blocks.sum(axis=0)),
        "nrt_has_traffic": tuple((rollout.problem.nrt_loads > 0).tolist()),
        "miss_rate_ci95": half_width(misses / packets) if packets.all() else None,
        "jain_index": float(active.mean() ** 2 / (active**2).mean()) if active.any() else None,
    }


def summarise(
    rollout: Rollout, best: Optimum | None, units: Units | None, settling: bool
) -> Result:
    """Every figure but the score. `settling` is whether the shortfall was still shrinking."""
    missed, is_inconclusive, notes = judge(rollout)
    is_climbing = bool(missed) or any(climbing_debts(rollout))
    settled = not ((best is None or best.feasible) and is_climbing)
    # An agent that misses a constraint at a steady rate does so whatever the burn-in.
    needs_longer = not settled and (settling or not missed)
    fair = fair_throughputs(rollout)
    return Result(
        throughput=float(rollout.mean.throughput.mean()),
        throughput_ci95=half_width(rollout.mean.throughput),
        avg_power=rollout.mean_power,
        feasible=not missed,
        score=None,
        settled=settled,
        missed=missed,
        shortfall=worst_shortfall(rollout),
        seed_throughputs=tuple(rollout.mean.throughput.tolist()),
        optimum_kind=best.kind if best else "none",
        burn_in=rollout.burn_in,
        settling=settling and not settled,
        inconclusive=is_inconclusive,
        notes=(*notes, STILL_SETTLING) if needs_longer else notes,
        rt_throughput=float(rollout.rt_served.mean(axis=0).sum()),
        fair_throughput=float(fair.mean()),
        fair_throughput_ci95=half_width(fair),
        fairness=rollout.problem.fairness,
        units=units,
        **_user_figures(rollout),
    )


def with_note(result: Result, note: str) -> Result:
    return replace(result, notes=(*result.notes, note))


def with_score(result: Result, rollout: Rollout, bound: Bound, own_parts: list[str]) -> Result:
    """Add the score, (1 − Σ losses) × `target_factor`, or else a note on why there is none."""
    best = bound.optimum
    if not best.feasible:
        return with_note(result, _DESPITE_THE_BOUND if result.feasible else _INFEASIBLE)
    if not best.throughput:
        return with_note(result, _NOTHING_TO_WIN)
    runs = run_losses(rollout, best)
    if reason := _reason_for_no_score(rollout, runs, best.throughput, own_parts):
        return with_note(result, reason)
    if _is_above_zero(runs.paid_off / runs.optimum, thresholds.LEAST_PAID_OFF):
        # One run cannot tell a small fall from chance, but the runs together have.
        runs = run_losses(rollout, best, is_steady=False)
        result = replace(with_note(result, _PAID_OFF), settled=False)

    priced_scores, losses = scores_at_prices(rollout, runs)
    factor, factors_without_each_run = target_factor(rollout)
    scores = factor * priced_scores
    losses["missed_targets"] = float((priced_scores - scores).mean())
    score = float(scores.mean())

    # The jackknife carries the noise of the factor, which all runs share, into each run's score.
    factor_errors = (rollout.n_runs - 1) * (factor - factors_without_each_run)
    margin = _margin(
        scores + priced_scores.mean() * factor_errors, factor * runs.taken_back / runs.optimum
    )
    if margin is not None and score > 0:
        margin = math.hypot(margin, factor * bound.score_margin(float(priced_scores.mean())))
    return replace(
        result,
        score=score,
        score_ci95=margin,
        seed_scores=tuple(scores.tolist()),
        losses=Losses(**{"empty_buffers": 0.0} | losses),
    )


def _reason_for_no_score(
    rollout: Rollout, runs: RunLosses, optimum: float, own_parts: list[str]
) -> str | None:
    """Why the optimum says nothing of these runs, if that is so."""
    is_due = rollout.problem.rt_rates * rollout.problem.delivery_targets > 0
    if is_due.any() and not rollout.rt_packets.any():
        return _NO_FATES
    if (runs.optimum <= 1e-9 * optimum).any():
        return _NO_ARRIVALS
    if _is_mismatched(runs, rollout.slots):
        ratio = runs.implied_optimum.mean() / runs.optimum.mean()
        return _broken_assumption(own_parts, ratio)
    if _is_above_zero(-runs.losses["choices"] / runs.optimum, thresholds.LEAST_ABOVE_BOUND):
        return _SEES_AHEAD
    return None


def scores_at_prices(rollout: Rollout, runs: RunLosses) -> tuple[Floats, dict[str, float]]:
    """Each run's 1 − Σ losses, from 0 to 1; and the mean of each loss, as a share of the optimum.

    A shortfall is charged here at the optimum's prices, as a loss by `choices`.
    """
    losses = np.array(list(runs.losses.values())).clip(min=0) / runs.optimum
    totals = losses.sum(axis=0)
    # No score is below 0, and noise gives nothing to a run that delivered nothing.
    scores = np.where(fair_throughputs(rollout) > 0, (1 - totals).clip(min=0), 0)
    losses *= (1 - scores) / totals.clip(min=1e-300)
    return scores, dict(zip(runs.losses, losses.mean(axis=1).tolist(), strict=True))


def _margin(scores: Floats, taken_back: Floats) -> float | None:
    """The half-width of the 95% interval of the runs' mean score.

    An agent that ignores the debts is ahead of its targets in some runs and behind in others.
    Scores leave out the second half of that noise, so their spread alone would be too narrow.
    """
    margin = half_width(scores)
    if margin is None:
        return None
    return max(margin, half_width(scores + taken_back) or 0)


def _is_mismatched(runs: RunLosses, slots: int) -> bool:
    """Whether the measured slots offered far more, or far less, than the optimum assumes."""
    errors = (runs.implied_optimum - runs.optimum) / runs.optimum.mean()
    generous = thresholds.SURE_MISMATCH + thresholds.MISMATCH_NOISE / math.sqrt(slots * len(errors))
    noise = min(half_width(errors, thresholds.MISMATCH_RISK) or generous, generous)
    return bool(abs(errors.mean()) > max(noise, thresholds.LEAST_MISMATCH))


def _is_above_zero(shares: Floats, least: float) -> bool:
    noise = half_width(shares, thresholds.FAULT_RISK)
    limit = thresholds.FAULT_OF_ONE_RUN if noise is None else max(noise, least)
    return bool(shares.mean() > limit)


def _broken_assumption(own: list[str], ratio: float) -> str:
    """The note for runs whose slots offered `ratio` times what the optimum assumes."""
    cause = "the channel changes too slowly for so few runs and slots to sample it; measure more"
    if own:
        cause = (
            f"your own {' or '.join(own)} drifts, while the optimum takes slots 513 to 1280 of an "
            "episode for its long-run distribution"
        )
    return (
        f"The measured slots offered {ratio:.2g} times what the optimum assumes, so there is no "
        f"score. Most likely {cause}."
    )
