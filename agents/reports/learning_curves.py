"""Learning curves: what the learners earn above, and how far they miss their targets below."""

from collections.abc import Callable, Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter

from lsched_gym.core.optimum import objective_name
from lsched_gym.numerics import Floats
from lsched_gym.support.statistics import half_width

from ..experiments.measuring import CurvePoint
from ..experiments.rows import Row
from ..experiments.run_folder import read_curve
from .columns import column_of
from .plots import DASHED
from .selection import by_agent

Curve = list[CurvePoint]
_LINEAR_BELOW = 0.01  # a violation of about this size is noise; above it the scale is logarithmic
_BASELINE = {"marker": "", "linewidth": 1.0}


class _Quantity(NamedTuple):
    """What one panel shows."""

    field: str  # of a curve's points
    of_job: Callable[[Row], float | None]  # the same figure in a full evaluation
    highest: float
    scale: float = 1.0


def _mean_delivery(row: Row) -> float | None:
    deliveries = row["record"].get("result", {}).get("delivery")
    return fmean(deliveries) if deliveries else None


_SCORE = _Quantity("score", lambda row: row["score"], 1, 100)
_SHORTFALL = _Quantity("shortfall", lambda row: row["shortfall"], np.inf)
# Every curve has these two, also one that was measured without a bound.
_THROUGHPUT = _Quantity("throughput", lambda row: row["throughput"], np.inf)
_DELIVERY = _Quantity("delivery", _mean_delivery, 1)


def draw_learning(
    upper: Any, lower: Any, rows: list[Row], styles: dict[str, Row]
) -> tuple[dict[str, Line2D], Line2D | None]:
    """Draw one point of a study on two panels.

    Returns:
        The line of each agent that was drawn, and that of the bound if there is one.
    """
    curves = {agent: _curves_of(runs) for agent, runs in by_agent(rows).items()}
    all_curves = [curve for agent_curves in curves.values() for curve in agent_curves]
    if not all_curves:
        return {}, None
    merit = _SCORE if _all_have(all_curves, _SCORE) else _THROUGHPUT
    constraint = _SHORTFALL if _all_have(all_curves, _SHORTFALL) else _DELIVERY

    keys = {}
    for agent, runs in by_agent(rows).items():
        if curves[agent]:
            keys[agent] = _draw_mean_curve(upper, curves[agent], merit, styles[agent])
            _draw_mean_curve(lower, curves[agent], constraint, styles[agent])
        elif runs[0]["seed"] is None and (line := _draw_level(upper, runs, merit, styles[agent])):
            keys[agent] = line
            _draw_level(lower, runs, constraint, styles[agent])
    bound_line = _draw_bound(upper, rows, merit)

    upper.set_ylabel(column_of(merit.field, rows).label)
    _label_constraint(lower, constraint)
    lower.set_xlabel("training steps")
    lower.set_xlim(left=0)
    lower.xaxis.set_major_formatter(EngFormatter(sep=""))
    return keys, bound_line


def _curves_of(runs: Sequence[Row]) -> list[Curve]:
    curves = [read_curve(row["record"]["folder"]) for row in runs if row["seed"] is not None]
    return [curve for curve in curves if curve]


def _series(curve: Curve, quantity: _Quantity) -> tuple[Floats, Floats]:
    """The steps at which the curve has this quantity, and its values there."""
    points = [point for point in curve if getattr(point, quantity.field) is not None]
    steps = np.array([point.steps for point in points], float)
    values = np.array([getattr(point, quantity.field) for point in points], float)
    return steps, values.clip(0, quantity.highest)


def _all_have(curves: Sequence[Curve], quantity: _Quantity) -> bool:
    return all(len(_series(curve, quantity)[0]) for curve in curves)


def _draw_mean_curve(panel: Any, curves: list[Curve], quantity: _Quantity, style: Row) -> Line2D:
    """The mean over the runs, from the latest of their first points to the earliest last one."""
    series = [_series(curve, quantity) for curve in curves]
    steps = min((run_steps for run_steps, _ in series), key=max)
    start = max(run_steps[0] for run_steps, _ in series)
    steps = steps[steps >= min(start, steps[-1])]
    values = np.array([np.interp(steps, *run) for run in series])
    mean = values.mean(axis=0)
    margin = np.array([half_width(at_step) or 0 for at_step in values.T])
    band = quantity.scale * np.clip([mean - margin, mean + margin], 0, quantity.highest)
    panel.fill_between(steps, *band, color=style["color"], alpha=0.15, linewidth=0)
    options = {"markevery": max(len(steps) // 6, 1), "linewidth": 1.5, "zorder": 3}
    line: Line2D = panel.plot(steps, quantity.scale * mean, **style | options)[0]
    return line


def _draw_level(panel: Any, runs: list[Row], quantity: _Quantity, style: Row) -> Line2D | None:
    """An agent that does not learn is a level line, if all of its runs have the figure."""
    values = [value for row in runs if (value := quantity.of_job(row)) is not None]
    if len(values) < len(runs):
        return None
    line: Line2D = panel.axhline(quantity.scale * fmean(values), **style | _BASELINE)
    return line


def _draw_bound(panel: Any, rows: list[Row], merit: _Quantity) -> Line2D | None:
    bounds = {str(row["varied"]): row["optimum"] for row in rows}
    if None in bounds.values():
        return None
    if merit is _SCORE:
        level = _SCORE.scale
    elif all(row["objective"] == objective_name(0) for row in rows):
        level = fmean(bounds.values())
    else:  # the bound is of the fair throughput, which a curve does not have
        return None
    line: Line2D = panel.axhline(level, **DASHED)
    return line


def _label_constraint(panel: Any, constraint: _Quantity) -> None:
    if constraint is _DELIVERY:
        panel.set_ylabel("mean delivery")
        return
    highest = max(1, *(max(line.get_ydata()) for line in panel.lines))
    panel.set_yscale("symlog", linthresh=_LINEAR_BELOW, linscale=0.6)
    panel.set_yticks([0, 0.01, 0.1, 1], ["0", "0.01", "0.1", "1"])
    panel.set(ylabel="violation", ylim=(-0.2 * _LINEAR_BELOW, 1.3 * highest))
