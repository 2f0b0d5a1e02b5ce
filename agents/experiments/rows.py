"""A job's record as one row of a table: the columns of `results.csv`."""

import json
from collections.abc import Sequence
from dataclasses import asdict, fields
from itertools import product, zip_longest
from statistics import fmean
from typing import Any, TypeAlias

import numpy as np

from lsched_gym.core.optimum import Optimum, objective_name
from lsched_gym.core.scenario import BaseScenario
from lsched_gym.evaluation.result import Losses, Result
from lsched_gym.numerics import Floats
from lsched_gym.support.units import Units

# What is stored of a job: `varied`, `agent`, `seed` and `status`; what `scenario_record` gives;
# and either a `result`, with the fields of a `Result`, or an `error`.
JobRecord: TypeAlias = dict[str, Any]
Row: TypeAlias = dict[str, Any]

FAILED = "failed"
NOT_RUN = "not run"

# The columns that are a field of `Result`, as it is.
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
    "shortfall",
    "satisfied",
    "satisfied_low",
    "satisfied_high",
    "load",
    "rt_load",
    "feasible",
    "settled",
    "debts_scaled",
    "burn_in",
)
# The columns that are also given in Mbit/s, and those that are also given in milliseconds.
_RATES = ("throughput", "fair_throughput", "net_throughput", "optimum", "rate_p5")
_TIMES = ("delay", "latency", "latency_p99")
_SUFFIXES = ("", "_ci95")  # of a figure's column, and of the half-width of its 95% interval


def scenario_record(scenario: BaseScenario, bound: Optimum | None) -> JobRecord:
    """Return what a job's record holds of its scenario, and of the bound if there is one."""
    units = scenario.units()
    return {
        "optimum": bound.throughput if bound else None,
        "optimum_kind": bound.kind if bound else None,
        "optimum_notes": bound.notes if bound else (),
        "fairness": scenario.problem().fairness,
        "units": asdict(units) if units else None,
    }


def result_from(stored: dict[str, Any]) -> Result:
    """Rebuild a result from its JSON form. What were tuples stay lists."""
    values = {name: value for name, value in stored.items() if name in Result.__annotations__}
    if values.get("losses"):
        values["losses"] = Losses(**values["losses"])
    if values.get("units"):
        values["units"] = Units(**values["units"])
    return Result(**values)


def result_of(record: JobRecord) -> Result | None:
    return result_from(record["result"]) if "result" in record else None


def units_of(record: JobRecord) -> Units | None:
    return Units(**record["units"]) if record.get("units") else None


def label_of(record: JobRecord) -> str:
    """Return an agent's name in tables and plots.

    The suite trains several agents that are all called ppo, so their part is added.
    """
    part = record.get("part")
    if part in (None, "baselines", "own"):
        return str(record["agent"])
    return f"{record['agent']} ({part})"


def row_of(record: JobRecord) -> Row:
    """Make a job's row. All rows of a study have the same columns, with None for what one lacks."""
    result = result_of(record)
    figures = {name: getattr(result, name, None) for name in _RESULT_FIELDS}
    if record["status"] == "infeasible":
        figures["feasible"] = False
    figures |= _bound_columns(record, result)
    figures |= _rt_columns(result)
    figures |= _nrt_columns(result)
    figures |= _unit_columns(figures, units_of(record), result)
    figures |= _text_columns(record, result)
    return _job_columns(record, figures) | figures


def _job_columns(record: JobRecord, figures: Row) -> Row:
    """Return the columns that say which job it is: its point, agent and seed, and its status."""
    columns: Row = {"part": record["part"]} if record.get("part") else {}
    for name, value in record["varied"].items():
        # A field may have the name of a figure, as avg_power has.
        column = f"scenario.{name}" if name in figures else name
        columns[column] = varied_text(value)
    return columns | {name: record[name] for name in ("agent", "seed", "status")}


def _bound_columns(record: JobRecord, result: Result | None) -> Row:
    """Return the bound, the net throughput (the score times the bound), and the losses."""
    bound = record.get("optimum")
    columns: Row = {"optimum": bound, "optimum_kind": record.get("optimum_kind")}
    for suffix in _SUFFIXES:
        score = getattr(result, f"score{suffix}", None)
        columns[f"net_throughput{suffix}"] = None if score is None else score * bound
    losses = result.losses if result else None
    for loss in fields(Losses):
        columns[f"loss_{loss.name}"] = getattr(losses, loss.name, None)
    return columns


def _rt_columns(result: Result | None) -> Row:
    """Return the worst RT user's delivery and mean latency, and figures over all RT packets."""
    if result is None:
        return dict.fromkeys(["delivery", "miss_rate", "latency", "latency_p99"])
    n_packets = sum(result.rt_packets)
    counts = latency_counts(result)
    latencies = np.arange(1, len(counts) + 1)
    mean_latencies = [latency for latency in result.latency if latency]
    return {
        "delivery": min(result.delivery, default=None),
        "miss_rate": sum(result.rt_misses) / n_packets if n_packets else None,
        "latency": max(mean_latencies, default=None),
        "latency_p99": latency_p99(latencies, counts),
    }


def _nrt_columns(result: Result | None) -> Row:
    """Return the 5th percentile of the NRT users' rates, and the mean block error rate."""
    if result is None:
        return dict.fromkeys(["rate_p5", "block_error_rate"])
    error_rates = [rate for rate in result.block_error_rates if rate is not None]
    return {
        "rate_p5": rate_p5(active_rates(result)),
        "block_error_rate": fmean(error_rates) if error_rates else None,
    }


def _unit_columns(figures: Row, units: Units | None, result: Result | None) -> Row:
    """Return the figures in a radio's units. They are None if the scenario has no such units."""
    columns = _converted_columns(figures, _RATES, units, "mbps")
    columns |= _converted_columns(figures, _TIMES, units, "ms")
    columns["avg_power_dbm"] = None
    columns["energy_nj_per_bit"] = None
    if units and result:
        delivered = result.throughput + result.rt_throughput
        columns["avg_power_dbm"] = units.dbm(result.avg_power)
        columns["energy_nj_per_bit"] = units.nj_per_bit(result.avg_power, delivered)
    return columns


def _converted_columns(figures: Row, names: Sequence[str], units: Units | None, unit: str) -> Row:
    """Convert some figures and their intervals, by the method of `Units` that `unit` names."""
    columns: Row = {}
    for name, suffix in product(names, _SUFFIXES):
        if name + suffix not in figures:
            continue
        value = figures[name + suffix]
        column = f"{name}_{unit}{suffix}"
        if value is None or units is None:
            columns[column] = None
        else:
            convert = getattr(units, unit)
            columns[column] = float(convert(value))
    return columns


def _text_columns(record: JobRecord, result: Result | None) -> Row:
    return {
        "objective": objective_name(record.get("fairness", 0)),
        "optimum_notes": " ".join(record.get("optimum_notes", ())),
        "missed": "; ".join(result.missed) if result else "",
        "notes": " ".join(result.notes) if result else "",
        "error": record.get("error"),
    }


def varied_text(value: Any) -> Any:
    """Write a varied field's value as one entry of a table.

    None is spelt out, because an empty entry would read as missing.
    """
    if isinstance(value, list | dict):
        return json.dumps(value)
    return "None" if value is None else value


def is_rt_only(result: Result) -> bool:
    """Whether it has RT users and no NRT traffic, so that it can have no score."""
    return result.satisfied is not None and not any(result.nrt_has_traffic)


def active_rates(result: Result) -> list[float]:
    """Return the rates of the NRT users that have traffic."""
    pairs = zip(result.nrt_throughputs, result.nrt_has_traffic, strict=False)
    return [rate for rate, has_traffic in pairs if has_traffic]


def rate_p5(rates: Sequence[float]) -> float | None:
    """Return the 5th percentile of the rates, which is the usual figure for the cell's edge."""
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
    delivered = np.cumsum(counts[order])
    place = delivered.searchsorted(0.99 * delivered[-1])
    latency: float = latencies[order][place].item()
    return latency


def late_shares(results: Sequence[Result]) -> Any:
    """Return the share of all RT packets that were not delivered within 0, 1, 2, … slots."""
    delivered = np.cumsum([0, *latency_counts(*results)])
    n_missed = sum(sum(result.rt_misses) for result in results)
    n_packets = max(delivered[-1] + n_missed, 1)
    return (n_packets - delivered) / n_packets
