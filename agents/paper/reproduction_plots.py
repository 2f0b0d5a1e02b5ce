"""The plots of `lsched reproduce`.

Each public function plots the table produced by the function of the same name in reproduction.py. A
row of a table is a dict from column name to value. Lambert-Strict is the paper's scheduler, and
`SEARCHES` names its algorithms for choosing a set of real-time (RT) users. NRT users are
non-real-time. In `new_figure`, each letter of the first argument names one panel.
"""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from lsched_gym.evaluation.result import MISSED

from ..reports.plots import DASHED, new_figure
from .baselines.lambert_strict import SEARCHES
from .reproduction import Row

# The (marker, size) of each search. Unfilled markers of different sizes stay visible where the
# curves coincide.
_MARKERS = {"branch-and-bound": ("o", 13), "pruned": ("s", 8), "exhaustive": ("x", 5)}
# The (x, y) offsets of an annotation from its marker, in typographic points.
_TEXT_BELOW = (4, -12)
_TEXT_ABOVE = (-6, 9)


def _matches(row: Row, wanted: dict[str, Any]) -> bool:
    return all(column in row and row[column] == value for column, value in wanted.items())


def _points(rows: Sequence[Row], x: str, y: str, **wanted: Any) -> tuple[list[Any], list[Any]]:
    """Return the columns `x` and `y` of the rows that match all `wanted` column values."""
    matching_rows = [row for row in rows if _matches(row, wanted)]
    xs = [row[x] for row in matching_rows]
    ys = [row[y] for row in matching_rows]
    return xs, ys


def throughput_by_users(rows: Sequence[Row]) -> Figure:
    """Plot each search's throughput, and the optimum, against the number of RT users."""
    figure, panels = new_figure("A", width=6.5, height=4)
    panel = panels["A"]
    for search, (marker, size) in _MARKERS.items():
        points = _points(rows, "n_rt", "throughput", search=search)
        panel.plot(*points, marker=marker, markersize=size, fillstyle="none", label=search)
    # Every search's rows repeat the same optimum, so take it from any one of them.
    user_counts, optima = _points(rows, "n_rt", "optimum", search="exhaustive")
    panel.plot(user_counts, optima, label="optimum", **DASHED)
    panel.set(xlabel="RT users", ylabel="NRT packets a slot", xticks=user_counts, ylim=(0, None))
    panel.set_title("The three searches give the same throughput")
    panel.legend()
    return figure


def sets_by_users(rows: Sequence[Row]) -> Figure:
    """Plot how many sets each search evaluates, with a panel for each way of sampling slots."""
    figure, panels = new_figure("AB", width=9, height=4, sharey=True)
    # The keys are the values of the column "states", which says how the slots were sampled.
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
    """Plot the optimal power of an RT user and of an NRT user against the channel gain."""
    figure, panels = new_figure("A", width=6.5, height=4)
    panel = panels["A"]
    panel.semilogx(*_points(rows, "gain", "lambert_power"), label="Lambert (RT)")
    panel.semilogx(*_points(rows, "gain", "water_filling_power"), label="water-filling (NRT)")
    panel.set(xlabel="channel gain", ylabel="power")
    panel.set_title("A better channel gets less power with a deadline, more without")
    panel.legend()
    return figure


def delay_by_threshold(rows: Sequence[Row]) -> Figure:
    """Plot Lambert-Strict's throughput and NRT delay against `queue_threshold`, the buffer size."""
    figure, panels = new_figure("AB", width=9, height=3.8)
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
    """Plot two agents' scores (the fraction of the optimum reached) against their NRT delay."""
    figure, panels = new_figure("A", width=7, height=4)
    panel = panels["A"]
    # The delay axis is logarithmic, so rows with no delay or a delay of 0 are left out.
    scored = [row for row in rows if row["score"] is not None and row["delay"]]
    _draw_agent(panel, scored, "lambert-strict", "Lambert-Strict (the paper)", _TEXT_BELOW)
    _draw_agent(panel, scored, "price-tracker", "PriceTracker (this project)", _TEXT_ABOVE)
    # Mark a point with x if the agent missed its constraints, or + if the evaluation is unsure.
    statuses = dict.fromkeys(row["status"] for row in scored)  # unique values, in order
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
    panel: Axes, rows: Sequence[Row], agent: str, label: str, text_offset: tuple[int, int]
) -> None:
    """Draw one agent's score against its delay, with the buffer size beside each point."""
    (line,) = panel.plot(*_points(rows, "delay", "score", agent=agent), "o-", label=label)
    for row in rows:
        if row["agent"] == agent:
            panel.annotate(
                row["queue_threshold"],
                (row["delay"], row["score"]),
                xytext=text_offset,
                textcoords="offset points",
                fontsize=8,
                color=line.get_color(),
            )
