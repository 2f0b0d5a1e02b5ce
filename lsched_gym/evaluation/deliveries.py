"""Delivery rates of the real-time (RT) users, and their sampling errors.

An RT packet is either delivered before its deadline or expires, which is a miss. A user's delivery
is the share of its packets that was delivered, and its shortfall is its target q minus that share.
A run is one simulation with one seed. `constraints.py` uses these statistics for its verdict.
"""

from typing import NamedTuple

import numpy as np

from ..core.scenario import Problem
from ..numerics import Floats
from ..support.statistics import half_width
from . import thresholds
from .rollout import Rollout

_TINY = 1e-300  # stands in for a divisor of 0


def delivery_tolerances(problem: Problem) -> Floats:
    """By how much each RT user may fall short of its target q: min(0.005, 0.2·(1 − q))."""
    allowed_misses = 1 - problem.delivery_targets
    return np.minimum(thresholds.DELIVERY_TOLERANCE, thresholds.MISSES_TOLERANCE * allowed_misses)


class Deliveries(NamedTuple):
    """Counts of RT packets, with a column for each user and a last one for all users together.

    The methods that return statistics give one value for each column: (n_rt + 1,).
    """

    missed: Floats  # (runs, n_rt + 1) packets that expired
    packets: Floats  # (runs, n_rt + 1) packets that were delivered or expired
    targets: Floats  # (n_rt + 1,)
    tolerances: Floats  # (n_rt + 1,)

    @staticmethod
    def of(rollout: Rollout) -> "Deliveries":
        """Count the packets of the measured slots."""
        # A rollout holds means per slot, each of shape (runs, n_rt).
        missed = rollout.mean.rt_expired * rollout.slots
        packets = rollout.rt_packets * rollout.slots
        packet_shares = packets.sum(axis=0) / max(packets.sum(), 1)
        return Deliveries(
            missed=_with_total(missed),
            packets=_with_total(packets),
            targets=_with_mean(rollout.problem.delivery_targets, packet_shares),
            tolerances=_with_mean(delivery_tolerances(rollout.problem), packet_shares),
        )

    @property
    def n_rt(self) -> int:
        return len(self.targets) - 1

    @property
    def n_runs(self) -> int:
        return len(self.packets)

    def scaled(self, scale: float) -> "Deliveries":
        """The counts of runs that are `scale` times as long, with the same miss rates."""
        return self._replace(missed=self.missed * scale, packets=self.packets * scale)

    def without_run(self, run: int) -> "Deliveries":
        """Return the counts with one run left out, for a jackknife estimate."""
        missed = np.delete(self.missed, run, axis=0)
        packets = np.delete(self.packets, run, axis=0)
        return self._replace(missed=missed, packets=packets)

    def miss_rates(self) -> Floats:
        """The share of the packets that expired, in all runs together."""
        return np.asarray(self.missed.sum(axis=0) / self.packets.sum(axis=0).clip(min=1))

    def shortfalls(self) -> Floats:
        """The target minus the delivered share."""
        delivery = 1 - self.miss_rates()
        return self.targets - delivery

    def half_widths(self, risks: Floats | float = 0.05) -> Floats:
        """Return the half-width of each delivery's confidence interval; 0 if there is only one run.

        The confidence level is 1 − `risks`. The pooled miss rate is a ratio of two sums over runs,
        so the delta method gives its interval:

            excess of a run = its misses − pooled miss rate × its packets
            half-width = half-width of the mean excess / mean packets per run
        """
        excess_misses = self.missed - self.miss_rates() * self.packets
        column_risks = np.broadcast_to(risks, len(self.targets))
        widths = []
        for excess_by_run, risk in zip(excess_misses.T, column_risks, strict=True):
            width = half_width(excess_by_run, risk)  # of Student's t interval; None for one run
            widths.append(width or 0.0)
        mean_packets = self.packets.mean(axis=0).clip(min=_TINY)
        return np.asarray(np.array(widths) / mean_packets)

    def allowed_shortfalls(self) -> Floats:
        """Return the largest shortfall that still counts as meeting each target.

        This is the tolerance, widened in two cases: to the binomial sampling error if there are few
        packets, and, up to a limit, to the confidence interval if the runs differ widely.
        """
        from scipy.stats import binom

        # An agent that is on target delivers a binomial number of the packets.
        packets = self.packets.sum(axis=0).clip(min=1)
        risk = thresholds.VERDICT_RISK / len(self.targets)  # split among the columns (Bonferroni)
        unlucky_delivery = binom.ppf(risk, packets, self.targets) / packets
        shortfalls_by_chance = self.targets - unlucky_delivery

        tolerances = self.tolerances
        if self.n_runs >= thresholds.RUNS_TO_WIDEN:
            widest_tolerances = thresholds.MAX_TOLERANCE_FACTOR * tolerances
            tolerances = self.half_widths().clip(min=tolerances, max=widest_tolerances)
        return np.asarray(np.maximum(tolerances, shortfalls_by_chance))

    def p_value_bounds(self) -> Floats:
        """Bound the chance that an agent on target has miss rates as high as those of these runs.

        By Markov's inequality, one run has a miss rate of m or more with a chance of at most
        (tolerated miss rate / m), however erratic the agent is. The runs are independent, so:

            chance ≤ (tolerated miss rate / the lowest miss rate of any run) ^ runs
        """
        run_miss_rates = self.missed / self.packets.clip(min=1)
        lowest_miss_rates = run_miss_rates.min(axis=0).clip(min=_TINY)
        tolerated_miss_rates = 1 - self.targets + self.tolerances
        chances_in_one_run = (tolerated_miss_rates / lowest_miss_rates).clip(max=1)
        return np.asarray(chances_in_one_run**self.n_runs)


def _with_total(counts: Floats) -> Floats:
    """Add a column with the sum over users to (runs, n_rt) counts, and round to whole packets."""
    return np.column_stack([counts, counts.sum(axis=1)]).round()


def _with_mean(user_values: Floats, weights: Floats) -> Floats:
    """Append the weighted mean of the users' values, capped at 1 against rounding error."""
    mean = (user_values @ weights).clip(max=1)
    return np.append(user_values, mean)


def delivery_margins(rollout: Rollout) -> Floats:
    """Return the half-width of a 95% interval for each user's delivery, as (n_rt,).

    It is the wider side of the Clopper-Pearson interval, which is valid even with no misses. That
    interval assumes independent packets. Misses that come in bursts make the runs differ by more,
    so the interval from the spread between runs is used if it is wider.
    """
    from scipy.special import betaincinv

    # Convert the (runs, n_rt) means per slot to each user's total number of packets.
    served = rollout.count(rollout.rt_served)
    missed = rollout.count(rollout.mean.rt_expired)
    # The ends of the Clopper-Pearson interval are the 2.5% and 97.5% quantiles of beta
    # distributions. With no packet served the lower end is 0, and with none missed the upper is 1.
    lower_quantiles = betaincinv(served.clip(min=1), missed + 1, 0.025)
    upper_quantiles = betaincinv(served + 1, missed.clip(min=1), 0.975)
    lower_ends = np.where(served > 0, lower_quantiles, 0)
    upper_ends = np.where(missed > 0, upper_quantiles, 1)
    user_half_widths = Deliveries.of(rollout).half_widths()[:-1]  # without the all-users column
    sides = [rollout.delivery - lower_ends, upper_ends - rollout.delivery, user_half_widths]
    margins: Floats = np.max(sides, axis=0)
    return margins
