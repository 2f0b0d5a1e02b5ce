"""One column of a study against a varied field. What has no value goes in a strip of its own."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from lsched_gym.core.optimum import objective_name
from lsched_gym.evaluation.result import MISSED

from ..experiments.rows import FAILED, NOT_RUN, Row
from .columns import THROUGHPUTS, bound_kinds, bound_name, without_unit
from .means import NO_FIGURE, NO_SCORE, NO_VERDICT, Mean, means_of, optimum_at
from .plots import DASHED
from .selection import by_agent, by_fields

SATISFIED_PERCENT = 90  # of the RT users, at a cell's capacity (3GPP TR 38.838)
STRIP_COLOUR = "#EBEBEB"
OFF_SCALE = "0, off the scale"
_MARKS: dict[str, Row] = {
    MISSED: {"marker": "x", "markersize": 6, "markeredgewidth": 1.3},
    NO_VERDICT: {"marker": "$?$", "markersize": 6, "markeredgewidth": 0.3},
    "k/n: over only some runs": {"marker": "o", "markersize": 5, "markerfacecolor": "white"},
    "partly from the tolerance": {"marker": "o", "markersize": 9, "markerfacecolor": "none"},
}
_, _, _PARTIAL, _BOUGHT = _MARKS
_STRIP_ORDER = (OFF_SCALE, NO_FIGURE, NO_SCORE, MISSED, NO_VERDICT, FAILED, NOT_RUN)
_STRIP_PITCH = 5  # points between two agents' markers at one place


class Points(NamedTuple):
    """What one panel shows."""

    labels: list[Any] | None  # of the places; None if those are the field's own numbers
    rows: dict[float, list[Row]]  # by place along the axis
    means: dict[float, dict[str, Mean]]  # by place and agent


def strip_rows(panels: Sequence[Points]) -> list[str]:
    """What became of the runs that have no value."""
    means = (mean for each in panels for at in each.means.values() for mean in at.values())
    found = {outcome for mean in means for outcome in mean.lacking}
    return [outcome for outcome in _STRIP_ORDER if outcome in found]


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def points_of(rows: list[Row], x: str | None, y: str, over: list[str], is_log: bool) -> Points:
    groups = by_fields(rows, [x]) if x else {(name,): own for name, own in by_agent(rows).items()}
    values = [value for (value,) in groups]
    is_numeric = bool(x) and all(map(is_number, values))
    places = zip(values if is_numeric else range(len(values)), groups.values(), strict=True)
    by_place = dict(sorted(places, key=lambda point: point[0]))
    means = {at: means_of(own if x else rows, y, over) for at, own in by_place.items()}
    means = {
        at: {a: _on_axis(means[at][a], is_log) for a in by_agent(own)}
        for at, own in by_place.items()
    }
    return Points(None if is_numeric else values, by_place, means)


def with_gaps(points: Points, values: Iterable[Any]) -> Points:
    """No line may pass over these values, at which the scenario is infeasible."""
    if points.labels is not None:
        return points
    gaps = [v for v in values if is_number(v) and min(points.rows) < v < max(points.rows)]
    return points._replace(
        means={at: points.means.get(at, {}) for at in sorted({*points.rows, *gaps})}
    )


def _on_axis(mean: Mean, is_log: bool) -> Mean:
    if is_log and mean.value is not None and mean.value <= 0:
        return mean._replace(value=None, lacking=mean.lacking + Counter({OFF_SCALE: mean.counted}))
    return mean


def _draw_optimum(panel: Any, points: Points, y: str, over: list[str]) -> dict[str, Line2D]:
    (stem, unit), rows = without_unit(y), [row for own in points.rows.values() for row in own]
    if y == "satisfied":
        return {f"{SATISFIED_PERCENT}%": panel.axhline(SATISFIED_PERCENT, **DASHED)}
    is_total = all(row["objective"] == objective_name(0) for row in rows)
    if stem not in THROUGHPUTS or (stem == "throughput" and not is_total) or not bound_kinds(rows):
        return {}
    best = np.array(
        [optimum_at(points.rows.get(at, []), f"optimum{unit}", over) for at in points.means], float
    )
    style = DASHED if points.labels is None else DASHED | {"linestyle": ""}
    (line,) = panel.plot(
        list(points.means), best, marker="_", markersize=8 if points.labels is None else 20, **style
    )
    return {bound_name(rows): line}


def _marks_of(mean: Mean) -> list[str]:
    """Why a value is not a clean one."""
    marks = [_PARTIAL] if mean.lacking else []
    # Runs that have no value are shown in the strip.
    counted_faults = mean.faults - mean.lacking
    marks += [outcome for outcome in (MISSED, NO_VERDICT) if outcome in counted_faults][:1]
    if mean.is_bought and not marks:
        marks.append(_BOUGHT)
    return marks


def draw_points(
    panel: Any, points: Points, styles: dict[str, Row], y: str, over: list[str]
) -> dict[str, Line2D]:
    """Returns the legend's entries, apart from the agents."""
    keys = _draw_optimum(panel, points, y, over)
    has_named_places = points.labels is not None
    are_places_shared = any(len(means) != 1 for means in points.means.values())
    for rank, (agent, style) in enumerate(styles.items()):
        shift = 0.0
        if has_named_places and are_places_shared:
            shift = 0.6 * ((rank + 0.5) / len(styles) - 0.5)
        means = {place + shift: means.get(agent) for place, means in points.means.items()}
        # The line passes only through points at which every run met its targets, and counts.
        clean = [mean.value if mean and not mean.faults else None for mean in means.values()]
        line_style = style | {"linestyle": ""} if has_named_places else style
        panel.plot(list(means), np.array(clean, float), **line_style)
        for place, mean in means.items():
            if mean is not None and mean.value is not None:
                keys |= _draw_interval_and_marks(panel, place, mean, style)
    return keys


def _draw_interval_and_marks(panel: Any, place: float, mean: Mean, style: Row) -> dict[str, Line2D]:
    colour = style["color"]
    if mean.ends and mean.margin:
        sides = np.abs(np.array(mean.ends) - mean.value)[:, None]
        panel.errorbar(place, mean.value, sides, capsize=2, linewidth=0.8, color=colour)
    keys = {}
    marks = _marks_of(mean)
    if marks == [NO_VERDICT]:  # the interval's bar would run through the question mark
        panel.plot(place, mean.value, "o", color="white", markersize=6)
    for mark in marks:
        look = _MARKS[mark] | {"marker": style["marker"]} if mark == _PARTIAL else _MARKS[mark]
        panel.plot(place, mean.value, linestyle="", color=colour, **look)
        keys[mark] = Line2D([], [], color="black", linestyle="", **_MARKS[mark])
    if mean.lacking:
        beside = {"xytext": (4, 2), "textcoords": "offset points", "fontsize": 6}
        panel.annotate(f"{mean.counted}/{mean.runs}", (place, mean.value), color=colour, **beside)
    return keys


def draw_strip(strip: Any, points: Points, outcomes: list[str], styles: dict[str, Row]) -> None:
    """A row for each outcome, with the marker of each agent that has such runs at a place."""
    for at, means in points.means.items():
        for height, outcome in enumerate(outcomes):
            agents = [
                agent for agent in styles if agent in means and outcome in means[agent].lacking
            ]
            for rank, agent in enumerate(agents):
                shift = _STRIP_PITCH * (rank - (len(agents) - 1) / 2)
                place = offset_copy(strip.transData, strip.figure, shift, units="points")
                strip.plot(
                    at, height, **styles[agent] | {"linestyle": ""}, transform=place, clip_on=False
                )
    strip.update_datalim([(at, 0) for at in points.means])
    strip.set_yticks(range(len(outcomes)), outcomes)
    strip.set(ylim=(len(outcomes) - 0.4, -0.6), facecolor=STRIP_COLOUR)
    strip.spines[:].set_visible(False)
    strip.tick_params(axis="y", length=0)
    strip.grid(False)
