"""Draw a panel that shows one metric of a study (a parameter sweep) against a varied field.

The metric `y` is a column of the results, and `x` is the scenario field on the horizontal axis. A
"place" is a position along that axis. Each marker is an agent's `Mean` at one place, averaged over
training seeds or over the varied fields listed in `over`. Runs that have no value, such as failed
runs, are shown in a grey strip below the panel, which has one row for each reason.

A run's "outcome" says what went wrong with it, such as "failed". A `Mean` has two `Counter`s of
runs, keyed by outcome:

    faults   all runs in which something went wrong, such as a failure or a missed constraint
    lacking  those of them that have no value, and so are left out of the mean
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from lsched_gym.evaluation.result import MISSED

from ..experiments.rows import FAILED, NOT_RUN, Row
from .columns import THROUGHPUTS, bound_kinds, bound_name, has_fair_objective, split_unit
from .means import NO_FIGURE, NO_SCORE, NO_VERDICT, Mean, means_of, optimum_at
from .plots import DASHED, Style, marker_offset
from .selection import all_rows, by_agent, by_fields

# A cell's capacity is the highest load at which this percentage of its real-time users meet their
# delivery targets (3GPP TR 38.838).
SATISFIED_PERCENT = 90
STRIP_COLOUR = "#EBEBEB"
# The label of the strip's row for means of 0, which a logarithmic axis cannot show.
OFF_SCALE = "0, off the scale"
# The legend label for a mean that includes only k of the n planned runs.
_PARTIAL = "k/n: over only some runs"
# The legend label for a throughput that was raised by falling slightly short of the constraints,
# within the tolerance that the evaluation allows.
_FROM_TOLERANCE = "partly from the tolerance"
# The markers of values that need a caveat, by their text in the legend.
_MARKS: dict[str, Style] = {
    MISSED: {"marker": "x", "markersize": 6, "markeredgewidth": 1.3},
    NO_VERDICT: {"marker": "$?$", "markersize": 6, "markeredgewidth": 0.3},
    _PARTIAL: {"marker": "o", "markersize": 5, "markerfacecolor": "white"},
    _FROM_TOLERANCE: {"marker": "o", "markersize": 9, "markerfacecolor": "none"},
}
# The labels of the strip's rows, from top to bottom.
_STRIP_ORDER = (
    OFF_SCALE,
    NO_FIGURE,  # nothing went wrong, but the run has no value of this metric
    NO_SCORE,  # the metric is computed from the evaluation's score, which the run lacks
    MISSED,  # the run clearly missed a constraint
    NO_VERDICT,  # the evaluation could not tell whether the constraints are met
    FAILED,
    NOT_RUN,
)
_STRIP_MARKER_SPACING = 5  # between agents at the same place, in typographic points


class Points(NamedTuple):
    """What one panel shows. A place is a position along its horizontal axis."""

    labels: list[Any] | None  # the tick label of each place; None if the axis is numeric
    rows: dict[float, list[Row]]  # the result rows (one per run) at each place
    means: dict[float, dict[str, Mean]]  # by place and agent


def all_means(panels: Sequence[Points]) -> list[Mean]:
    """The means of every agent at every place of these panels."""
    means: list[Mean] = []
    for points in panels:
        for means_by_agent in points.means.values():
            means.extend(means_by_agent.values())
    return means


def strip_labels_of(panels: Sequence[Points]) -> list[str]:
    """Return the labels of the strip's rows: the reasons why some runs have no value."""
    outcomes: set[str] = set()
    for mean in all_means(panels):
        outcomes.update(mean.lacking)
    return [outcome for outcome in _STRIP_ORDER if outcome in outcomes]


def is_number(value: Any) -> bool:
    """Whether the value is an int or a float. A bool is not, although it subclasses int."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def points_of(rows: list[Row], x: str | None, y: str, over: list[str], is_log: bool) -> Points:
    """The means of the column `y` at each value of the field `x`, averaged over the fields `over`.

    Without `x`, each agent has a place of its own. `is_log` says that the vertical axis is
    logarithmic.
    """
    groups: dict[Any, list[Row]]
    if x:
        rows_by_key = by_fields(rows, [x])  # each key is the tuple (value of x,)
        groups = {key[0]: group for key, group in rows_by_key.items()}
    else:
        groups = by_agent(rows)

    rows_by_place: dict[float, list[Row]]
    if x and all(map(is_number, groups)):
        labels = None
        numbers: list[Any] = sorted(groups)
        rows_by_place = {number: groups[number] for number in numbers}
    else:
        labels = list(groups)
        rows_by_place = dict(enumerate(groups.values()))

    means_by_place = {}
    for place, place_rows in rows_by_place.items():
        # `means_of` needs every agent's rows: if an agent lacks a value of `over` that another
        # agent has, that counts as "not run". Without `x`, a place holds only one agent's rows.
        rows_of_all_agents = place_rows if x else rows
        means = means_of(rows_of_all_agents, y, over)
        agents = by_agent(place_rows)
        means_by_place[place] = {
            agent: _without_log_zeros(means[agent], is_log) for agent in agents
        }
    return Points(labels, rows_by_place, means_by_place)


def _without_log_zeros(mean: Mean, is_log: bool) -> Mean:
    """On a logarithmic axis, turn a mean of 0 or less into an entry of the strip."""
    if is_log and mean.value is not None and mean.value <= 0:
        n_runs_in_mean = mean.counted
        lacking = mean.lacking + Counter({OFF_SCALE: n_runs_in_mean})
        return mean._replace(value=None, lacking=lacking)
    return mean


def with_gaps(points: Points, infeasible_values: Iterable[Any]) -> Points:
    """Add an empty place at each infeasible value of `x`, so that the lines break there."""
    if points.labels is not None:
        return points
    places = set(points.rows)
    for value in infeasible_values:
        if is_number(value) and min(points.rows) < value < max(points.rows):
            places.add(value)
    means = {place: points.means.get(place, {}) for place in sorted(places)}
    return points._replace(means=means)


def draw_points(
    panel: Any, points: Points, styles: dict[str, Style], y: str, over: list[str]
) -> dict[str, Line2D]:
    """Draw each agent's means. Return the legend's entries, apart from those of the agents."""
    legend_entries = _draw_reference(panel, points, y, over)
    has_named_places = points.labels is not None
    has_one_agent_per_place = all(len(means) == 1 for means in points.means.values())
    for agent_index, (agent, style) in enumerate(styles.items()):
        shift = 0.0
        if has_named_places and not has_one_agent_per_place:
            shift = marker_offset(agent_index, len(styles))  # keeps the markers from overlapping
        agent_means = {place + shift: means.get(agent) for place, means in points.means.items()}

        line_values = np.array([_line_value(mean) for mean in agent_means.values()], dtype=float)
        # Categories have no order, so their markers are not joined.
        line_style = (style | {"linestyle": ""}) if has_named_places else style
        panel.plot(list(agent_means), line_values, **line_style)

        for place, mean in agent_means.items():
            if mean is not None and mean.value is not None:
                legend_entries |= _draw_interval_and_marks(panel, place, mean, style)
    return legend_entries


def _line_value(mean: Mean | None) -> float:
    """Return the value for an agent's line, or NaN to leave a gap.

    The line passes only through means in which no run has a fault.
    """
    if mean is None or mean.value is None or mean.faults:
        return np.nan
    return mean.value


def _draw_reference(panel: Any, points: Points, y: str, over: list[str]) -> dict[str, Line2D]:
    """Draw the metric's reference line, if it has one, and return its legend entry.

    For a throughput, the line is the optimum or an upper bound. For the percentage of satisfied
    users, it is `SATISFIED_PERCENT`.
    """
    if y == "satisfied":
        return {f"{SATISFIED_PERCENT}%": panel.axhline(SATISFIED_PERCENT, **DASHED)}

    metric, unit_suffix = split_unit(y)  # "delay_ms" gives "delay" and "_ms"
    rows = all_rows(points.rows)
    if metric not in THROUGHPUTS:
        return {}
    has_bound = bool(bound_kinds(rows))  # whether some row has an optimum or an upper bound
    if not has_bound:
        return {}
    # With a fairness objective, the bound applies to the fair throughput (the α-fair mean of the
    # users' rates, times their number) and not to the total.
    if metric == "throughput" and any(map(has_fair_objective, rows)):
        return {}

    bound_column = f"optimum{unit_suffix}"  # the bound in the same unit as `y`
    places = list(points.means)
    bounds = []
    for place in places:
        place_rows = points.rows.get(place, [])
        bounds.append(optimum_at(place_rows, bound_column, over))
    if points.labels is None:
        style = DASHED | {"markersize": 8}
    else:
        # Categories are not joined by a line, so each gets a wide dash of its own.
        style = DASHED | {"markersize": 20, "linestyle": ""}
    (line,) = panel.plot(places, np.array(bounds, float), marker="_", **style)
    return {bound_name(rows): line}


def _marks_of(mean: Mean) -> list[str]:
    """The caveats of a value, as keys of `_MARKS`."""
    marks = []
    if mean.lacking:
        marks.append(_PARTIAL)
    # Mark only the faults of runs that are in the mean. The other runs appear in the strip.
    counted_faults = mean.faults - mean.lacking
    if MISSED in counted_faults:
        marks.append(MISSED)
    elif NO_VERDICT in counted_faults:
        marks.append(NO_VERDICT)
    if mean.gains_from_tolerance and not marks:
        marks.append(_FROM_TOLERANCE)
    return marks


def _draw_interval_and_marks(
    panel: Any, place: float, mean: Mean, style: Style
) -> dict[str, Line2D]:
    """Draw one mean's error bar and caveats. Return the legend's entries for the caveats."""
    colour = style["color"]
    # Draw the 95% confidence interval, unless there is none or its half-width, `margin`, is 0.
    if mean.ends is not None and mean.margin:
        bar_lengths = np.abs(np.array(mean.ends) - mean.value)
        below_and_above = bar_lengths[:, None]  # an asymmetric bar needs the shape (2, 1)
        panel.errorbar(place, mean.value, below_and_above, capsize=2, linewidth=0.8, color=colour)

    marks = _marks_of(mean)
    # Draw a white disc first, so that the error bar does not run through the question mark.
    if marks == [NO_VERDICT]:
        panel.plot(place, mean.value, "o", color="white", markersize=6)
    legend_entries = {}
    for mark in marks:
        mark_style = _MARKS[mark]
        if mark == _PARTIAL:  # drawn as a hollow copy of the agent's own marker
            mark_style = mark_style | {"marker": style["marker"]}
        panel.plot(place, mean.value, linestyle="", color=colour, **mark_style)
        legend_entries[mark] = Line2D([], [], color="black", linestyle="", **_MARKS[mark])

    if mean.lacking:
        panel.annotate(
            f"{mean.counted}/{mean.runs}",
            (place, mean.value),
            color=colour,
            xytext=(4, 2),
            textcoords="offset points",
            fontsize=6,
        )
    return legend_entries


def draw_strip(strip: Any, points: Points, outcomes: list[str], styles: dict[str, Style]) -> None:
    """Draw the strip: at each place, mark the agents that have runs without a value.

    `outcomes` are the reasons for a missing value. Each gets one row of the strip.
    """
    for place, means in points.means.items():
        present_agents = [agent for agent in styles if agent in means]
        for strip_row, outcome in enumerate(outcomes):
            agents = [agent for agent in present_agents if outcome in means[agent].lacking]
            middle_position = (len(agents) - 1) / 2
            for position, agent in enumerate(agents):
                shift = _STRIP_MARKER_SPACING * (position - middle_position)
                transform = offset_copy(strip.transData, strip.figure, x=shift, units="points")
                marker_style = styles[agent] | {"linestyle": ""}
                strip.plot(place, strip_row, transform=transform, clip_on=False, **marker_style)
    # Make the horizontal axis span all places, including those without a marker.
    strip.update_datalim([(place, 0) for place in points.means])
    strip.set_yticks(range(len(outcomes)), outcomes)
    # The limits are reversed, so that the first row is at the top.
    last_row = len(outcomes) - 1
    padding = 0.6  # beyond the first and the last row, in rows
    strip.set(ylim=(last_row + padding, -padding), facecolor=STRIP_COLOUR)
    strip.spines[:].set_visible(False)
    strip.tick_params(axis="y", length=0)
    strip.grid(False)
