"""The pictures of `lsched reproduce`. Each draws the rows of its namesake in reproduction.py."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from lsched_gym.evaluation.result import MISSED

from ..reports.plots import DASHED, new_figure
from .baselines.lambert_strict import SEARCHES
from .reproduction import Row

# Open markers of falling size stay visible where the curves coincide.
_MARKERS = {"branch-and-bound": ("o", 13), "pruned": ("s", 8), "exhaustive": ("x", 5)}


def _points(rows: Sequence[Row], x: str, y: str, **wanted: Any) -> tuple[list[Any], list[Any]]:
    """The columns `x` and `y` of the rows that have the `wanted` values."""
    matching_rows = [row for row in rows if wanted.items() <= row.items()]
    xs = [row[x] for row in matching_rows]
    ys = [row[y] for row in matching_rows]
    return xs, ys


def throughput_by_users(rows: Sequence[Row]) -> Figure:
    figure, panels = new_figure("A", 6.5, 4)
    panel = panels["A"]
    for search, (marker, size) in _MARKERS.items():
        points = _points(rows, "n_rt", "throughput", search=search)
        panel.plot(*points, marker=marker, markersize=size, fillstyle="none", label=search)
    user_counts, optima = _points(rows, "n_rt", "optimum", search="exhaustive")
    panel.plot(user_counts, optima, label="optimum", **DASHED)
    panel.set(xlabel="RT users", ylabel="NRT packets a slot", xticks=user_counts, ylim=(0, None))
    panel.set_title("The three searches give the same throughput")
    panel.legend()
    return figure


def sets_by_users(rows: Sequence[Row]) -> Figure:
    figure, panels = new_figure("AB", 9, 4, sharey=True)
    titles = {
        "running": "In Lambert-Strict's own runs",
        "independent": "Independent queues and gains",
    }
    for panel, (states, title) in zip(panels.values(), titles.items(), strict=True):
        for search in SEARCHES:
            points = _points(rows, "n_rt", "sets", search=search, states=states)
            panel.semilogy(*points, marker="o", markersize=4, label=search)
        panel.set(xlabel="RT users", title=title)
    panels["A"].set_ylabel("sets evaluated a slot")
    panels["A"].legend(loc="lower right", bbox_to_anchor=(1, 0.12))
    return figure


def power_by_gain(rows: Sequence[Row]) -> Figure:
    figure, panels = new_figure("A", 6.5, 4)
    panel = panels["A"]
    panel.semilogx(*_points(rows, "gain", "lambert_power"), label="Lambert (RT)")
    panel.semilogx(*_points(rows, "gain", "water_filling_power"), label="water-filling (NRT)")
    panel.set(xlabel="channel gain", ylabel="power")
    panel.set_title("A better channel gets less power with a deadline, more without")
    panel.legend()
    return figure


def delay_by_threshold(rows: Sequence[Row]) -> Figure:
    figure, panels = new_figure("AB", 9, 3.8)
    thresholds, throughputs = _points(rows, "queue_threshold", "throughput")
    panels["A"].semilogx(thresholds, throughputs, marker="o", label="Lambert-Strict")
    panels["A"].axhline(rows[0]["optimum"], label="optimum", **DASHED)
    panels["A"].set(ylabel="NRT packets a slot", title="Throughput nears the optimum")
    panels["A"].legend()
    panels["B"].loglog(*_points(rows, "queue_threshold", "delay"), marker="o")
    panels["B"].set(ylabel="NRT delay, slots", title="Delay grows in proportion")
    for panel in panels.values():
        panel.set_xlabel("queue_threshold")
        panel.set_xticks(thresholds, map(str, thresholds))
        panel.xaxis.set_minor_locator(NullLocator())
    return figure


def score_by_delay(rows: Sequence[Row]) -> Figure:
    figure, panels = new_figure("A", 7, 4)
    panel = panels["A"]
    scored = [row for row in rows if row["score"] is not None and row["delay"]]
    _draw_agent(panel, scored, "lambert-strict", "Lambert-Strict (the paper)", offset=(4, -12))
    _draw_agent(panel, scored, "price-tracker", "PriceTracker (this project)", offset=(-6, 9))
    statuses = dict.fromkeys(row["status"] for row in scored)  # once each, in order
    for status in statuses:
        if status != "ok":
            points = _points(scored, "delay", "score", status=status)
            marker = "x" if status == MISSED else "+"
            panel.plot(*points, marker, color="black", label=status)
    panel.axhline(1, label="optimum", **DASHED)
    panel.set(xscale="log", xlim=(1.5, 1500), ylabel="score")
    panel.set_xlabel("NRT delay in slots (points are labelled with queue_threshold)")
    panel.xaxis.set_major_formatter("{x:g}")
    panel.yaxis.set_major_formatter("{x:.0%}")
    panel.margins(y=0.08)
    panel.legend(loc="lower right")
    return figure


def _draw_agent(
    panel: Axes, rows: Sequence[Row], agent: str, label: str, offset: tuple[int, int]
) -> None:
    """Draw one agent's score against its delay, with the threshold beside each point."""
    (line,) = panel.plot(*_points(rows, "delay", "score", agent=agent), "o-", label=label)
    for row in rows:
        if row["agent"] == agent:
            panel.annotate(
                row["queue_threshold"],
                (row["delay"], row["score"]),
                offset,
                textcoords="offset points",
                fontsize=8,
                color=line.get_color(),
            )
