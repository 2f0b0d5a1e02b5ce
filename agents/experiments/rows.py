"""Converting a job's record into one row of `results.csv`.

A *job* is one agent on one scenario, and its *record* is the dict in which its result is stored.
Real-time (RT) users have packets with deadlines, and their *delivery* is the share of packets that
arrive in time. Non-real-time (NRT) users want throughput. The *bound* (or optimum) is the highest
NRT throughput that any policy can reach, and the *score* is the share of it that an agent earns.

The benchmark command `lsched suite` groups its jobs into *parts*, such as "baselines", "learner"
(this package's PPO) and "stock" (an unmodified PPO).
"""

import dataclasses
import json
from collections.abc import Sequence
from itertools import product, zip_longest
from statistics import fmean
from typing import Any, TypeAlias

import numpy as np

from lsched_gym.core.optimum import Optimum, objective_name
from lsched_gym.core.scenario import BaseScenario
from lsched_gym.evaluation.result import Losses, Result
from lsched_gym.numerics import Floats
from lsched_gym.support.units import Units

# A record has these keys, besides those from `scenario_record`:
# - `agent`, `seed` and `status`;
# - `varied`, this job's values of the scenario fields that the study sweeps over;
# - either `result`, with the fields of a `Result`, or `error`.
JobRecord: TypeAlias = dict[str, Any]
Row: TypeAlias = dict[str, Any]

FAILED = "failed"
NOT_RUN = "not run"

# The columns that are copied unchanged from the `Result` field of the same name.
_RESULT_FIELDS = (
    "score",
    "score_ci95",
    "throughput",
    "throughput_ci95",
    "fair_throughput",
    "fair_throughput_ci95",
    "avg_power",
    "delay",
    "jain_index",
    "miss_rate_ci95",
    "shortfall",  # the violation of the worst constraint
    "satisfied",  # the share of RT users that reached their delivery target
    "satisfied_low",  # that share, with each user's delivery at the low end of its 95% interval
    "satisfied_high",  # and with each at the high end
    "load",  # the share of the airtime or resource elements that was used
    "rt_load",
    "feasible",
    # Each constraint has a virtual queue, or "debt", which accumulates its violations.
    "settled",  # whether the debts were steady while measuring
    "debts_scaled",  # whether the evaluation scaled the RT debts towards their steady levels
    "burn_in",  # the slots played before measuring began
)
# The columns that are also given in Mbit/s.
_RATES = ("throughput", "fair_throughput", "net_throughput", "optimum", "rate_p5")
# The columns that are also given in milliseconds.
_TIMES = ("delay", "latency", "latency_p99")
# The suffixes of a metric's two columns: its value, and the half-width of its 95% interval.
_SUFFIXES = ("", "_ci95")


def scenario_record(scenario: BaseScenario, bound: Optimum | None) -> JobRecord:
    """Return the entries of a job's record that describe its scenario and the bound, if any."""
    units = scenario.units()
    return {
        "optimum": bound.throughput if bound else None,
        "optimum_kind": bound.kind if bound else None,
        "optimum_notes": bound.notes if bound else (),
        "fairness": scenario.problem().fairness,
        "units": dataclasses.asdict(units) if units else None,
    }


def result_from(stored: dict[str, Any]) -> Result:
    """Rebuild a `Result` from its JSON form. Tuple fields are left as the lists that JSON gives."""
    values = {name: value for name, value in stored.items() if name in Result.__annotations__}
    if values.get("losses"):
        values["losses"] = Losses(**values["losses"])
    if values.get("units"):
        values["units"] = Units(**values["units"])
    return Result(**values)


def result_of(record: JobRecord) -> Result | None:
    """Return the job's result, or None if the job has none, for example because it failed."""
    return result_from(record["result"]) if "result" in record else None


def units_of(record: JobRecord) -> Units | None:
    return Units(**record["units"]) if record.get("units") else None


def label_of(record: JobRecord) -> str:
    """Return an agent's name in tables and plots.

    The suite trains several agents that are all called ppo, so their part is added. Baselines and
    custom agents (the part "own") keep their plain names.
    """
    part = record.get("part")
    if part in (None, "baselines", "own"):
        return str(record["agent"])
    return f"{record['agent']} ({part})"


def row_of(record: JobRecord) -> Row:
    """Make a job's row. All rows of a study have the same columns, with None for missing values."""
    result = result_of(record)
    metrics = {name: getattr(result, name, None) for name in _RESULT_FIELDS}
    if record["status"] == "infeasible":
        metrics["feasible"] = False
    metrics |= _bound_columns(record, result)
    metrics |= _rt_columns(result)
    metrics |= _nrt_columns(result)
    metrics |= _unit_columns(metrics, units_of(record), result)
    metrics |= _text_columns(record, result)
    return _job_columns(record, metrics) | metrics


def _job_columns(record: JobRecord, metrics: Row) -> Row:
    """Return the columns that say which job it is: its varied fields, agent, seed and status."""
    columns: Row = {"part": record["part"]} if record.get("part") else {}
    for name, value in record["varied"].items():
        # A field may have the same name as a metric, such as avg_power.
        column = f"scenario.{name}" if name in metrics else name
        columns[column] = as_table_entry(value)
    return columns | {name: record[name] for name in ("agent", "seed", "status")}


def _bound_columns(record: JobRecord, result: Result | None) -> Row:
    """Return the bound, the net throughput (the score times the bound), and the loss columns.

    The loss columns break down the gap between the agent and the bound by cause.
    """
    bound_throughput = record.get("optimum")
    columns: Row = {"optimum": bound_throughput, "optimum_kind": record.get("optimum_kind")}
    for suffix in _SUFFIXES:
        score = getattr(result, f"score{suffix}", None)
        columns[f"net_throughput{suffix}"] = None if score is None else score * bound_throughput
    losses = result.losses if result else None
    for loss in dataclasses.fields(Losses):
        columns[f"loss_{loss.name}"] = getattr(losses, loss.name, None)
    return columns


def _rt_columns(result: Result | None) -> Row:
    """Return the worst RT user's delivery and mean latency, and metrics over all RT packets."""
    if result is None:
        return dict.fromkeys(["delivery", "miss_rate", "latency", "latency_p99"])
    n_packets = sum(result.rt_packets)
    packets_by_latency = latency_counts(result)
    latencies = np.arange(1, len(packets_by_latency) + 1)
    # A user's mean latency is None if none of its packets was delivered.
    user_mean_latencies = [latency for latency in result.latency if latency]
    return {
        "delivery": min(result.delivery, default=None),
        "miss_rate": sum(result.rt_misses) / n_packets if n_packets else None,
        "latency": max(user_mean_latencies, default=None),
        "latency_p99": latency_p99(latencies, packets_by_latency),
    }


def _nrt_columns(result: Result | None) -> Row:
    """Return the 5th percentile of the NRT users' rates, and all users' mean block error rate."""
    if result is None:
        return dict.fromkeys(["rate_p5", "block_error_rate"])
    error_rates = [rate for rate in result.block_error_rates if rate is not None]
    return {
        "rate_p5": rate_p5(active_rates(result)),
        "block_error_rate": fmean(error_rates) if error_rates else None,
    }


def _unit_columns(metrics: Row, units: Units | None, result: Result | None) -> Row:
    """Return the metrics in physical units. They are None if the scenario defines no such units."""
    columns = _converted_columns(metrics, _RATES, units, "mbps")
    columns |= _converted_columns(metrics, _TIMES, units, "ms")
    columns["avg_power_dbm"] = None
    columns["energy_nj_per_bit"] = None
    if units and result:
        total_throughput = result.throughput + result.rt_throughput
        columns["avg_power_dbm"] = units.dbm(result.avg_power)
        columns["energy_nj_per_bit"] = units.nj_per_bit(result.avg_power, total_throughput)
    return columns


def _converted_columns(metrics: Row, names: Sequence[str], units: Units | None, unit: str) -> Row:
    """Convert the named metrics and their intervals to `unit`, which is "mbps" or "ms"."""
    columns: Row = {}
    for name, suffix in product(names, _SUFFIXES):
        if name + suffix not in metrics:
            continue
        value = metrics[name + suffix]
        column = f"{name}_{unit}{suffix}"
        if value is None or units is None:
            columns[column] = None
        else:
            convert = getattr(units, unit)
            columns[column] = float(convert(value))
    return columns


def _text_columns(record: JobRecord, result: Result | None) -> Row:
    alpha = record.get("fairness", 0)  # the α of α-fairness; with 0, the goal is total throughput
    return {
        "objective": objective_name(alpha),
        "optimum_notes": " ".join(record.get("optimum_notes", ())),
        "missed": "; ".join(result.missed) if result else "",  # the constraints that were missed
        "notes": " ".join(result.notes) if result else "",
        "error": record.get("error"),
    }


def as_table_entry(value: Any) -> Any:
    """Write a varied field's value as one entry of a table.

    None is spelt out, because an empty entry would read as missing.
    """
    if isinstance(value, list | dict):
        return json.dumps(value)
    return "None" if value is None else value


def is_rt_only(result: Result) -> bool:
    """Whether the result has RT users but no NRT traffic, in which case it has no score."""
    # `satisfied`, the share of RT users that are on target, is None if there were no RT packets.
    has_rt_packets = result.satisfied is not None
    return has_rt_packets and not any(result.nrt_has_traffic)


def active_rates(result: Result) -> list[float]:
    """Return the rates of the NRT users that have traffic."""
    # Not strict, because in a result saved by an older version either field may be empty.
    pairs = zip(result.nrt_throughputs, result.nrt_has_traffic, strict=False)
    return [rate for rate, has_traffic in pairs if has_traffic]


def rate_p5(rates: Sequence[float]) -> float | None:
    """Return the 5th percentile of the rates, the usual measure of cell-edge performance."""
    return float(np.percentile(rates, 5)) if len(rates) else None


def latency_counts(*results: Result) -> Any:
    """Count the RT packets of all users that were delivered with a latency of 1, 2, … slots.

    The array's shape is (longest latency,).
    """
    counts_by_user = [counts for result in results for counts in result.latency_counts]
    counts_by_latency = zip_longest(*counts_by_user, fillvalue=0)
    return np.array([sum(counts) for counts in counts_by_latency])


def latency_p99(latencies: Any, counts: Floats) -> float | None:
    """Return the 99th percentile of the delivered packets' latency. Misses do not count.

    `counts[i]` packets had the latency `latencies[i]`. The latencies may be in any order.
    """
    if not counts.any():
        return None
    order = np.argsort(latencies)
    cumulative_counts = np.cumsum(counts[order])
    p99_index = cumulative_counts.searchsorted(0.99 * cumulative_counts[-1])
    latency: float = latencies[order][p99_index].item()
    return latency


def late_shares(results: Sequence[Result]) -> Any:
    """Return the share of all RT packets that were not delivered within 0, 1, 2, … slots."""
    delivered_within = np.cumsum([0, *latency_counts(*results)])
    n_missed = sum(sum(result.rt_misses) for result in results)
    n_packets = max(delivered_within[-1] + n_missed, 1)  # at least 1, to avoid dividing by zero
    return (n_packets - delivered_within) / n_packets
