"""A study's distributions and learning curves, each drawn on one panel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import EngFormatter

from lsched_gym.support.statistics import half_width
from lsched_gym.support.units import Units

from ..experiments.rows import Row, active_rates, result_from
from ..experiments.run_folder import read_curve
from .plots import draw_latency
from .selection import by_agent


def _records(rows: Sequence[Row], needs: str) -> list[Row]:
    return [row["record"] for row in rows if row["record"].get("result", {}).get(needs)]


def _units(records: Sequence[Row]) -> list[Units]:
    """Each record's units, or none unless all have them."""
    has_units = all(record.get("units") for record in records)
    return [Units(**record["units"]) for record in records] if has_units else []


def _draw_latency(panel: Any, rows: list[Row], styles: dict[str, Row]) -> None:
    slots = {each.ms(1) for each in _units(_records(rows, "latency_counts"))}
    if len(slots) > 1:
        raise ValueError("latencies cannot be pooled over slots of different lengths")
    for agent, own in by_agent(rows).items():
        if results := [result_from(each["result"]) for each in _records(own, "latency_counts")]:
            draw_latency(panel, results, max(slots, default=1), styles[agent])
    panel.set(xlabel=f"latency ({'ms' if slots else 'slots'})")


def _draw_rates(panel: Any, rows: list[Row], styles: dict[str, Row]) -> None:
    has_units = bool(_units(_records(rows, "nrt_throughputs")))
    for agent, own in by_agent(rows).items():
        rates = sorted(
            Units(**record["units"]).mbps(rate) if has_units else rate
            for record in _records(own, "nrt_throughputs")
            for rate in active_rates(result_from(record["result"]))
        )
        if rates:
            shares = np.linspace(0, 1, len(rates) + 1)
            panel.step([rates[0], *rates], shares, where="post", markevery=0.2, **styles[agent])
    unit = "Mbit/s" if has_units else "packets a slot"
    panel.set(xlabel=f"an NRT user's rate ({unit})", ylabel="share of users at or below")


def _draw_learning(panel: Any, rows: list[Row], styles: dict[str, Row]) -> None:
    lows = []
    stored = {
        agent: [read_curve(row["record"]["folder"]) for row in own if row["seed"] is not None]
        for agent, own in by_agent(rows).items()
    }
    every = [curve for own in stored.values() for curve in own if curve]
    has_scores = all(any(point.score is not None for point in curve) for curve in every)
    for agent, own in stored.items():
        pairs = (
            [(p.steps, 100 * p.score) for p in each if p.score is not None]
            if has_scores
            else [p[:2] for p in each]
            for each in own
        )
        if curves := [np.array(each, float).T for each in pairs if each]:
            steps = min((each[0] for each in curves), key=max)
            rewards = np.array([np.interp(steps, *curve) for curve in curves])
            mean, margin = rewards.mean(0), np.array([half_width(r) or 0 for r in rewards.T])
            panel.plot(steps, mean, markevery=max(len(steps) // 6, 1), **styles[agent])
            panel.fill_between(
                steps,
                mean - margin,
                mean + margin,
                color=styles[agent]["color"],
                alpha=0.2,
                linewidth=0,
            )
            lows.append(np.quantile(mean, 0.2) - np.ptp(np.sort(mean)[len(mean) // 5 :]) - 0.1)
    if lows:  # an untrained policy's reward can be so low that it would flatten the rest
        top = max(line.get_ydata().max() for line in panel.lines)
        panel.set_ylim(min(lows), top + (top - min(lows)) / 4)
    panel.set(
        xlabel="training steps",
        ylabel="probe's score (%; no verdict)" if has_scores else "reward a slot",
    )
    panel.xaxis.set_major_formatter(EngFormatter(sep=""))


CURVES = {"latency_ccdf": _draw_latency, "rate_cdf": _draw_rates, "learning_curve": _draw_learning}
