"""Tunes the constants of a slicing rule for a scenario, on seeds that no evaluation uses.

A *slice* is a group of users. A slice with real-time (RT) users *claims* the share
`per_demand × demand + per_backlog × backlog + reserve` of the band. Its demand measures what its
arrivals need, and its backlog what its buffers hold. The slices with non-real-time (NRT) traffic
divide the rest of the band by their weights.

The tuning has three stages:

1. Try several pairs of the *factors* `per_demand` and `per_backlog`. For each pair, find the
   smallest reserve with which the slice meets its delivery targets. Keep the pair with which the
   slice takes the least of the band on average.
2. Tune the NRT weights.
3. In longer trials (simulations), scale each claim until every single user meets its target.

The slices hardly affect one another's deliveries, so a trial tests a claim for each slice at once.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lsched_gym.core.cache import cached_on_disk
from lsched_gym.evaluation.losses import fair_throughputs
from lsched_gym.evaluation.protocol import FIRST_TUNING_SEED
from lsched_gym.evaluation.rollout import Rollout
from lsched_gym.numerics import Flags, Floats
from lsched_gym.ofdma import OFDMAScenario
from lsched_gym.ofdma.scenario.constants import nrt_offered_mbps_of
from lsched_gym.support.progress import progress_bar

from .tuning import Trial, delivery_margins_in, play_trial

# A trial has many short runs instead of a few long ones. The load can change over seconds, so it
# varies more from run to run than within a run.
# `safety` guards against noise. To pass a long trial, a user's delivery ratio must meet its target,
# and also be `safety` standard errors above the lowest ratio that an evaluation would accept.
_SHORT = Trial(FIRST_TUNING_SEED, n_runs=32, burn_in=150, slots=1200, safety=0)
_LONG = Trial(FIRST_TUNING_SEED + _SHORT.n_runs, n_runs=32, burn_in=300, slots=8000, safety=3.5)
_SHORT_HALVINGS = 6
_LONG_HALVINGS = 5
# Stage 3 looks for each claim's scale in the first of these ranges, and in the second if the slice
# still fails. A large scale may be needed, because stage 1 checks only a slice's total misses, and
# one user can miss far more than the others.
_SCALES = (0.75, 1.5)
_LARGER_SCALES = (1.5, 24.0)
# The search for the factors starts from these pairs of (per_demand, per_backlog). It then tries to
# change each slice's best pair by each of the moves in turn.
_FIRST_FACTORS = ((0.0, 0.0), (0.5, 0.5), (0.5, 1.0))
_MOVES = ((0.4, 0.0), (-0.4, 0.0), (0.0, 0.25), (0.0, -0.25), (0.2, 0.0), (-0.2, 0.0))
_WEIGHT_MULTIPLIERS = (2, 1 / 2, 1.4, 1 / 1.4, 1.15, 1 / 1.15)  # tried on each NRT weight


class ShareConstants(NamedTuple):
    """The constants of a slicing rule. Each field is (slices,)."""

    per_demand: Floats
    per_backlog: Floats
    reserves: Floats
    nrt_weights: Floats  # by which the slices divide what the claims leave


def constants_without_claims(scenario: OFDMAScenario) -> ShareConstants:
    """Return constants with no claims, and an equal part of the band for each NRT user."""
    nrt_loads_mbps = nrt_offered_mbps_of(scenario)  # (users,) the offered load; 0 for an RT user
    has_nrt_traffic = nrt_loads_mbps > 0
    n_nrt_users = np.bincount(scenario.user_slices(), weights=has_nrt_traffic)
    zeros = np.zeros(len(n_nrt_users))
    return ShareConstants(zeros, zeros, zeros, nrt_weights=n_nrt_users.astype(np.float64))


def _where(is_chosen: Flags, chosen: ShareConstants, other: ShareConstants) -> ShareConstants:
    """Take the constants of the chosen slices from `chosen`, and the rest from `other`."""
    return ShareConstants._make(
        np.where(is_chosen, chosen_field, other_field)
        for chosen_field, other_field in zip(chosen, other, strict=True)
    )


class _Tuner:
    """Runs the trials of one rule on one scenario."""

    def __init__(self, rule: Any, scenario: OFDMAScenario) -> None:
        self._rule = rule
        self._scenario = scenario
        problem = scenario.problem()
        rt_slices = scenario.user_slices()[scenario.is_rt()]
        n_slices = len(scenario.slice_names())
        self._is_member = np.arange(n_slices)[:, None] == rt_slices  # (slices, RT users)
        required_rates = problem.rt_rates * problem.delivery_targets  # (RT users,)
        required_by_slice = self._is_member @ required_rates  # packets per slot to deliver
        self.has_targets = required_by_slice > 0  # (slices,)

    def _play(self, constants: ShareConstants, trial: Trial) -> tuple[Rollout, Floats]:
        """Return a trial's runs, and each slice's mean share of the band in them."""
        agent = self._rule(self._scenario)
        agent.constants = constants
        agent.share_log = []
        rollout = play_trial(agent, trial)
        mean_shares = np.mean(agent.share_log, axis=0)
        return rollout, mean_shares

    def _passes_together(self, rollout: Rollout) -> Flags:
        """Whether each slice's users, taken together, miss no more than their targets allow."""
        # Both are (runs, RT users), in packets per slot.
        packets_by_run = rollout.rt_packets
        misses_by_run = rollout.mean.rt_expired
        packets = packets_by_run.sum(axis=0)
        misses = misses_by_run.sum(axis=0)
        allowed_misses = packets * (1 - rollout.problem.delivery_targets)
        misses_by_slice = self._is_member @ misses
        allowed_by_slice = self._is_member @ allowed_misses
        return np.asarray(misses_by_slice <= allowed_by_slice)

    def _passes_each(self, rollout: Rollout) -> Flags:
        """Whether every user of each slice meets its target, with the long trials' safety."""
        user_fails = delivery_margins_in(rollout, _LONG) < 0  # (RT users,)
        slice_fails = (self._is_member & user_fails).any(axis=1)
        return np.asarray(~slice_fails)

    def _bisect(
        self,
        constants_at: Callable[[Floats], ShareConstants],
        limits: tuple[float, float],
        trial: Trial,
        passes: Callable[[Rollout], Flags],
        n_halvings: int,
    ) -> tuple[ShareConstants, Floats]:
        """Find, for each slice, the least value between two limits at which it passes.

        `constants_at` takes a value for each slice, and returns the constants to try.

        Returns:
            The constants at those values, and each slice's mean share with them. The share is
            infinite where no trial passed.
        """
        low = np.full(len(self.has_targets), limits[0])
        high = np.full(len(self.has_targets), limits[1])
        mean_shares = np.full(len(self.has_targets), np.inf)
        for _ in range(n_halvings):
            middle = (low + high) / 2
            rollout, trial_shares = self._play(constants_at(middle), trial)
            has_passed = passes(rollout)
            low = np.where(has_passed, low, middle)
            high = np.where(has_passed, middle, high)
            mean_shares = np.where(has_passed, trial_shares, mean_shares)
        return constants_at(high), mean_shares

    def with_rough_reserves(self, constants: ShareConstants) -> tuple[ShareConstants, Floats]:
        """Find the reserves for the factors of `constants` in short trials.

        Returns:
            The constants with those reserves, and each slice's mean share (infinite if it failed).
        """

        def with_reserves(roots: Floats) -> ShareConstants:
            # Bisecting the square root finds a small reserve more finely than a large one.
            return constants._replace(reserves=np.where(self.has_targets, roots**2, 0))

        return self._bisect(
            with_reserves, (0.0, 1.0), _SHORT, self._passes_together, _SHORT_HALVINGS
        )

    def with_safe_claims(self, constants: ShareConstants) -> tuple[ShareConstants, bool]:
        """Scale each slice's claim in long trials, and say whether every slice then passes."""

        def scaled(log_scales: Floats) -> ShareConstants:
            scales = np.exp(log_scales)
            return constants._replace(
                per_demand=scales * constants.per_demand,
                per_backlog=scales * constants.per_backlog,
                reserves=scales * constants.reserves,
            )

        def search(scales: tuple[float, float]) -> tuple[ShareConstants, Flags]:
            limits = math.log(scales[0]), math.log(scales[1])
            found, mean_shares = self._bisect(
                scaled, limits, _LONG, self._passes_each, _LONG_HALVINGS
            )
            return found, np.isfinite(mean_shares)

        safe, has_passed = search(_SCALES)
        if has_passed.all():
            return safe, True
        larger, larger_has_passed = search(_LARGER_SCALES)
        # A slice that fails both searches is not given the larger claim, which would only take the
        # band from the other slices.
        needs_larger = larger_has_passed & ~has_passed
        safe = _where(needs_larger, larger, safe)
        rollout, _ = self._play(safe, _LONG)
        return safe, bool(self._passes_each(rollout).all())

    def _add_to_factors(
        self, constants: ShareConstants, change: tuple[float, float]
    ) -> ShareConstants:
        """Add `change` to the factors of each slice with targets, and clip them at 0."""
        demand_change, backlog_change = change
        return constants._replace(
            per_demand=(constants.per_demand + demand_change * self.has_targets).clip(min=0),
            per_backlog=(constants.per_backlog + backlog_change * self.has_targets).clip(min=0),
        )

    def with_best_factors(
        self, without_claims: ShareConstants, show_progress: Callable[[int], None]
    ) -> ShareConstants:
        """Return, for each slice, the factors and reserve with which it needs the least mean share.

        `without_claims` holds the NRT weights to use. Its factors are 0.
        """
        # A slice that never passes keeps this first candidate, which then has the largest reserve.
        first = self._add_to_factors(without_claims, _FIRST_FACTORS[0])
        best, least_shares = self.with_rough_reserves(first)
        n_tried = 1
        show_progress(n_tried)

        def keep_where_better(constants: ShareConstants) -> None:
            nonlocal best, least_shares, n_tried
            candidate, mean_shares = self.with_rough_reserves(constants)
            best = _where(mean_shares < least_shares, candidate, best)
            least_shares = np.minimum(mean_shares, least_shares)
            n_tried += 1
            show_progress(n_tried)

        for factors in _FIRST_FACTORS[1:]:
            keep_where_better(self._add_to_factors(without_claims, factors))
        for move in _MOVES:
            keep_where_better(self._add_to_factors(best, move))
        return best

    def with_best_nrt_weights(self, constants: ShareConstants) -> ShareConstants:
        """Change one NRT weight at a time, and keep each change that raises the objective."""
        nrt_slices = np.flatnonzero(constants.nrt_weights)
        if len(nrt_slices) < 2:
            return constants

        def objective(candidate: ShareConstants) -> float:
            rollout, _ = self._play(candidate, _SHORT)
            return float(fair_throughputs(rollout).mean())

        best_objective = objective(constants)
        for multiplier in _WEIGHT_MULTIPLIERS:
            for index in nrt_slices[1:]:  # only the ratios matter
                weights = constants.nrt_weights.copy()
                weights[index] *= multiplier
                candidate = constants._replace(nrt_weights=weights)
                candidate_objective = objective(candidate)
                if candidate_objective > best_objective:
                    constants = candidate
                    best_objective = candidate_objective
        return constants


def _search(rule: Any, scenario: OFDMAScenario) -> tuple[ShareConstants, bool]:
    tuner = _Tuner(rule, scenario)
    constants = constants_without_claims(scenario)
    if not tuner.has_targets.any():
        return tuner.with_best_nrt_weights(constants), True
    n_steps = len(_FIRST_FACTORS) + len(_MOVES) + 2  # 2 for the NRT weights and the scaling
    with progress_bar(f"Tuning {rule.__name__}", n_steps) as show:
        if rule.follows_load:  # whether its claims depend on the demand and the backlog
            constants = tuner.with_best_factors(constants, show)
        else:
            constants, _ = tuner.with_rough_reserves(constants)
        constants = tuner.with_best_nrt_weights(constants)
        show(n_steps - 1)
        return tuner.with_safe_claims(constants)


def tuned_constants(rule: Any, scenario: OFDMAScenario) -> tuple[ShareConstants, bool]:
    """Return the constants of the class `rule` for a scenario, and whether they met its targets."""
    search = partial(_search, rule, scenario)
    return cached_on_disk("shares", scenario, search, agent_class=rule)
