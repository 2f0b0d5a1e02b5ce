"""Computing every metric of a `Result`, except the score, from an agent's runs.

Real-time (RT) users are measured by their delivery rates and latencies, and non-real-time (NRT)
users by their throughputs and delays. A run is one simulation with one seed. A debt is a virtual
queue, which grows while its constraint is being missed. `scoring.py` adds the score afterwards.

`rollout.mean` holds each run's means over its slots. In its arrays, and in those named `run_*`,
axis 0 is the run. Axis 1, if there is one, is the user.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.optimum import Optimum
from ..numerics import Flags, Floats
from ..support.statistics import half_width
from ..support.units import Units
from .constraints import ROUNDING, judge, worst_shortfall
from .deliveries import delivery_margins
from .losses import fair_throughputs
from .result import Result
from .rollout import Rollout
from .settling import climbing_debts

STILL_SETTLING = (
    "A virtual queue was still growing in the measured slots, so a longer burn-in may be needed."
)


def summarise(
    rollout: Rollout, optimum: Optimum | None, units: Units | None, settling: bool
) -> Result:
    """Make a result that has the metrics and the verdict, but no score yet.

    Args:
        rollout: The measured runs.
        optimum: The scenario's optimum, or None if the agent is measured without one.
        units: The radio's units, if the scenario has them.
        settling: Whether the constraint violation was still shrinking in the measured slots.
            The result reports this only if it is not `settled`.
    """
    missed_constraints, is_inconclusive, notes = judge(rollout)
    meets_constraints = not missed_constraints
    # A missed constraint implies that its virtual queue is growing.
    has_growing_queue = not meets_constraints or any(climbing_debts(rollout))
    # On an infeasible scenario the virtual queues must grow, whatever the agent does.
    is_infeasible = optimum is not None and not optimum.feasible
    is_settled = not has_growing_queue or is_infeasible  # no growth that the agent could avoid
    # A longer burn-in cannot help an agent that misses a constraint at a steady rate.
    burn_in_may_help = settling or meets_constraints
    if not is_settled and burn_in_may_help:
        notes = (*notes, STILL_SETTLING)

    run_means = rollout.mean
    run_fair_throughputs = fair_throughputs(rollout)  # plain throughputs if fairness is off
    return Result(
        throughput=float(run_means.throughput.mean()),
        throughput_ci95=half_width(run_means.throughput),
        seed_throughputs=tuple(run_means.throughput.tolist()),
        fair_throughput=float(run_fair_throughputs.mean()),
        fair_throughput_ci95=half_width(run_fair_throughputs),
        fairness=rollout.problem.fairness,
        avg_power=rollout.mean_power,
        load=float((run_means.rt_load + run_means.nrt_load).mean()),
        rt_load=float(run_means.rt_load.mean()),
        block_error_rates=_ratios(run_means.block_errors.sum(axis=0), run_means.blocks.sum(axis=0)),
        sinrs_db=_sinrs_db(run_means.signals.mean(axis=0), run_means.noises.mean(axis=0)),
        feasible=meets_constraints,
        missed=missed_constraints,  # a description of each
        inconclusive=is_inconclusive,
        shortfall=worst_shortfall(rollout),
        burn_in=rollout.burn_in,
        settled=is_settled,
        settling=settling and not is_settled,
        score=None,
        optimum_kind=optimum.kind if optimum else "none",
        notes=notes,
        units=units,
        **_rt_metrics(rollout),
        **_satisfied_metrics(rollout),
        **_nrt_metrics(rollout),
    )


def _rt_metrics(rollout: Rollout) -> dict[str, Any]:
    """The fields of a result that give the RT users' deliveries and latencies."""
    run_means = rollout.mean
    # `rollout.count` turns each run's per-slot means into totals over all runs and slots.
    # Here that gives (RT users, latencies): how many packets were delivered with each latency.
    latency_counts = rollout.count(run_means.rt_delivered)
    latencies = np.arange(1.0, latency_counts.shape[1] + 1)  # 1, 2, … slots

    run_misses = run_means.rt_expired.sum(axis=1)
    run_packets = rollout.rt_packets.sum(axis=1)  # (runs,) packets delivered or expired per slot
    miss_rate_ci95 = None
    if run_packets.all():
        miss_rate_ci95 = half_width(run_misses / run_packets)

    return {
        "rt_throughput": float(rollout.rt_served.mean(axis=0).sum()),
        "delivery": tuple(rollout.delivery.tolist()),
        "delivery_ci95": tuple(delivery_margins(rollout).tolist()),
        "rt_packets": tuple(rollout.count(rollout.rt_packets).tolist()),
        "rt_misses": tuple(rollout.count(run_means.rt_expired).tolist()),
        "miss_rate_ci95": miss_rate_ci95,
        "latency": _ratios(latency_counts @ latencies, latency_counts.sum(axis=1)),
        "latency_counts": tuple(map(tuple, latency_counts.tolist())),
    }


def _satisfied_metrics(rollout: Rollout) -> dict[str, Any]:
    """Return the share of RT users that meet their delivery targets, with a low and high estimate.

    Users that had no packets are not counted.
    """
    has_packets = rollout.rt_packets.any(axis=0)
    if not has_packets.any():
        return {}
    targets = rollout.problem.delivery_targets - ROUNDING  # allow for floating-point error
    margins = delivery_margins(rollout)  # the half-widths of the 95% intervals

    def share_on_target(deliveries: Floats) -> float:
        is_on_target = deliveries.clip(min=0) >= targets  # an interval may reach below 0
        return float(is_on_target[has_packets].mean())

    return {
        "satisfied": share_on_target(rollout.delivery),
        "satisfied_low": share_on_target(rollout.delivery - margins),
        "satisfied_high": share_on_target(rollout.delivery + margins),
    }


def _nrt_metrics(rollout: Rollout) -> dict[str, Any]:
    """The fields of a result that give the NRT users' rates and delays."""
    rates = rollout.mean.nrt_delivered.mean(axis=0)
    has_traffic = rollout.problem.nrt_loads > 0

    total_delays = rollout.nrt_delays.sum(axis=0)
    departures = rollout.nrt_departures.sum(axis=0)
    mean_delay = None
    if departures.any():
        mean_delay = float(total_delays.sum() / departures.sum())

    return {
        "nrt_throughputs": tuple(rates.tolist()),
        "nrt_has_traffic": tuple(has_traffic.tolist()),
        "jain_index": _jain_index(rates[has_traffic]),
        "delay": mean_delay,
        "nrt_delays": _ratios(total_delays, departures),
    }


def with_slices(
    result: Result, rollout: Rollout, user_slices: Sequence[str], is_rt: Flags
) -> Result:
    """Add the rate, delivery and share of the band of each network slice (a group of users).

    `user_slices` and `is_rt` have an entry per user: its slice's name, and whether it is RT.
    """
    if not user_slices:
        return result
    names = tuple(dict.fromkeys(user_slices))  # without repeats, in order
    is_member = np.array(names)[:, None] == np.array(user_slices)  # (slices, users)
    served = is_member[:, is_rt] @ rollout.rt_served.sum(axis=0)
    packets = is_member[:, is_rt] @ rollout.rt_packets.sum(axis=0)
    return replace(
        result,
        slice_names=names,
        slice_rates=tuple((is_member @ rollout.mean.rates.mean(axis=0)).tolist()),
        slice_deliveries=_ratios(served, packets),
        slice_shares=tuple((is_member @ rollout.mean.airtimes.mean(axis=0)).tolist()),
    )


def _sinrs_db(signals: Floats, noises: Floats) -> tuple[float | None, ...]:
    """Each user's signal over its noise and interference, in dB; None if it received no signal."""
    return tuple(10 * math.log10(sinr) if sinr else None for sinr in _ratios(signals, noises))


def _jain_index(rates: Floats) -> float | None:
    """Jain's fairness index, mean(r)² / mean(r²). It is None if nothing was delivered."""
    if not rates.any():
        return None
    return float(rates.mean() ** 2 / (rates**2).mean())


def _ratios(totals: Floats, counts: Floats) -> tuple[float | None, ...]:
    """Divide each user's total by its count. A user whose count is 0 gets None."""
    pairs = zip(totals.tolist(), counts.tolist(), strict=True)
    return tuple(total / count if count else None for total, count in pairs)
