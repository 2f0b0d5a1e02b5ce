"""A measured agent as one row of a table: the columns of `results.csv`.

A record is what a sweep stores of a job: `varied`, `agent`, `seed`, `status`, `optimum`, and the
fields of its `Result` if it has one. Each format of the sweep folder adds columns to the last's.
"""

import json
from collections.abc import Sequence
from dataclasses import MISSING, asdict, fields
from itertools import zip_longest
from statistics import fmean
from typing import Any

import numpy as np

from lsched_gym.core.files import FORMAT_VERSION
from lsched_gym.core.optimum import Optimum, objective_name
from lsched_gym.core.scenario import BaseScenario
from lsched_gym.evaluation.result import Losses, Result
from lsched_gym.numerics import Floats
from lsched_gym.support.units import Units

Row = dict[str, Any]
_FIGURES = ("throughput", "throughput_ci95", "delivery", "avg_power", "delay", "feasible", "score")
_FIRST_LOSSES = [kind.name for kind in fields(Losses) if kind.default is MISSING]
_OF_USERS = (
    "jain_index",
    "rate_p5",
    "latency_p99",
    "miss_rate",
    "miss_rate_ci95",
    "block_error_rate",
)
_RATES = ("throughput", "fair_throughput", "net_throughput", "optimum", "rate_p5")
_TIMES = ("delay", "latency", "latency_p99")


def result_from(stored: dict[str, Any]) -> Result:
    """A result from its JSON form. Its tuples stay lists."""
    known = {name: value for name, value in stored.items() if name in Result.__annotations__}
    for name, kind in (("losses", Losses), ("units", Units)):
        known[name] = known.get(name) and kind(**known[name])
    return Result(**known)


def is_rt_only(result: Result) -> bool:
    return result.satisfied is not None and not any(result.nrt_has_traffic)


def mean_error_rate(result: Result) -> float | None:
    rates = [each for each in result.block_error_rates if each is not None]
    return fmean(rates) if rates else None


def late_shares(results: Sequence[Result]) -> Any:
    """The share of all RT packets that were not delivered within 0, 1, 2, … slots."""
    users = [counts for result in results for counts in result.latency_counts]
    delivered = np.cumsum([0, *map(sum, zip_longest(*users, fillvalue=0))])
    packets = max(delivered[-1] + sum(sum(result.rt_misses) for result in results), 1)
    return (packets - delivered) / packets


def active_rates(result: Result) -> list[float]:
    """The rates of the NRT users that have traffic."""
    pairs = zip(result.nrt_throughputs, result.nrt_has_traffic, strict=False)
    return [rate for rate, has_traffic in pairs if has_traffic]


def varied_text(value: Any) -> Any:
    """A varied field's value as one field of a table. An empty one would read as missing."""
    if isinstance(value, list | dict):
        return json.dumps(value)
    return "None" if value is None else value


def _of_format_1(record: Row) -> Row:
    varied = {name: varied_text(value) for name, value in record["varied"].items()}
    result = record.get("result", {"feasible": False if record["status"] == "infeasible" else None})
    figures = {name: result.get(name) for name in (*_FIGURES, "settled")}
    figures["delivery"] = min(result.get("delivery", ()), default=None)
    figures["missed"] = "; ".join(result.get("missed", ()))
    labels = {name: record[name] for name in ("agent", "seed", "status")}
    return varied | labels | figures | {name: record.get(name) for name in ("optimum", "error")}


def _of_format_2(record: Row) -> Row:
    result = record.get("result", {})
    losses = result.get("losses") or {}
    return {
        "score_ci95": result.get("score_ci95"),
        **{f"loss_{name}": losses.get(name) for name in _FIRST_LOSSES},
        "optimum_kind": record.get("optimum_kind", "exact" if "optimum" in record else None),
        "latency": max(filter(None, result.get("latency", ())), default=None),
        "burn_in": result.get("burn_in"),
        "notes": " ".join(result.get("notes", ())),
    }


def rate_p5(rates: Sequence[float]) -> float | None:
    return float(np.percentile(rates, 5)) if len(rates) else None


def latency_p99(latencies: Floats, counts: Floats) -> float | None:
    """Of the delivered packets, given how many had each latency. The others are misses."""
    order = np.argsort(latencies)
    delivered = np.cumsum(counts[order])
    return (
        latencies[order][delivered.searchsorted(0.99 * delivered[-1])].item()
        if counts.any()
        else None
    )


def latency_counts(result: Result) -> Any:
    """The RT packets of all users that were delivered with a latency of 1, 2, … slots."""
    return np.array([sum(counts) for counts in zip_longest(*result.latency_counts, fillvalue=0)])


def _of_users(result: Result) -> Row:
    packets, counts = sum(result.rt_packets), latency_counts(result)
    return {
        "jain_index": result.jain_index,
        "rate_p5": rate_p5(active_rates(result)),
        "latency_p99": latency_p99(np.cumsum(np.ones_like(counts)), counts),
        "miss_rate": sum(result.rt_misses) / packets if packets else None,
        "miss_rate_ci95": result.miss_rate_ci95,
        "block_error_rate": mean_error_rate(result),
    }


def _of_format_3(record: Row, row: Row) -> Row:
    result = result_from(record["result"]) if "result" in record else None
    stored = record.get("result", {})
    net = {
        name: None if row[share] is None else row[share] * row["optimum"]
        for name, share in (("net_throughput", "score"), ("net_throughput_ci95", "score_ci95"))
    }
    figures = {
        "objective": objective_name(record.get("fairness", 0)),
        "optimum_notes": " ".join(record.get("optimum_notes", ())),
        "loss_unfairness": result and result.losses and result.losses.unfairness,
        # Without fairness it is the throughput, which is all that earlier formats stored.
        **{f"fair_{name}": stored.get(f"fair_{name}", stored.get(name)) for name in _FIGURES[:2]},
        **net,
    }
    return figures | dict.fromkeys(_OF_USERS) | (_of_users(result) if result else {})


def _in_units(record: Row, row: Row) -> Row:
    """The row's figures in a radio's units; None where it has no figure, or no units."""
    units = record.get("units") and Units(**record["units"])
    columns: Row = {}
    for names, suffix, convert in ((_RATES, "mbps", Units.mbps), (_TIMES, "ms", Units.ms)):
        for name in names:
            for margin in ("", "_ci95"):
                if name + margin in row:
                    value = row[name + margin]
                    columns[f"{name}_{suffix}{margin}"] = (
                        None if value is None or not units else convert(units, value)
                    )
    power, columns["avg_power_dbm"], columns["energy_nj_per_bit"] = row["avg_power"], None, None
    if units and power is not None:
        packets = row["throughput"] + record["result"]["rt_throughput"]
        columns["avg_power_dbm"] = units.dbm(power)
        columns["energy_nj_per_bit"] = units.nj_per_bit(power, packets)
    return columns


def rows_of(records: list[Row], version: int = FORMAT_VERSION) -> list[Row]:
    """A row for each record, with the columns that this format of the folder has."""
    rows, has_units = [], any(record.get("units") for record in records)
    for record in records:
        row = _of_format_1(record) | (_of_format_2(record) if version >= 2 else {})
        if version >= 3:
            row |= _of_format_3(record, row)
            row |= _in_units(record, row) if has_units else {}
            # A varied field that has the name of a figure, such as avg_power, is kept beside it.
            clashes = record["varied"].keys() & set(_FIGURES)
            row |= {f"scenario.{name}": varied_text(record["varied"][name]) for name in clashes}
        if version >= 4:
            result = record.get("result", {})
            row |= {
                name: result.get(name) for name in ("debts_scaled", "satisfied", "load", "rt_load")
            }
            row["loss_link"] = (result.get("losses") or {}).get("link")
        rows.append(row)
    return rows


def record_of(scenario: BaseScenario, best: Optimum | None) -> Row:
    """What a record holds of the scenario, and of its optimum if it has one."""
    units = scenario.units()
    return {
        "optimum": best and best.throughput,
        "optimum_kind": best and best.kind,
        "optimum_notes": best.notes if best else (),
        "fairness": scenario.problem().fairness,
        "units": units and asdict(units),
    }


def are_rt_only(rows: Sequence[Row]) -> bool:
    """Whether the measured rows have RT users and no NRT traffic, so that none can have a score."""
    results = [result_from(row["record"]["result"]) for row in rows if "result" in row["record"]]
    return bool(results) and all(map(is_rt_only, results))
