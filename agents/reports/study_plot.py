"""A study's figure: its panels, its legend, and the notes that a reader needs beneath them."""

import math
import reprlib
import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter

from ..experiments.rows import JobRecord, Row
from ..experiments.study import Study
from . import aggregate
from .capacity import capacity_notes
from .column_plot import Points, draw_points, draw_strip, points_of, strip_rows, with_gaps
from .columns import column_of, field_label
from .curves import CURVES
from .means import outcome_of
from .notes import counts_text, method_notes
from .plots import add_legend, shortened, style_panel, styles_of
from .selection import Selection, by_agent, by_fields, select

COLUMN_WIDTH = 3.5  # inches, as in IEEE's journals
_MAX_PANELS = 12
_FONT_SIZE, _NOTE_SIZE = 8, 6
# Heights in inches, and the letters of a note that fit an inch.
_STRIP_ROW, _LEGEND_ROW, _NOTE_LINE, _LETTERS = 0.13, 0.15, 0.1, 21
_STRIP_NOTE = "The grey strip shows the runs that have no value; it is no part of the scale."
_POOLED_NOTES = {
    "latency_ccdf": "The packets of all measured runs are pooled; the floor is the miss rate.",
    "rate_cdf": "The users of all measured runs are pooled.",
    "learning_curve": "Means of the runs that have a curve, with a 95% interval over them.",
}


def _agent_keys(
    panels: Sequence[Any], rows: Sequence[Row], styles: dict[str, Row], y: str
) -> tuple[dict[str, Line2D], list[str]]:
    """The agents' entries of the legend. A curve has no point to mark, so notes say its faults."""
    keys, notes = {}, []
    drawn = {(line.get_color(), line.get_marker()) for panel in panels for line in panel.lines}
    for agent, own in by_agent(rows).items():
        is_drawn = y not in CURVES or (styles[agent]["color"], styles[agent]["marker"]) in drawn
        faults = Counter(filter(None, map(outcome_of, own))) if y in CURVES else Counter()
        if is_drawn:
            keys[shortened(agent) + " †" * bool(faults)] = Line2D([], [], **styles[agent])
        if faults and (is_drawn or y != "learning_curve" or own[0]["seed"] is not None):
            mark = "† " if is_drawn else "Not drawn: "
            notes.append(f"{mark}{shortened(agent)}: {counts_text(faults, len(own))}.")
    return keys, notes


def _label_places(axes: Any, points: Points, x: str | None, is_log: bool) -> None:
    places = list(points.rows)
    axes.set_xlabel(field_label(x) if x else "")
    if is_log:
        if points.labels is not None or min(places) <= 0:
            raise ValueError(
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


def draw_study(
    shown: Selection, y: str, x: str | None, width: float | None = None, log_axes: str = ""
) -> Figure:
    """There is a panel for each value of the fields besides `x`. `log_axes` may hold x and y."""
    across, every = [name for name in shown.fields if name != x], styles_of(shown.labels)
    styles = {a: every[a] | {"markersize": 3.5, "linewidth": 1.1} for a in by_agent(shown.rows)}
    groups = list(by_fields(shown.rows, across).items())
    notes = [f"These are the first {_MAX_PANELS} of {len(groups)} panels."] * bool(
        groups[_MAX_PANELS:]
    )
    groups = groups[:_MAX_PANELS]
    points = (
        []
        if y in CURVES
        else [points_of(own, x, y, shown.over, "y" in log_axes) for _, own in groups]
    )
    left_out = by_fields(shown.infeasible, across)
    for index, (values, _) in enumerate(groups if x and points else ()):
        gaps = (row["varied"][x] for row in left_out.get(values, ()))
        points[index] = with_gaps(points[index], gaps)
    outcomes = strip_rows(points)

    n_across = min(len(groups), 2)
    width, n_down = width or COLUMN_WIDTH * n_across, math.ceil(len(groups) / n_across)
    heights = [0.68 * width / n_across, _STRIP_ROW * len(outcomes) + 0.1][: 1 + bool(outcomes)]
    figure = Figure(figsize=(width, sum(heights) * n_down), layout="constrained")
    grid = figure.add_gridspec(n_down * len(heights), n_across, height_ratios=heights * n_down)
    panels: list[Any] = []
    marks: dict[str, Line2D] = {}
    for index, (values, rows) in enumerate(groups):
        down, column = len(heights) * (index // n_across), index % n_across
        first = panels[0] if panels and y != "learning_curve" else None
        panels.append(panel := style_panel(figure.add_subplot(grid[down, column], sharey=first)))
        titles = (
            f"{field_label(k)} = {shortened(str(v))}" for k, v in zip(across, values, strict=True)
        )
        panel.set_title("\n".join(titles), parse_math=False, fontsize=_FONT_SIZE)
        if y in CURVES:
            CURVES[y](panel, rows, styles)
            panel.set(**{f"{axis}scale": "log" for axis in log_axes})
            continue
        panel.set(
            ylabel=column_of(y, shown.rows).label, yscale="log" if "y" in log_axes else "linear"
        )
        marks |= draw_points(panel, points[index], styles, y, shown.over)
        if outcomes:
            panel.tick_params(which="both", labelbottom=False)
            panel = figure.add_subplot(grid[down + 1, column], sharex=panel)
            draw_strip(panel, points[index], outcomes, styles)
        _label_places(panel, points[index], x, "x" in log_axes)
    for axes in figure.axes:
        axes.tick_params(which="both", labelsize=_FONT_SIZE)
        axes.tick_params(axis="y", labelsize=_FONT_SIZE if axes in panels else _NOTE_SIZE)
        for label in (axes.xaxis.label, axes.yaxis.label):
            label.set_fontsize(_FONT_SIZE)

    keys, faults = _agent_keys(panels, shown.rows, styles, y)
    if y in CURVES and not keys:
        raise ValueError(f"no job here has stored what {y} needs")
    means = [mean for each in points for at in each.means.values() for mean in at.values()]
    notes += [_STRIP_NOTE] * bool(outcomes) + faults + method_notes(shown, [y], means)
    notes += capacity_notes(shown, x)[:_MAX_PANELS] if y == "satisfied" else []
    _add_legend_and_notes(figure, keys | marks, [*notes, _POOLED_NOTES.get(y, "")])
    return figure


def draw_training_run(study: Study, run: JobRecord) -> Figure:
    """One job's learning curve, beside the agents of its scenario that are not trained."""
    untrained = [
        record
        for record in study.records
        if record["seed"] is None and record["varied"] == run["varied"]
    ]
    records: list[JobRecord] = [record | {"varied": {}} for record in (run, *untrained)]
    return draw_study(select(Study([], records)), "learning_curve", None, width=6)


def draw_profile(shown: Selection, width: float | None = None) -> Figure:
    """The performance profile: each agent's share of runs, over all tasks, above each score."""
    (scores, notes), styles, width = (
        aggregate.scores_of(shown),
        styles_of(shown.labels),
        width or COLUMN_WIDTH,
    )
    figure = Figure(figsize=(width, 0.68 * width), layout="constrained")
    panel, keys = style_panel(figure.add_subplot()), {}
    lowest = min(each.matrix[each.matrix > 0].min(initial=1) for each in scores.values())
    levels = np.linspace(max(lowest - 0.05, 0), 1, 400)

    def above(runs: Any) -> Any:
        return (runs[..., None] > levels).mean(axis=-2)

    for agent, (matrix, zeros) in scores.items():
        style = styles[agent] | {"markersize": 3.5, "linewidth": 1.1, "markevery": 0.2}
        (keys[shortened(agent)],) = panel.plot(100 * levels, above(matrix.ravel()), **style)
        if (ends := aggregate.interval_of(matrix, above)) is not None:
            panel.fill_between(100 * levels, *ends, color=style["color"], alpha=0.2, linewidth=0)
        notes += [f"{shortened(agent)}: {counts_text(zeros, matrix.size)}."] * bool(zeros)
    panel.set_xlabel(column_of("score", shown.rows).label, fontsize=_FONT_SIZE)
    panel.set_ylabel("share of runs with a higher score", fontsize=_FONT_SIZE)
    panel.tick_params(labelsize=_FONT_SIZE)
    _add_legend_and_notes(figure, keys, aggregate.method_notes(scores) + notes)
    return figure


def _add_legend_and_notes(figure: Figure, keys: dict[str, Line2D], notes: list[str]) -> None:
    """The figure grows by what they need, so the panels keep their size."""
    width, height = figure.get_size_inches()
    n_columns = max(int(width / 1.7), 1)
    text = "".join(letter if letter.isprintable() else "?" for letter in " ".join(notes))
    lines = textwrap.wrap(text, int(_LETTERS * width))
    below = _NOTE_LINE * (len(lines) + 0.5)
    height += below + _LEGEND_ROW * math.ceil(len(keys) / n_columns)
    figure.set_size_inches(width, height)
    figure.set_layout_engine("constrained", rect=(0, below / height, 1, 1 - below / height))
    figure.text(
        0.02, 0.03 / height, "\n".join(lines), fontsize=_NOTE_SIZE, va="bottom", parse_math=False
    )
    place = {"loc": "outside upper center", "ncols": n_columns, "fontsize": _FONT_SIZE - 1}
    add_legend(figure, list(keys.values()), list(keys), handlelength=3, columnspacing=1, **place)
