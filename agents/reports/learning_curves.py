"""Draw learning curves in two panels: performance above, and constraint satisfaction below.

The upper panel shows the score (the fraction of the optimal throughput), or the throughput if any
curve has no scores. The lower panel shows the shortfall (the worst violation of a constraint), or
the delivery (the fraction of real-time packets on time) if any curve has no shortfalls.

A `Row` of the results describes one run of one agent; its seed is None if the agent is not trained.
"""

from collections.abc import Callable, Sequence
from itertools import chain
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter

from lsched_gym.numerics import Floats
from lsched_gym.support.statistics import half_width

from ..experiments.measuring import CurvePoint
from ..experiments.rows import Row
from ..experiments.run_folder import read_curve
from .columns import column_of, has_fair_objective
from .plots import DASHED, Style
from .selection import by_agent

Curve = list[CurvePoint]
# The shortfall axis is linear below this value, which is about the size of the measurement noise,
# and logarithmic above it.
_LINEAR_BELOW = 0.01
_MARKERS_ON_A_CURVE = 6
_BASELINE_STYLE = {"marker": "", "linewidth": 1.0}


class _Quantity(NamedTuple):
    """What one panel shows."""

    field: str  # the attribute of `CurvePoint` that holds the quantity
    final_value: Callable[[Row], float | None]  # reads it from a run's full evaluation
    highest: float  # the highest possible value
    scale: float = 1.0  # multiplies the stored value for display, such as 100 for a percentage


def _mean_delivery(row: Row) -> float | None:
    """The mean delivery over the real-time users, or None if the run has no deliveries."""
    record = row["record"]  # everything that the run stored
    result = record.get("result", {})  # its final evaluation, which a failed run lacks
    delivery_by_user = result.get("delivery")
    return fmean(delivery_by_user) if delivery_by_user else None


_SCORE = _Quantity("score", lambda row: row["score"], highest=1, scale=100)
_SHORTFALL = _Quantity("shortfall", lambda row: row["shortfall"], highest=np.inf)
# The fallbacks. Every curve has these two, even if its scenario has no bound and so no score.
_THROUGHPUT = _Quantity("throughput", lambda row: row["throughput"], highest=np.inf)
_DELIVERY = _Quantity("delivery", _mean_delivery, highest=1)


def draw_learning(
    upper: Any, lower: Any, rows: list[Row], styles: dict[str, Style]
) -> tuple[dict[str, Line2D], Line2D | None]:
    """Draw the performance on the `upper` panel and the constraint metric on the `lower` panel.

    A learning agent is drawn as its mean curve over the training seeds. An agent that does not
    learn is drawn as a horizontal line.

    Returns:
        The line of each agent that was drawn, and the line of the optimum or upper bound, if any.
    """
    curves = {agent: _curves_of(runs) for agent, runs in by_agent(rows).items()}
    all_curves = list(chain(*curves.values()))
    if not all_curves:
        return {}, None
    performance = _SCORE if _all_have(all_curves, _SCORE) else _THROUGHPUT
    constraint = _SHORTFALL if _all_have(all_curves, _SHORTFALL) else _DELIVERY

    agent_lines = {}
    for agent, runs in by_agent(rows).items():
        style = styles[agent]
        is_trained = runs[0]["seed"] is not None
        if curves[agent]:
            agent_lines[agent] = _draw_mean_curve(upper, curves[agent], performance, style)
            _draw_mean_curve(lower, curves[agent], constraint, style)
        elif not is_trained:
            line = _draw_baseline(upper, runs, performance, style)
            if line is not None:
                agent_lines[agent] = line
                _draw_baseline(lower, runs, constraint, style)
    bound_line = _draw_bound(upper, rows, performance)

    table_column = column_of(performance.field, rows)  # has the quantity's title and unit
    upper.set_ylabel(table_column.label)
    _label_constraint(lower, constraint)
    lower.set_xlabel("training steps")
    lower.set_xlim(left=0)
    lower.xaxis.set_major_formatter(EngFormatter(sep=""))
    return agent_lines, bound_line


def _curves_of(runs: Sequence[Row]) -> list[Curve]:
    """The learning curves of the training runs that have one."""
    curves = [read_curve(row["record"]["folder"]) for row in runs if row["seed"] is not None]
    return [curve for curve in curves if curve]


def _series(curve: Curve, quantity: _Quantity) -> tuple[Floats, Floats]:
    """The steps at which the curve has this quantity, and its values, clipped to their range."""
    points = [point for point in curve if getattr(point, quantity.field) is not None]
    steps = np.array([point.steps for point in points], float)
    values = np.array([getattr(point, quantity.field) for point in points], float)
    return steps, values.clip(0, quantity.highest)


def _all_have(curves: Sequence[Curve], quantity: _Quantity) -> bool:
    """Whether every curve has this quantity at some point."""
    for curve in curves:
        steps, _ = _series(curve, quantity)
        if not len(steps):
            return False
    return True


def _draw_mean_curve(panel: Any, curves: list[Curve], quantity: _Quantity, style: Style) -> Line2D:
    """Draw the mean over the runs, with a band for its 95% interval."""
    series = [_series(curve, quantity) for curve in curves]
    steps = _shared_steps([run_steps for run_steps, _ in series])
    # Interpolate every run at the same steps. The shape is (runs, steps).
    values = np.array([np.interp(steps, run_steps, run_values) for run_steps, run_values in series])
    mean = values.mean(axis=0)
    # Half the width of the 95% confidence interval. `half_width` returns None for a single run.
    margin = np.array([half_width(at_step) or 0 for at_step in values.T])

    band_edges = np.clip([mean - margin, mean + margin], 0, quantity.highest)
    low, high = quantity.scale * band_edges
    panel.fill_between(steps, low, high, color=style["color"], alpha=0.15, linewidth=0)
    marker_interval = max(len(steps) // _MARKERS_ON_A_CURVE, 1)
    line_style = style | {"markevery": marker_interval, "linewidth": 1.5, "zorder": 3}
    lines: list[Line2D] = panel.plot(steps, quantity.scale * mean, **line_style)
    return lines[0]


def _shared_steps(steps_by_run: list[Floats]) -> Floats:
    """Return the training steps at which the runs are averaged.

    They are taken from the run that ends first, and limited to the range that all runs cover.
    """
    steps = min(steps_by_run, key=lambda run_steps: run_steps.max())
    latest_start = max(run_steps[0] for run_steps in steps_by_run)
    start = min(latest_start, steps[-1])  # so that at least one step remains
    shared_steps: Floats = steps[steps >= start]
    return shared_steps


def _draw_baseline(panel: Any, runs: list[Row], quantity: _Quantity, style: Style) -> Line2D | None:
    """Draw a non-learning agent as a horizontal line, unless one of its runs lacks the value."""
    values = []
    for row in runs:
        value = quantity.final_value(row)
        if value is None:
            return None
        values.append(value)
    line_style = style | _BASELINE_STYLE
    line: Line2D = panel.axhline(quantity.scale * fmean(values), **line_style)
    return line


def _draw_bound(panel: Any, rows: list[Row], performance: _Quantity) -> Line2D | None:
    """Draw the optimum or upper bound as a horizontal line, if every scenario has one."""
    # A scenario is identified by the values of the fields that the study varies.
    bound_by_scenario = {str(row["varied"]): row["optimum"] for row in rows}
    if None in bound_by_scenario.values():
        return None
    if performance is _SCORE:
        level = 100.0  # the bound is a score of 100%
    elif any(map(has_fair_objective, rows)):
        # With an α-fair objective the bound is on that objective, but curves show total throughput.
        return None
    else:
        level = fmean(bound_by_scenario.values())
    line: Line2D = panel.axhline(level, **DASHED)
    return line


def _label_constraint(panel: Any, constraint: _Quantity) -> None:
    """Label the lower panel. For the shortfall, also make the scale logarithmic above the noise."""
    if constraint is _DELIVERY:
        panel.set_ylabel("mean delivery")
        return
    peaks = [max(line.get_ydata()) for line in panel.lines]
    top = max(1, *peaks)  # at least 1, so that the last tick is on the axis
    panel.set_yscale("symlog", linthresh=_LINEAR_BELOW, linscale=0.6)
    panel.set_yticks([0, 0.01, 0.1, 1], ["0", "0.01", "0.1", "1"])
    # The limits leave a small margin below 0 and above the highest value.
    panel.set(ylabel="violation", ylim=(-0.2 * _LINEAR_BELOW, 1.3 * top))
