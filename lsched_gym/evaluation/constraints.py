"""Whether an agent met the delivery targets and the power budget, and how sure that is."""

import math
from typing import NamedTuple

import numpy as np

from ..core.scenario import Problem
from ..numerics import Flags, Floats
from ..support.statistics import half_width
from . import thresholds
from .rollout import Rollout

_ROUNDING = 1e-12  # a shortfall this small is none


class Verdict(NamedTuple):
    missed: tuple[str, ...]
    is_inconclusive: bool  # something was missed, but all of it could be chance
    notes: tuple[str, ...]


def delivery_tolerances(problem: Problem) -> Floats:
    """min(0.005, 0.2·(1 − q))."""
    allowed_misses = 1 - problem.delivery_targets
    return np.minimum(thresholds.DELIVERY_TOLERANCE, thresholds.MISSES_TOLERANCE * allowed_misses)


def delivery_decimals(problem: Problem) -> int:
    """How many decimals it takes to see the smallest tolerance."""
    smallest = max(delivery_tolerances(problem).min(initial=thresholds.DELIVERY_TOLERANCE), 1e-6)
    return math.ceil(-math.log10(smallest) - 1e-6)


class _Deliveries(NamedTuple):
    """A column for each RT user, and a last one for all of them together."""

    missed: Floats  # (runs, n_rt + 1) packets
    packets: Floats  # (runs, n_rt + 1)
    targets: Floats  # (n_rt + 1,)
    tolerances: Floats  # (n_rt + 1,)

    @staticmethod
    def of(rollout: Rollout) -> "_Deliveries":
        counts = [each * rollout.slots for each in (rollout.mean.rt_expired, rollout.rt_packets)]
        shares = counts[1].sum(axis=0) / max(counts[1].sum(), 1)
        limits = rollout.problem.delivery_targets, delivery_tolerances(rollout.problem)
        missed, packets = (np.column_stack([each, each.sum(axis=1)]).round() for each in counts)
        return _Deliveries(
            missed, packets, *(np.append(x, (x @ shares).clip(max=1)) for x in limits)
        )

    def miss_rates(self) -> Floats:
        return np.asarray(self.missed.sum(axis=0) / self.packets.sum(axis=0).clip(min=1))

    def spreads(self, risks: Floats | float = 0.05) -> Floats:
        """The half-width of each delivery, from the spread between the runs; 0 for one run."""
        excess = (self.missed - self.miss_rates() * self.packets).T
        pairs = zip(excess, np.broadcast_to(risks, len(excess)), strict=True)
        widths = np.array([half_width(column, risk) or 0.0 for column, risk in pairs])
        return np.asarray(widths / self.packets.mean(axis=0).clip(min=1e-300))

    def allowed_shortfalls(self) -> Floats:
        """The tolerance, widened for few packets, and up to a limit for runs that differ."""
        from scipy.stats import binom

        packets, tolerances = self.packets.sum(axis=0).clip(min=1), self.tolerances
        risk = thresholds.VERDICT_RISK / len(tolerances)
        by_chance = self.targets - binom.ppf(risk, packets, self.targets) / packets
        if len(self.packets) >= thresholds.RUNS_TO_WIDEN:
            tolerances = self.spreads().clip(tolerances, thresholds.MOST_WIDENING * tolerances)
        return np.asarray(np.maximum(tolerances, by_chance))

    def without_run(self, run: int) -> "_Deliveries":
        missed = np.delete(self.missed, run, axis=0)
        return self._replace(missed=missed, packets=np.delete(self.packets, run, axis=0))

    def chances_of_worst(self) -> Floats:
        """The most that the chance can be, for an agent on target, that every run is this bad.

        A miss rate cannot be below 0, so Markov's inequality holds however erratic the agent is.
        """
        least = (self.missed / self.packets.clip(min=1)).min(axis=0)
        ratios = (1 - self.targets + self.tolerances) / least.clip(min=1e-300)
        return np.asarray(ratios.clip(max=1) ** len(self.packets))


def delivery_margins(rollout: Rollout) -> Floats:
    """The half-width of a 95% interval for each user's delivery.

    It is the wider side of Clopper and Pearson's interval, which holds even with no miss. Packets
    that are lost together make the runs differ by more than that, and then their spread counts.
    """
    from scipy.special import betaincinv

    served, missed = rollout.count(rollout.rt_served), rollout.count(rollout.mean.rt_expired)
    lowest = np.where(served > 0, betaincinv(served.clip(min=1), missed + 1, 0.025), 0)
    highest = np.where(missed > 0, betaincinv(served + 1, missed.clip(min=1), 0.975), 1)
    sides = [
        rollout.delivery - lowest,
        highest - rollout.delivery,
        _Deliveries.of(rollout).spreads()[:-1],
    ]
    margins: Floats = np.max(sides, axis=0)
    return margins


def _describe(counts: _Deliveries, is_short: Flags, form: str) -> str:
    """Which users these are, with the figures of the worst."""
    delivery, n_rt = 1 - counts.miss_rates(), len(is_short) - 1
    if not is_short[:-1].any():
        allowed = (1 - counts.targets[-1]) * counts.packets[:, -1].sum()
        return (
            f"the {n_rt} RT users together ({counts.missed[:, -1].sum():,.0f} misses where "
            f"{allowed:,.0f} are allowed)"
        )
    shortfalls = counts.targets - delivery
    worst = np.where(is_short, shortfalls, 0)[:-1].argmax()
    return (
        f"{is_short[:-1].sum()} of {n_rt} RT users, by up to {shortfalls[worst]:{form}} (user "
        f"{worst}: {delivery[worst]:{form}} for {counts.targets[worst]:.10g})"
    )


def judge(rollout: Rollout) -> Verdict:
    counts, form = _Deliveries.of(rollout), f".{delivery_decimals(rollout.problem)}f"
    shortfalls = counts.targets - (1 - counts.miss_rates()) - _ROUNDING
    is_short = shortfalls > counts.allowed_shortfalls()
    # The users and the power share the risk of a wrong verdict. Their sum is one test more.
    risk = 2 * thresholds.VERDICT_RISK / len(is_short)
    risks = np.append(np.full(len(is_short) - 1, risk), 2 * thresholds.VERDICT_RISK)
    # For each missed constraint, its sampling error over the distance to its tolerance.
    spreads = counts.spreads(risks) * (counts.chances_of_worst() > risks / 2)
    noise_ratios = (spreads[is_short] / (shortfalls - counts.tolerances)[is_short]).tolist()
    missed = []
    if is_short.any():
        missed.append(f"delivery target missed by {_describe(counts, is_short, form)}")
    for powers, budget in zip(rollout.mean.power.T, rollout.problem.power_budgets, strict=True):
        power = float(powers.mean())
        if (beyond := power - (1 + thresholds.POWER_TOLERANCE) * budget) > 0:
            noise_ratios.append((half_width(powers, risk) or 0) / beyond)
            missed.append(
                f"power budget exceeded by {power / budget - 1:.1%} ({power:.4g} for {budget:g})"
            )
    if not missed:
        notes = _few_packets(rollout)
        if (is_widened := shortfalls > counts.tolerances).any():
            notes += (
                "It passes only because the tolerance was widened for sampling error: the target "
                f"was missed by {_describe(counts, is_widened, form)}. More seeds would tell.",
            )
        return Verdict((), False, notes)
    if min(noise_ratios) < 1:
        return Verdict(tuple(missed), False, ())
    seeds = math.ceil(2 * rollout.n_runs * min(min(noise_ratios), 10) ** 2)
    advice = (
        "The runs differ so much that the miss could be chance, so there is no verdict. To find "
        f"out, measure with about {seeds:,} seeds; if the channel is slow, more slots help too."
    )
    return Verdict(tuple(missed), True, (advice,))


def worst_shortfall(rollout: Rollout) -> float:
    """A user's target less its delivery, or the share by which the power budget is exceeded."""
    problem = rollout.problem
    deliveries = problem.delivery_targets - rollout.delivery
    powers = rollout.mean.power.mean(axis=0) / problem.power_budgets - 1
    return float(np.append(deliveries, powers).max(initial=0))


def target_factor(rollout: Rollout, sample_scale: float = 1.0) -> tuple[float, Floats]:
    """The share of its score that an agent keeps. It is 1 exactly where `judge` finds no miss.

        min(1, tolerated misses / misses, delivery / tolerated delivery, tolerated power / power)

    Each ratio is that of the worst constraint, over all runs together.

    Args:
        rollout: The measured runs.
        sample_scale: The tolerances are those of a sample so many times as large.

    Returns:
        The factor; and for its interval, the factor without each run in turn.
    """
    counts = _Deliveries.of(rollout)
    sample = counts._replace(
        missed=counts.missed * sample_scale, packets=counts.packets * sample_scale
    )
    tolerated_deliveries = counts.targets - sample.allowed_shortfalls() - _ROUNDING
    tolerated_powers = (1 + thresholds.POWER_TOLERANCE) * rollout.problem.power_budgets

    def factor_of(deliveries: _Deliveries, powers: Floats) -> float:
        miss_rates = deliveries.miss_rates()
        ratios = [
            _ratios_below_one(1 - tolerated_deliveries, miss_rates),
            _ratios_below_one(1 - miss_rates, tolerated_deliveries),
            _ratios_below_one(tolerated_powers, powers.mean(axis=0)),
        ]
        return float(np.concatenate(ratios).min(initial=1))

    powers = rollout.mean.power
    factor = factor_of(counts, powers)
    if factor == 1 or rollout.n_runs == 1:
        return factor, np.full(rollout.n_runs, factor)
    without_each_run = [
        factor_of(counts.without_run(run), np.delete(powers, run, axis=0))
        for run in range(rollout.n_runs)
    ]
    return factor, np.array(without_each_run)


def _ratios_below_one(numerators: Floats, denominators: Floats) -> Floats:
    is_below = numerators < denominators
    return numerators[is_below] / denominators[is_below]


def _few_packets(rollout: Rollout) -> tuple[str, ...]:
    """A note if some target allows too few misses for a pass to mean much."""
    targets, rates = rollout.problem.delivery_targets, rollout.problem.rt_rates
    packets, runs = rollout.count(rollout.rt_packets), rollout.n_runs
    allowed = np.where(rates * targets > 0, (1 - targets) * packets, np.inf)
    if allowed.min(initial=np.inf) >= thresholds.ENOUGH_MISSES:
        return ()
    user = int(allowed.argmin())
    measured = f"RT user {user} had {packets[user]:,} packets"
    if targets[user] == 1:
        return (f"{measured}. No number of packets can confirm a target of 1.",)
    in_a_run = (1 - targets[user]) * rates[user] * rollout.slots
    seeds = max(math.ceil(1.1 * thresholds.ENOUGH_MISSES / in_a_run), runs + 1)
    return (
        f"{measured}, of which its target of {targets[user]:.10g} allows only {allowed[user]:.2g} "
        f"to be missed. That is too few to confirm it: use {seeds:,} seeds of as many slots.",
    )
