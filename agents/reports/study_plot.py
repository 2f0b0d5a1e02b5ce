"""A study's figure: its panels, its legend and its caption."""

import math
import reprlib
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import NullFormatter

from lsched_gym.errors import InputError
from lsched_gym.evaluation.result import MISSED
from lsched_gym.support.terminal import one_line, printable

from ..experiments.rows import FAILED, NOT_RUN, JobRecord, Row
from ..experiments.study import Study
from . import aggregate
from .capacity import capacity_notes
from .column_plot import (
    STRIP_COLOUR,
    Points,
    draw_points,
    draw_strip,
    points_of,
    strip_rows,
    with_gaps,
)
from .columns import bound_name, column_of, field_label
from .distributions import DISTRIBUTIONS
from .learning_curves import draw_learning
from .means import NO_SCORE, NO_VERDICT, outcome_of
from .notes import counts_text, method_notes
from .plots import Drawing, add_plain_legend, shortened, style_panel, styles_of
from .selection import Selection, by_agent, by_fields, select

COLUMN_WIDTH = 3.5  # inches, as in IEEE's journals
LEARNING_CURVE = "learning_curve"
CURVES = (*DISTRIBUTIONS, LEARNING_CURVE)  # the figures that have a horizontal axis of their own

_MAX_PANELS = 12
_FONT_SIZE = 8
_STRIP_FONT_SIZE = 6
_PANEL_SHAPE = 0.68  # its height over its width
_LOWER_PANEL_SHAPE = 0.3
# In inches.
_STRIP_ROW = 0.13
_LEGEND_ROW = 0.15
_LEGEND_COLUMN = 1.7

# A curve has no point to mark, so these stand after its agent's name.
_SIGNS = {MISSED: "†", NO_VERDICT: "‡", FAILED: "§", NOT_RUN: "¶", NO_SCORE: "#"}
_STRIP_KEY = "runs with no value"
_STRIP_NOTE = "The grey strip shows the runs that have no value; it is no part of the scale."
_CURVE_NOTES = {
    "latency_ccdf": "The share of RT packets that were later than each time. The packets of all "
    "measured runs are pooled; the floor is the miss rate.",
    "rate_cdf": "The distribution of the NRT users' rates. The users of all measured runs are "
    "pooled.",
    LEARNING_CURVE: "Learning curves. Each is the mean of the training runs that have one, with a "
    "95% interval over them. Its points are short probes, and no verdicts; a score below 0 is "
    "drawn at 0. Level lines are the full evaluations of agents that do not learn. The violation "
    "is the worst user's target less its delivery, or the share by which the power budget is "
    "exceeded; its scale is linear up to 0.01 and logarithmic above. Where a curve has no scores, "
    "the panels show the throughput and the mean delivery of the RT users.",
}

Keys = dict[str, Any]  # a legend's entries, by their text


class _Plot(NamedTuple):
    """The place of one value of the fields that are not on the horizontal axis."""

    rows: list[Row]
    panel: Any
    lower: Any  # the strip or the second panel beneath it; None if there is neither


def draw_study(
    shown: Selection, y: str, x: str | None, width: float | None = None, log_axes: str = ""
) -> Drawing:
    """There is a panel for each value of the fields besides `x`. `log_axes` may hold x and y."""
    across = [name for name in shown.fields if name != x]
    all_groups = by_fields(shown.rows, across)
    groups = dict(list(all_groups.items())[:_MAX_PANELS])
    width = width or COLUMN_WIDTH * min(len(groups), 2)
    figure = Figure(figsize=(width, width), layout="constrained")
    if y in CURVES:
        keys, caption = _draw_curves(figure, shown, across, groups, y, log_axes)
    else:
        keys, caption = _draw_column(figure, shown, across, groups, y, x, log_axes)
    title = None
    if len(groups) < len(all_groups):
        title = f"The first {len(groups)} of {len(all_groups)} panels"
        caption.append(f"{title} are shown.")
    _finish(figure, keys, title)
    return Drawing(figure, caption)


def _styles(shown: Selection) -> dict[str, Row]:
    styles = styles_of(shown.labels)
    size = {"markersize": 3.5, "linewidth": 1.1}
    return {agent: styles[agent] | size for agent in by_agent(shown.rows)}


def _panel_width(figure: Figure, n_plots: int) -> float:
    return figure.get_figwidth() / min(n_plots, 2)


def _lay_out(
    figure: Figure,
    across: list[str],
    groups: dict[Any, list[Row]],
    lower_height: float,
    shares_y: bool = True,
) -> list[_Plot]:
    """Two plots to a row. Each has lower axes, unless their height in inches is 0."""
    n_across = min(len(groups), 2)
    n_down = math.ceil(len(groups) / n_across)
    heights = [_PANEL_SHAPE * _panel_width(figure, len(groups))]
    if lower_height:
        heights.append(lower_height)
    figure.set_figheight(sum(heights) * n_down)
    grid = figure.add_gridspec(n_down * len(heights), n_across, height_ratios=heights * n_down)

    plots: list[_Plot] = []
    for index, (values, rows) in enumerate(groups.items()):
        down, column = divmod(index, n_across)
        first = plots[0].panel if plots and shares_y else None
        panel = style_panel(figure.add_subplot(grid[len(heights) * down, column], sharey=first))
        titles = [
            f"{field_label(name)} = {shortened(str(value))}"
            for name, value in zip(across, values, strict=True)
        ]
        panel.set_title("\n".join(titles), parse_math=False, fontsize=_FONT_SIZE)
        lower = None
        if lower_height:
            panel.tick_params(which="both", labelbottom=False)
            lower = figure.add_subplot(grid[len(heights) * down + 1, column], sharex=panel)
        plots.append(_Plot(rows, panel, lower))
    for axes in figure.axes:
        _set_fonts(axes)
    return plots


def _set_fonts(axes: Any) -> None:
    axes.tick_params(which="both", labelsize=_FONT_SIZE)
    axes.xaxis.label.set_fontsize(_FONT_SIZE)
    axes.yaxis.label.set_fontsize(_FONT_SIZE)


def _draw_column(
    figure: Figure,
    shown: Selection,
    across: list[str],
    groups: dict[Any, list[Row]],
    y: str,
    x: str | None,
    log_axes: str,
) -> tuple[Keys, list[str]]:
    """A column of the results against a field. Returns the legend and the caption."""
    left_out = by_fields(shown.infeasible, across)
    all_points = []
    for values, rows in groups.items():
        points = points_of(rows, x, y, shown.over, "y" in log_axes)
        if x:
            points = with_gaps(points, [row["varied"][x] for row in left_out.get(values, ())])
        all_points.append(points)
    outcomes = strip_rows(all_points)
    strip_height = _STRIP_ROW * len(outcomes) + 0.1 if outcomes else 0

    styles = _styles(shown)
    label = column_of(y, shown.rows).label
    keys: Keys = {
        _name_in_legend(agent, styles): Line2D([], [], **styles[agent]) for agent in styles
    }
    plots = _lay_out(figure, across, groups, strip_height)
    for (_, panel, strip), points in zip(plots, all_points, strict=True):
        panel.set(ylabel=label, yscale="log" if "y" in log_axes else "linear")
        keys |= draw_points(panel, points, styles, y, shown.over)
        if strip:
            draw_strip(strip, points, outcomes, styles)
            strip.tick_params(axis="y", labelsize=_STRIP_FONT_SIZE)
        _label_places(strip or panel, points, x, "x" in log_axes)

    caption = [f"The {label} against {field_label(x)}." if x else f"Each agent's {label}."]
    if outcomes:
        keys[_STRIP_KEY] = Patch(color=STRIP_COLOUR)
        caption.append(_STRIP_NOTE)
    means = [mean for points in all_points for at in points.means.values() for mean in at.values()]
    caption += method_notes(shown, [y], means)
    if y == "satisfied":
        caption += capacity_notes(shown, x)
    return keys, caption


def _name_in_legend(agent: str, agents: Iterable[str]) -> str:
    """A long name is cut, unless it would then be another's too."""
    short = shortened(agent)
    is_shared = sum(shortened(other) == short for other in agents) > 1
    return printable(one_line(agent)) if is_shared else short


def _label_places(axes: Any, points: Points, x: str | None, is_log: bool) -> None:
    places = list(points.rows)
    axes.set_xlabel(field_label(x) if x else "")
    if is_log:
        if points.labels is not None or min(places) <= 0:
            raise InputError(
                f"--log-x needs numbers above 0; got {reprlib.repr(points.labels or places)}"
            )
        axes.set_xscale("log")
        axes.set_xticks(places, [f"{place:g}" for place in places])
        axes.xaxis.set_minor_formatter(NullFormatter())
    elif points.labels is not None:
        labels = [shortened(str(label)) for label in points.labels]
        tilt = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 24 else {}
        axes.set_xticks(places, labels, parse_math=False, **tilt)
        axes.set_xlim(-0.5, len(labels) - 0.5)
    elif all(isinstance(place, int) for place in places):
        axes.locator_params("x", integer=True, min_n_ticks=1)
    if points.labels is None and strip_rows([points]):
        axes.margins(x=0.1)  # the strip's markers stand side by side


def _draw_curves(
    figure: Figure,
    shown: Selection,
    across: list[str],
    groups: dict[Any, list[Row]],
    y: str,
    log_axes: str,
) -> tuple[Keys, list[str]]:
    """Distributions or learning curves. Returns the legend and the caption."""
    styles = _styles(shown)
    is_learning = y == LEARNING_CURVE
    lower_height = _LOWER_PANEL_SHAPE * _panel_width(figure, len(groups)) if is_learning else 0
    lines: dict[str, Line2D] = {}
    bound_keys: Keys = {}
    for rows, panel, lower in _lay_out(figure, across, groups, lower_height, not is_learning):
        if is_learning:
            agent_lines, bound_line = draw_learning(panel, style_panel(lower), rows, styles)
            lines |= agent_lines
            if bound_line:
                bound_keys[bound_name(shown.rows)] = bound_line
        else:
            lines |= DISTRIBUTIONS[y](panel, rows, styles)
        panel.set(**{f"{axis}scale": "log" for axis in log_axes})
        if is_learning and "x" in log_axes:
            panel.autoscale(axis="x")
    if not lines:
        raise InputError(f"no job here has stored what {y} needs")
    figure.align_ylabels()

    runs = by_agent(row for rows in groups.values() for row in rows)
    faults = {agent: Counter(filter(None, map(outcome_of, runs[agent]))) for agent in runs}
    keys = _signed_keys({agent: lines[agent] for agent in runs if agent in lines}, faults)
    caption = [_CURVE_NOTES[y]]
    for agent, counts in faults.items():
        outcomes = counts_text(counts, len(runs[agent]))
        if agent not in lines:
            caption.append(f"{agent} is not drawn: {outcomes or 'it has no such figures'}.")
        elif counts:
            caption.append(f"{agent}: {outcomes}.")
    return keys | bound_keys, caption + method_notes(shown, [y], [])


def _signed_keys(lines: dict[str, Line2D], faults: dict[str, Counter[str]]) -> Keys:
    """The agents, each with the signs of what became of its runs; then what the signs mean."""
    keys: Keys = {}
    for agent, line in lines.items():
        signs = "".join(sign for outcome, sign in _SIGNS.items() if outcome in faults[agent])
        keys[f"{_name_in_legend(agent, lines)} {signs}".rstrip()] = line
    for outcome, sign in _SIGNS.items():
        if any(outcome in faults[agent] for agent in lines):
            keys[f"{sign} {outcome}"] = Line2D([], [], linestyle="")
    return keys


def draw_training_run(study: Study, run: JobRecord) -> Drawing:
    """One job's learning curve, beside the agents of its scenario that are not trained."""
    untrained = [
        record
        for record in study.records
        if record["seed"] is None and record["varied"] == run["varied"]
    ]
    records: list[JobRecord] = [record | {"varied": {}} for record in (run, *untrained)]
    return draw_study(select(Study([], records)), LEARNING_CURVE, None, width=5.2)


def draw_profile(shown: Selection, width: float | None = None) -> Drawing:
    """The performance profile: each agent's share of runs, over all tasks, above each score."""
    scores, notes = aggregate.scores_of(shown)
    styles = _styles(shown)
    width = width or COLUMN_WIDTH
    figure = Figure(figsize=(width, _PANEL_SHAPE * width), layout="constrained")
    panel = style_panel(figure.add_subplot())
    lowest = min(runs.matrix.min() for runs in scores.values())
    levels = np.linspace(max(lowest - 0.05, 0), 1, 400)

    def share_above(runs: Any) -> Any:
        return (runs[..., None] > levels).mean(axis=-2)

    lines = {}
    for agent, runs in scores.items():
        style = styles[agent]
        shares = share_above(runs.matrix.ravel())
        (lines[agent],) = panel.plot(100 * levels, shares, markevery=0.2, **style)
        if (ends := aggregate.interval_of(runs.matrix, share_above)) is not None:
            panel.fill_between(100 * levels, *ends, color=style["color"], alpha=0.2, linewidth=0)
    panel.set_xlabel(column_of("score", shown.rows).label)
    panel.set_ylabel("share of runs with a higher score")
    _set_fonts(panel)
    _finish(figure, _signed_keys(lines, {agent: runs.faults for agent, runs in scores.items()}))
    caption = ["Performance profiles.", *aggregate.method_notes(scores)]
    return Drawing(figure, caption + aggregate.fault_notes(scores) + notes)


def _finish(figure: Figure, keys: Keys, title: str | None = None) -> None:
    """Add the legend. The figure grows by what that needs, so the panels keep their size."""
    n_columns = max(int(figure.get_figwidth() / _LEGEND_COLUMN), 1)
    n_rows = math.ceil(len(keys) / n_columns)
    if title:
        n_rows += 1
    figure.set_figheight(figure.get_figheight() + _LEGEND_ROW * n_rows)
    add_plain_legend(
        figure,
        list(keys.values()),
        list(keys),
        loc="outside upper center",
        ncols=n_columns,
        fontsize=_FONT_SIZE - 1,
        handlelength=3,
        columnspacing=1,
        title=title,
        title_fontsize=_FONT_SIZE,
    )
