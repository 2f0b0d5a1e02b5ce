"""`probe`, a fast approximation of `evaluate` for learning curves and checkpoint selection.

An agent's behaviour depends on its virtual queues ("debts"), which accumulate the shortfall of each
constraint: one per real-time (RT) user's delivery target, and one for the power budget. `evaluate`
spends most of its slots letting them grow to their steady levels. A probe fast-forwards ("hastens")
this: it estimates each queue's growth rate from many parallel runs, and adds the growth of the
slots that it skips.

A pass is one burn-in followed by measured slots. If the agent falls short and has not settled, the
queues are scaled towards their steady levels, and another pass follows. The score is the share of
the scenario's bound on non-real-time (NRT) throughput that the agent reaches.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.bounds import bound_of, why_no_bound
from ..core.model import Bound
from ..core.scenario import Problem
from ..errors import InputValueError
from ..numerics import Floats
from ..support.display import Rows, Tabular
from . import thresholds
from .connection import connect
from .constraints import judge, target_factor, worst_shortfall
from .harness import Harness
from .losses import run_losses
from .protocol import SEEDS, SLOTS
from .rollout import Rollout, Runs
from .scoring import scores_at_prices
from .settling import Trend, later_trend, scale_debts, trend_between

_FIRST_SEED = 2**61 + 2**41  # far from the seeds of training, tuning and evaluation
_HISTORY_POINTS = 20  # how many times the queues are sampled in one pass
# The length of each later pass of `evaluate`: scaling the queues, a burn-in and the measured slots.
_SLOTS_OF_LATER_PASS = thresholds.SCALING_SLOTS + thresholds.SLOTS_AFTER_SCALING + SLOTS


@dataclass(frozen=True)
class Probe(Tabular):
    """A quick estimate of an agent's score. For results that you report, use `evaluate`."""

    score: float
    """As `Result.score`, from 0 to 1. It is 0 if no throughput is possible: with no NRT traffic,
    or on an infeasible scenario."""
    shortfall: float
    """The largest constraint violation: a user's target minus its delivery, or the share by which
    the power budget is exceeded. It is never below 0, and noise biases it slightly upwards."""

    def _rows(self) -> Rows:
        return [
            ("score", f"{self.score:.1%}"),
            ("shortfall", f"{self.shortfall:.4f}"),
            ("note", "A quick estimate, and no verdict; report what evaluate gives."),
        ]


def probe(agent: Any, scenario: Any = None, **options: Any) -> Probe:
    """Estimate an agent's score in a few seconds, once the scenario's bound is known.

    It is a short `evaluate` on other seeds, meant for learning curves and for choosing checkpoints.
    It does not decide whether the agent meets its targets.

    Args:
        agent: An object with `predict`, or a function of one observation.
        scenario: A scenario, a preset's name, a file or an environment, as in `evaluate`.
        **options: `evaluate`'s `env_id`, `wrappers`, `normalize` and `deterministic`.

    Returns:
        The score and the shortfall, which are always numbers.

    Raises:
        TypeError: If `agent` is not an agent, or an option is unknown.
        ValueError: If an action is not legal, a wrapper changes the dynamics, or the scenario has
            no bound.
    """
    connection = connect(agent, scenario, **options)
    harness = Harness(connection, n_runs=thresholds.PROBE_RUNS, start="steady")
    bound = bound_of(connection.scenario)
    if bound is None:
        raise InputValueError(why_no_bound(connection.scenario))
    if not bound.optimum.throughput:  # no throughput is possible, so the score is 0
        bound = None
    rollout = _settle_and_measure(Runs(harness, _FIRST_SEED), bound)
    if harness.envs.has_other_dynamics:
        raise InputValueError(
            "a wrapper or a subclass changes the dynamics, so the bound does not apply"
        )
    score = _score(rollout, bound) if bound else 0.0
    return Probe(score, worst_shortfall(rollout))


def _settle_and_measure(runs: Runs, bound: Bound | None) -> Rollout:
    """Play the passes of `evaluate`, each in far fewer slots, and return the last."""
    problem = runs.problem
    burn_in = _burn_in(problem)
    slots = max(thresholds.PROBE_SLOTS, thresholds.PROBE_DEADLINES * problem.longest_deadline)

    def measure(n_slots: int) -> Rollout:
        # The latest sample of the queues predates `_hasten`'s last addition, which would therefore
        # look like measured growth. A burn-in of one slot gives a new sample to measure from.
        return runs.roll_out(burn_in=1, slots=n_slots, bound=bound, n_points=_HISTORY_POINTS)

    # Grow the virtual queues from 0 to the levels that they would have halfway through the measured
    # slots of `evaluate`.
    runs.set_debts(np.zeros_like(runs.debts()))
    early_growth = _hasten(runs, burn_in, as_if_slots=problem.settling_slots + SLOTS // 2)
    first_pass = measure(slots)
    if bound is None or not judge(first_pass).missed:  # `missed` describes violated constraints
        return first_pass

    passes = [first_pass]
    # Compare the queues' early and latest growth, to see whether the shortfall is still shrinking.
    late_growth = first_pass.costs  # the mean shortfall per slot, which is what a queue grows by
    trend = trend_between(
        early_growth,
        late_growth,
        rollout=first_pass,  # shows which constraints to compare
        optimum=bound.optimum,  # indicates how large each RT queue must become
        max_noise_share=thresholds.PROBE_NOISY_SHORTFALL,  # of the shortfall; more is `UNCLEAR`
    )
    while trend is not Trend.STEADY and len(passes) < thresholds.PROBE_PASSES:
        # Play on, while scaling each RT queue up or down by how far its user is off target.
        scale_debts(runs, thresholds.PROBE_SCALING_PERIOD)
        _hasten(runs, burn_in, as_if_slots=_SLOTS_OF_LATER_PASS)
        passes.append(measure(thresholds.PROBE_LATER_SLOTS_FACTOR * slots))
        trend = later_trend(passes, bound.optimum)
    return passes[-1]


def _burn_in(problem: Problem) -> int:
    """Return the probe's burn-in: a share of the usual one, but several deadlines at least."""
    slots = round(thresholds.PROBE_BURN_IN_SHARE * problem.settling_slots)
    slots = max(slots, thresholds.LEAST_PROBE_BURN_IN)
    slots = min(slots, thresholds.MOST_PROBE_BURN_IN)
    return max(slots, thresholds.PROBE_DEADLINES * problem.longest_deadline)


def _hasten(runs: Runs, n_slots: int, as_if_slots: int) -> Floats:
    """Play `n_slots`, and let the virtual queues grow as much as they would in `as_if_slots`.

    After each short period, the growth of some skipped slots is added to the queues, at that
    period's rate. The skipped slots follow a bell curve. Few are skipped at first, while the queues
    are too small to extrapolate, and few at the end, so that the added noise dies down.

    Returns:
        (runs, constraints): the growth per slot, during the middle third of `as_if_slots`.
    """
    period = thresholds.HASTENING_PERIOD
    n_periods = n_slots // period
    bell = np.hanning(n_periods)
    total_skipped = max(as_if_slots - n_slots, 0)
    skipped_slots = total_skipped * bell / bell.sum()  # after each period

    growths = []
    for n_skipped in skipped_slots:
        growth = _growth_of_debts(runs, period)
        debts = runs.debts()
        # Limit the additions. If the agent reacts quickly to a queue, its growth would soon have
        # stopped, and extrapolating it would overshoot.
        limits = thresholds.LARGEST_HASTENING * debts.mean(axis=0)
        additions = (n_skipped * growth.mean(axis=0)).clip(-limits, limits)
        runs.set_debts((debts + additions).clip(min=0))
        growths.append(growth)

    elapsed = np.cumsum(skipped_slots + period)
    is_in_middle = (elapsed > elapsed[-1] / 3) & (elapsed <= elapsed[-1] * 2 / 3)
    return np.asarray(np.mean(growths, axis=0, where=is_in_middle[:, None, None]))


def _growth_of_debts(runs: Runs, n_slots: int) -> Floats:
    """Play `n_slots`, and return each constraint's mean shortfall per slot: (runs, constraints).

    An RT packet counts only once it is delivered or has expired, so waiting packets are not a
    shortfall.
    """
    problem = runs.problem
    total = np.zeros(1)  # broadcasts to (runs, constraints) in the first addition
    for stretch in runs.play(n_slots):
        record = stretch.record
        served = record.rt_delivered.sum(axis=-1)  # over the latencies
        owed = problem.delivery_targets * (served + record.rt_expired) - served
        overspent = record.power - problem.power_budgets
        costs = np.concatenate([owed, overspent], axis=-1)  # (slots, runs, constraints)
        total = total + costs.sum(axis=0)
    return total / n_slots


def _score(rollout: Rollout, bound: Bound) -> float:
    """Score the probe's runs as `evaluate` would score its own."""
    # Average the runs into one, so the arrays below have a single entry. A single run this short
    # would look unfair, and ahead of or behind its targets, purely by chance.
    pooled = rollout.pooled()
    # Split the throughput lost against the optimum by cause. A falling virtual queue normally
    # counts as a loss, since the agent is giving more than the constraint requires. But hastened
    # queues may overshoot and fall back, so a probe puts larger falls down to chance.
    losses = run_losses(pooled, bound.optimum, thresholds.PROBE_FALL_IN_DEVIATIONS)
    attainable_throughput = losses.optimum[0]  # with the NRT traffic that actually arrived
    if attainable_throughput <= 0:
        return 0.0
    # 1 − Σ losses, with any shortfall charged at the optimum's Lagrange multipliers ("prices").
    scores, _ = scores_at_prices(pooled, losses)
    priced_score = float(scores[0])
    if not judge(rollout).missed:
        return priced_score
    # Cut the score for the violated constraints, with the tolerances of `evaluate`'s larger sample.
    sample_scale = SEEDS * SLOTS / (rollout.n_runs * rollout.slots)
    penalty_factor, _ = target_factor(rollout, sample_scale)
    return penalty_factor * priced_score
