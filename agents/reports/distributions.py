"""A study's distributions, each drawn on one panel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from lsched_gym.errors import InputError
from lsched_gym.support.units import Units

from ..experiments.rows import Row, active_rates, result_from
from .plots import draw_latency
from .selection import by_agent


def _records(rows: Sequence[Row], needs: str) -> list[Row]:
    return [row["record"] for row in rows if row["record"].get("result", {}).get(needs)]


def _units(records: Sequence[Row]) -> list[Units]:
    """Each record's units, or none unless all have them."""
    has_units = all(record.get("units") for record in records)
    return [Units(**record["units"]) for record in records] if has_units else []


def _draw_latency(panel: Any, rows: list[Row], styles: dict[str, Row]) -> dict[str, Line2D]:
    slot_lengths = {units.ms(1) for units in _units(_records(rows, "latency_counts"))}
    if len(slot_lengths) > 1:
        raise InputError("latencies cannot be pooled over slots of different lengths")
    lines = {}
    for agent, runs in by_agent(rows).items():
        results = [result_from(record["result"]) for record in _records(runs, "latency_counts")]
        if results:
            lines[agent] = draw_latency(panel, results, max(slot_lengths, default=1), styles[agent])
    panel.set(xlabel=f"latency ({'ms' if slot_lengths else 'slots'})")
    return lines


def _draw_rates(panel: Any, rows: list[Row], styles: dict[str, Row]) -> dict[str, Line2D]:
    has_units = bool(_units(_records(rows, "nrt_throughputs")))
    lines = {}
    for agent, runs in by_agent(rows).items():
        rates = sorted(
            Units(**record["units"]).mbps(rate) if has_units else rate
            for record in _records(runs, "nrt_throughputs")
            for rate in active_rates(result_from(record["result"]))
        )
        if rates:
            shares = np.linspace(0, 1, len(rates) + 1)
            style = styles[agent] | {"where": "post", "markevery": 0.2}
            (lines[agent],) = panel.step([rates[0], *rates], shares, **style)
    unit = "Mbit/s" if has_units else "packets a slot"
    panel.set(xlabel=f"an NRT user's rate ({unit})", ylabel="share of users at or below")
    return lines


# Each returns the line of every agent that it could draw.
DISTRIBUTIONS = {"latency_ccdf": _draw_latency, "rate_cdf": _draw_rates}
