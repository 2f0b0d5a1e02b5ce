"""Draw the figure of a study (a parameter sweep) and compose its caption.

There are three kinds of figure:

- `draw_study` with a metric plots it against a varied scenario field. Runs without a value, such as
  failed runs, appear in a grey "strip" below the panel.
- `draw_study` with one of `CURVES` plots distributions or learning curves.
- `draw_profile` plots the distribution of the scores over many scenarios. A score is the fraction
  of the optimum, or of an upper bound on it, that a run achieved.

The data is a `Selection`, a table with a row for each run of an agent and a column for each metric.
A `PanelGrid` divides its rows among the panels. `lay_out` adds the panels to the figure, and
returns a triple for each: its rows, its axes, and the axes below it (or None).
"""

import reprlib
from collections import Counter
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import NullFormatter

from lsched_gym.errors import InputValueError
from lsched_gym.evaluation.result import MISSED
from lsched_gym.numerics import Floats

from ..experiments.rows import FAILED, NOT_RUN, JobRecord
from ..experiments.study import Study
from . import aggregate
from .capacity import capacity_notes
from .column_plot import (
    STRIP_COLOUR,
    Points,
    all_means,
    draw_points,
    draw_strip,
    points_of,
    strip_labels_of,
    with_gaps,
)
from .columns import bound_name, column_of, field_label
from .distributions import DISTRIBUTIONS
from .learning_curves import draw_learning
from .means import NO_SCORE, NO_VERDICT, faults_of
from .notes import counts_text, method_notes
from .plots import Drawing, Style, shortened, style_panel, styles_of
from .selection import Selection, all_rows, by_agent, by_fields, select
from .study_layout import (
    COLUMN_WIDTH,
    PANEL_HEIGHT_RATIO,
    LegendEntries,
    PanelGrid,
    add_top_legend,
    lay_out,
    name_in_legend,
    panel_width,
    set_fonts,
)

LEARNING_CURVE = "learning_curve"
# The plots whose horizontal axis is latency, rate or training steps instead of a varied field.
CURVES = (*DISTRIBUTIONS, LEARNING_CURVE)

_MAX_PANELS = 12
_LOWER_PANEL_HEIGHT_RATIO = 0.3  # the lower panel's height divided by its width
_STRIP_FONT_SIZE = 6
_STRIP_ROW_HEIGHT = 0.13  # in inches
_STRIP_MARGIN = 0.1  # in inches
# Tick labels are tilted if together they have more than this many characters.
_MAX_UNTILTED_CHARACTERS = 24

# A curve has no single point at which to mark a problematic run, so these signs follow the agent's
# name in the legend.
_FOOTNOTE_SIGNS = {MISSED: "†", NO_VERDICT: "‡", FAILED: "§", NOT_RUN: "¶", NO_SCORE: "#"}
_STRIP_LEGEND_LABEL = "runs with no value"
_STRIP_NOTE = "The grey strip shows the runs that have no value; it is no part of the scale."
_CURVE_NOTES = {
    "latency_ccdf": "The share of RT packets that were later than each time. The packets of all "
    "measured runs are pooled; the floor is the miss rate.",
    "rate_cdf": "The distribution of the NRT users' rates. The users of all measured runs are "
    "pooled.",
    "sinr_cdf": "The distribution of the users' mean SINRs: the received signal over the noise and "
    "interference, on the sub-bands that each was sent. The users of all measured runs are pooled, "
    "without any that was sent nothing.",
    # A "probe" is a quick evaluation, too short to decide whether the constraints are met.
    LEARNING_CURVE: "Learning curves. Each is the mean of the training runs that have one, with a "
    "95% interval over them. Its points are short probes, and no verdicts; a score below 0 is "
    "drawn at 0. Level lines are the full evaluations of agents that do not learn. The violation "
    "is the worst user's target less its delivery, or the share by which the power budget is "
    "exceeded; its scale is linear up to 0.01 and logarithmic above. Where a curve has no scores, "
    "the panels show the throughput and the mean delivery of the RT users.",
}


def draw_study(
    selection: Selection, y: str, x: str | None, width: float | None = None, log_axes: str = ""
) -> Drawing:
    """Draw a study, with a panel for each value of the fields besides `x`.

    Args:
        selection: The rows to show.
        y: A column of the results, or one of `CURVES`.
        x: The varied field on the horizontal axis. With None, the agents stand side by side.
        width: In inches. By default each panel is as wide as a journal's column.
        log_axes: The letters of the axes that are logarithmic, such as "y" or "xy".

    Returns:
        The figure and its caption.

    Raises:
        InputValueError: If no job has stored what a curve needs, or `x` does not suit a logarithmic
            axis.
    """
    panel_fields = [name for name in selection.fields if name != x]
    rows_by_panel = by_fields(selection.rows, panel_fields)
    first_panels = dict(islice(rows_by_panel.items(), _MAX_PANELS))
    grid = PanelGrid(panel_fields, first_panels)

    width = width or COLUMN_WIDTH * grid.n_across
    figure = Figure(figsize=(width, width), layout="constrained")  # `lay_out` sets the height
    if y in CURVES:
        legend, caption = _draw_curves(figure, selection, grid, y, log_axes)
    else:
        legend, caption = _draw_column(figure, selection, grid, y, x, log_axes)

    title = None
    if len(first_panels) < len(rows_by_panel):
        title = f"The first {len(first_panels)} of {len(rows_by_panel)} panels"
        caption.append(f"{title} are shown.")
    add_top_legend(figure, legend, title)
    return Drawing(figure, caption)


def _styles(selection: Selection) -> dict[str, Style]:
    """Return the style of each agent shown. An agent looks the same in all plots of a study."""
    styles = styles_of(selection.labels)
    size = {"markersize": 3.5, "linewidth": 1.1}
    return {agent: styles[agent] | size for agent in by_agent(selection.rows)}


def _draw_column(
    figure: Figure, selection: Selection, grid: PanelGrid, y: str, x: str | None, log_axes: str
) -> tuple[LegendEntries, list[str]]:
    """Draw a column of the results against a field. Return the legend and the caption."""
    is_log_y = "y" in log_axes
    points_by_panel = _points_by_panel(selection, grid, y, x, is_log_y)
    strip_labels = strip_labels_of(points_by_panel)  # the reasons why some runs have no value
    strip_height = 0.0
    if strip_labels:
        strip_height = _STRIP_ROW_HEIGHT * len(strip_labels) + _STRIP_MARGIN

    styles = _styles(selection)
    label = column_of(y, selection.rows).label
    averaged_fields = selection.over
    legend: LegendEntries = {}
    for agent, style in styles.items():
        legend[name_in_legend(agent, styles)] = Line2D([], [], **style)
    plots = lay_out(figure, grid, strip_height)
    for (_, panel, strip), points in zip(plots, points_by_panel, strict=True):
        panel.set(ylabel=label, yscale="log" if is_log_y else "linear")
        other_entries = draw_points(panel, points, styles, y, averaged_fields)
        legend |= other_entries  # for reference lines and special markers
        if strip:
            draw_strip(strip, points, strip_labels, styles)
            strip.tick_params(axis="y", labelsize=_STRIP_FONT_SIZE)
        bottom_axes = strip or panel
        _set_up_x_axis(bottom_axes, points, x, is_log="x" in log_axes)

    caption = [f"The {label} against {field_label(x)}." if x else f"Each agent's {label}."]
    if strip_labels:
        legend[_STRIP_LEGEND_LABEL] = Patch(color=STRIP_COLOUR)
        caption.append(_STRIP_NOTE)
    caption += method_notes(selection, [y], all_means(points_by_panel))
    if y == "satisfied":  # Capacity is the highest load at which enough users are satisfied.
        caption += capacity_notes(selection, x)
    return legend, caption


def _points_by_panel(
    selection: Selection, grid: PanelGrid, y: str, x: str | None, is_log: bool
) -> list[Points]:
    """What each panel shows, with gaps at the values of `x` whose scenario is infeasible."""
    infeasible_by_panel = by_fields(selection.infeasible, grid.fields)
    averaged_fields = selection.over
    points_by_panel = []
    for values, rows in grid.results_by_panel.items():
        points = points_of(rows, x, y, averaged_fields, is_log)
        if x:
            infeasible_rows = infeasible_by_panel.get(values, [])
            infeasible_x_values = [row["varied"][x] for row in infeasible_rows]
            points = with_gaps(points, infeasible_x_values)
        points_by_panel.append(points)
    return points_by_panel


def _set_up_x_axis(axes: Any, points: Points, x: str | None, is_log: bool) -> None:
    """Give the horizontal axis its label, scale and ticks.

    `points.labels` holds the names of the categories, and is None if the axis is numeric.
    """
    rows_by_place = points.rows  # a place is a position along the axis
    places = list(rows_by_place)
    axes.set_xlabel(field_label(x) if x else "")
    if is_log:
        if points.labels is not None or min(places) <= 0:
            raise InputValueError(
                f"--log-x needs numbers above 0; got {reprlib.repr(points.labels or places)}"
            )
        axes.set_xscale("log")
        axes.set_xticks(places, [f"{place:g}" for place in places])
        axes.xaxis.set_minor_formatter(NullFormatter())
    elif points.labels is not None:
        labels = [shortened(str(label)) for label in points.labels]
        n_characters = sum(map(len, labels))
        tilt = {"rotation": 30, "ha": "right"} if n_characters > _MAX_UNTILTED_CHARACTERS else {}
        axes.set_xticks(places, labels, parse_math=False, **tilt)
        axes.set_xlim(-0.5, len(labels) - 0.5)
    elif all(isinstance(place, int) for place in places):
        axes.locator_params("x", integer=True, min_n_ticks=1)
    # Widen a numeric axis, to leave room for the strip's side-by-side markers at both ends.
    is_numeric = points.labels is None
    has_strip_markers = bool(strip_labels_of([points]))
    if is_numeric and has_strip_markers:
        axes.margins(x=0.1)


def _draw_curves(
    figure: Figure, selection: Selection, grid: PanelGrid, y: str, log_axes: str
) -> tuple[LegendEntries, list[str]]:
    """Draw distributions or learning curves. Return the legend and the caption."""
    if y == LEARNING_CURVE:
        lines, bound_entries = _draw_learning_curves(figure, selection, grid, log_axes)
    else:
        lines = _draw_distributions(figure, selection, grid, y, log_axes)
        bound_entries = {}
    if not lines:
        raise InputValueError(f"no job here has stored what {y} needs")
    figure.align_ylabels()

    runs_by_agent = by_agent(all_rows(grid.results_by_panel))
    # Count each agent's problematic runs by their fault, such as "failed" or "missed its targets".
    faults = {agent: faults_of(runs) for agent, runs in runs_by_agent.items()}
    ordered_lines = {agent: lines[agent] for agent in runs_by_agent if agent in lines}
    legend = _legend_with_footnotes(ordered_lines, faults) | bound_entries

    caption = [_CURVE_NOTES[y]]
    for agent, runs in runs_by_agent.items():
        fault_text = counts_text(faults[agent], len(runs))
        if agent not in lines:
            caption.append(f"{agent} is not drawn: {fault_text or 'it has no such figures'}.")
        elif fault_text:
            caption.append(f"{agent}: {fault_text}.")
    caption += method_notes(selection, [y], means=[])
    return legend, caption


def _draw_learning_curves(
    figure: Figure, selection: Selection, grid: PanelGrid, log_axes: str
) -> tuple[dict[str, Line2D], LegendEntries]:
    """Draw two panels per grid cell. Return the agents' lines, and the bound's legend entry."""
    styles = _styles(selection)
    lower_height = _LOWER_PANEL_HEIGHT_RATIO * panel_width(figure, grid)
    lines: dict[str, Line2D] = {}
    bound_entries: LegendEntries = {}
    for rows, panel, lower in lay_out(figure, grid, lower_height, shares_y=False):
        style_panel(lower)
        agent_lines, bound_line = draw_learning(panel, lower, rows, styles)
        lines |= agent_lines
        if bound_line:
            bound_entries[bound_name(selection.rows)] = bound_line
        _set_log_scales(panel, log_axes)
        if "x" in log_axes:
            panel.autoscale(axis="x")  # a logarithmic axis cannot start at step 0
    return lines, bound_entries


def _draw_distributions(
    figure: Figure, selection: Selection, grid: PanelGrid, y: str, log_axes: str
) -> dict[str, Line2D]:
    """Draw the distribution `y` in each grid cell. Return the agents' lines."""
    styles = _styles(selection)
    draw = DISTRIBUTIONS[y]
    lines: dict[str, Line2D] = {}
    for rows, panel, _ in lay_out(figure, grid, lower_height=0):
        lines |= draw(panel, rows, styles)
        _set_log_scales(panel, log_axes)
    return lines


def _set_log_scales(panel: Any, log_axes: str) -> None:
    if "x" in log_axes:
        panel.set_xscale("log")
    if "y" in log_axes:
        panel.set_yscale("log")


def _legend_with_footnotes(
    lines: dict[str, Line2D], faults: dict[str, Counter[str]]
) -> LegendEntries:
    """Return legend entries for the agents, with footnote signs, and then for the signs used.

    `faults` counts each agent's problematic runs by outcome.
    """
    legend: LegendEntries = {}
    for agent, line in lines.items():
        name = name_in_legend(agent, lines)
        signs = "".join(
            sign for outcome, sign in _FOOTNOTE_SIGNS.items() if outcome in faults[agent]
        )
        legend[f"{name} {signs}".rstrip()] = line
    for outcome, sign in _FOOTNOTE_SIGNS.items():
        if any(outcome in faults[agent] for agent in lines):
            legend[f"{sign} {outcome}"] = Line2D([], [], linestyle="")
    return legend


def draw_training_run(study: Study, run: JobRecord) -> Drawing:
    """Draw one job's learning curve, beside the agents of its scenario that are not trained."""
    records = [run]
    for record in study.records:
        # Only jobs that train an agent have a seed.
        if record["seed"] is None and record["varied"] == run["varied"]:
            records.append(record)
    # They share one scenario, so they make a study in which nothing is varied.
    unvaried_records: list[JobRecord] = [record | {"varied": {}} for record in records]
    selection = select(Study(varied=[], records=unvaried_records))
    return draw_study(selection, LEARNING_CURVE, x=None, width=5.2)


def draw_profile(selection: Selection, width: float | None = None) -> Drawing:
    """Draw the performance profile: each agent's share of runs that exceed each score."""
    scores, left_out_notes = aggregate.scores_of(selection)
    styles = _styles(selection)
    width = width or COLUMN_WIDTH
    figure = Figure(figsize=(width, PANEL_HEIGHT_RATIO * width), layout="constrained")
    panel = style_panel(figure.add_subplot())
    # Each agent's `matrix` holds its scores, as (runs, scenarios).
    lowest_score = min(runs.matrix.min() for runs in scores.values())
    # Start a little below the lowest score, so that the curves begin at their highest level.
    thresholds = np.linspace(max(lowest_score - 0.05, 0), 1, num=400)

    def share_above(run_scores: Floats) -> Floats:
        """From scores of shape (..., runs) to shares of shape (..., thresholds)."""
        is_above = run_scores[..., None] > thresholds
        return np.asarray(is_above.mean(axis=-2))

    lines = {}
    for agent, runs in scores.items():
        style = styles[agent]
        shares = share_above(runs.matrix.ravel())
        (line,) = panel.plot(100 * thresholds, shares, markevery=0.2, **style)
        lines[agent] = line
        # A 95% bootstrap interval, which is None if there is only one run.
        interval = aggregate.interval_of(runs.matrix, statistic=share_above)
        if interval is not None:
            low, high = interval
            colour = style["color"]
            panel.fill_between(100 * thresholds, low, high, color=colour, alpha=0.2, linewidth=0)
    panel.set_xlabel(column_of("score", selection.rows).label)
    panel.set_ylabel("share of runs with a higher score")
    set_fonts(panel)

    faults = {agent: runs.faults for agent, runs in scores.items()}
    add_top_legend(figure, _legend_with_footnotes(lines, faults))
    caption = [
        "Performance profiles.",
        *aggregate.method_notes(scores),
        *aggregate.fault_notes(scores),
        *left_out_notes,
    ]
    return Drawing(figure, caption)
