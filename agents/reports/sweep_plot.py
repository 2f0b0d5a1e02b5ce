"""A study's figures: a column against a varied field, distributions, and learning curves."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, NullFormatter

from lsched_gym.result import objective_name
from lsched_gym.support.statistics import half_width
from lsched_gym.support.units import Units

from ..runs.store import CURVE, read_curve
from ..studies.rows import Row, active_rates, result_from
from .columns import THROUGHPUTS, column_of, field_label, is_exact, without_unit
from .means import Selection, by_agent, by_fields, mean_of
from .plots import COLOURS, DASHED, add_legend, draw_latency, new_figure, shortened

COLUMN_WIDTH = 3.5  # inches, as in IEEE's journals
_MAX_PANELS = 12
_FONT_SIZE = 8
# Each agent has its own marker and dashes, so that they can be told apart in grey.
_MARKERS = "osD^vP*<>ph"
_DASHES = ("-", (0, (4, 1.2)), (0, (1, 1)), (0, (5, 1, 1, 1)), (0, (3, 1, 1, 1, 1, 1)), (0, (2, 2)))
_MISSED: Row = {"marker": "x", "linestyle": "", "markersize": 6, "markeredgewidth": 1.4}
_BOUGHT: Row = {"marker": "o", "linestyle": "", "markersize": 9, "markerfacecolor": "none"}

Keys = dict[str, Line2D]  # the legend's entries
Styles = dict[str, Row]


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _draw_optimum(panel: Any, points: dict[float, list[Row]], y: str, over: list[str]) -> Keys:
    stem, unit = without_unit(y)
    rows = [row for each in points.values() for row in each]
    is_total = all(row["objective"] == objective_name(0) for row in rows)
    if stem not in THROUGHPUTS or (stem == "throughput" and not is_total):
        return {}
    best = np.array(
        [mean_of(each, f"optimum{unit}", over).value for each in points.values()], float
    )
    (line,) = panel.plot(list(points), best, marker="_", markersize=8, **DASHED)
    return {"optimum" if is_exact(rows) else "upper bound": line}


def _draw_column(
    panel: Any, rows: list[Row], styles: Styles, *, x: str | None, y: str, over: list[str]
) -> Keys:
    groups = by_fields(rows, [x]) if x else {(name,): own for name, own in by_agent(rows).items()}
    is_numeric = x and all(_is_number(value) for (value,) in groups)
    places = [value for (value,) in groups] if is_numeric else range(len(groups))
    points = dict(sorted(zip(places, groups.values(), strict=True), key=lambda point: point[0]))
    keys = _draw_optimum(panel, points, y, over)
    for rank, (agent, style) in enumerate(styles.items()):
        own = {at: by_agent(each).get(agent) for at, each in points.items()}
        means = {at: mean_of(each, y, over) for at, each in own.items() if each}
        shift = 0.5 * ((rank + 0.5) / len(styles) - 0.5) if x and not is_numeric else 0
        # The line passes only through points at which every run met its targets.
        met = np.array([None if mean.missed else mean.value for mean in means.values()], float)
        line = style if is_numeric else style | {"linestyle": ""}
        panel.plot(np.add(list(means), shift), met, **line)
        for at, mean in means.items():
            colour, at = {"color": style["color"]}, at + shift
            if mean.value is not None and mean.margin:
                panel.errorbar(at, mean.value, mean.margin, capsize=2, linewidth=0.8, **colour)
            if mean.missed:
                edge = {"transform": panel.get_xaxis_transform(), "clip_on": False}
                height = 0.025 + 0.04 * rank if mean.value is None else mean.value
                panel.plot(at, height, **_MISSED, **colour, **edge if mean.value is None else {})
                keys["missed its targets"] = Line2D([], [], color="black", **_MISSED)
            elif mean.is_bought:
                panel.plot(at, mean.value, **_BOUGHT, **colour)
                keys["partly from the tolerance"] = Line2D([], [], color="black", **_BOUGHT)
    if not is_numeric:
        labels = [shortened(str(value)) for (value,) in groups]
        tilt = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 24 else {}
        panel.set_xticks(places, labels, parse_math=False, **tilt)
        panel.set_xlim(-0.5, len(labels) - 0.5)
    elif all(isinstance(place, int) for place in places):
        panel.locator_params("x", integer=True)
    panel.set(xlabel=field_label(x) if x else "", ylabel=column_of(y, rows).label)
    return keys


def _records(rows: Sequence[Row], needs: str) -> list[Row]:
    return [row["record"] for row in rows if row["record"].get("result", {}).get(needs)]


def _units(records: Sequence[Row]) -> list[Units]:
    """Each record's units, or none unless all have them."""
    has_units = all(record.get("units") for record in records)
    return [Units(**record["units"]) for record in records] if has_units else []


def _draw_latency(panel: Any, rows: list[Row], styles: Styles) -> Keys:
    slots = {each.ms(1) for each in _units(_records(rows, "latency_counts"))}
    if len(slots) > 1:
        raise ValueError("latencies cannot be pooled over slots of different lengths")
    for agent, own in by_agent(rows).items():
        if results := [result_from(each["result"]) for each in _records(own, "latency_counts")]:
            draw_latency(panel, results, max(slots, default=1), styles[agent])
    panel.set(xlabel=f"latency ({'ms' if slots else 'slots'})")
    return {}


def _draw_rates(panel: Any, rows: list[Row], styles: Styles) -> Keys:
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
    return {}


def _draw_learning(panel: Any, rows: list[Row], styles: Styles) -> Keys:
    lows = []
    for agent, own in by_agent(rows).items():
        folders = [row["record"]["folder"] for row in own if row["seed"] is not None]
        stored = [read_curve(folder) for folder in folders if (folder / CURVE).is_file()]
        if curves := [np.array(curve)[:, :2].T for curve in stored if curve]:
            steps = min((each[0] for each in curves), key=max)
            rewards = np.array([np.interp(steps, *curve) for curve in curves])
            mean, margin = rewards.mean(0), np.array([half_width(r) or 0 for r in rewards.T])
            panel.plot(steps, mean, markevery=0.15, **styles[agent])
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
    panel.set(xlabel="training steps", ylabel="reward a slot")
    panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    return {}


CURVES = {"latency_ccdf": _draw_latency, "rate_cdf": _draw_rates, "learning_curve": _draw_learning}


def _styles(rows: Sequence[Row]) -> Styles:
    looks = zip(by_agent(rows), cycle(COLOURS), cycle(_MARKERS), cycle(_DASHES))
    return {
        agent: {"color": colour, "marker": marker, "linestyle": dashes}
        | {"markersize": 3.5, "linewidth": 1.1}
        for agent, colour, marker, dashes in looks
    }


def _agent_keys(panels: Sequence[Any], rows: Sequence[Row], styles: Styles, y: str) -> Keys:
    """A curve has no point to mark, so its name says if the agent missed its targets."""
    keys = {}
    drawn = {(line.get_color(), line.get_marker()) for panel in panels for line in panel.lines}
    for agent, own in by_agent(rows).items():
        name, missed = shortened(agent), sum(row["status"] != "ok" for row in own)
        if y in CURVES and missed:
            name += (
                f"\n(missed targets in {missed} of {len(own)})" if own[1:] else "\n(missed targets)"
            )
        if y not in CURVES or (styles[agent]["color"], styles[agent]["marker"]) in drawn:
            keys[name] = Line2D([], [], **styles[agent])
    return keys


def _use_log_axis(panel: Any, axis: str, values: Sequence[Any]) -> None:
    if not all(_is_number(value) and value > 0 for value in values):
        raise ValueError(f"--log-{axis} needs numbers above 0; got {', '.join(map(str, values))}")
    panel.set(**{f"{axis}scale": "log"})
    if values:
        panel.set_xticks(values, [f"{value:g}" for value in values])
        panel.xaxis.set_minor_formatter(NullFormatter())


def draw_study(
    shown: Selection, y: str, x: str | None, width: float | None = None, log_axes: str = ""
) -> Figure:
    """There is a panel for each value of the fields besides `x`. `log_axes` may hold x and y."""
    across, styles = [name for name in shown.fields if name != x], _styles(shown.rows)
    groups = by_fields(shown.rows, across) or {(): []}
    letters = "ABCDEFGHIJKL"[: min(len(groups), _MAX_PANELS)]
    n_across = min(len(letters), 2)
    lines = [
        letters[k : k + n_across].ljust(n_across, ".") for k in range(0, len(letters), n_across)
    ]
    width = width or COLUMN_WIDTH * n_across
    n_columns = max(int(width / 1.7), 1)
    height = 0.68 * width / n_across * len(lines) + 0.17 * math.ceil((len(styles) + 2) / n_columns)
    figure, panels = new_figure(";".join(lines), width, height, sharey=y != "learning_curve")
    draw: Callable[..., Keys] = CURVES.get(y) or partial(_draw_column, x=x, y=y, over=shown.over)
    marks: Keys = {}
    for panel, (values, rows) in zip(panels.values(), groups.items(), strict=False):
        marks |= draw(panel, rows, styles) if rows else {}
        pairs = zip(across, values, strict=False)
        title = "\n".join(f"{field_label(name)} = {shortened(str(value))}" for name, value in pairs)
        panel.set_title(title, parse_math=False, fontsize=_FONT_SIZE)
        for axis in log_axes:
            _use_log_axis(
                panel, axis, [v for (v,) in by_fields(rows, [x])] if x and axis == "x" else []
            )
        panel.tick_params(which="both", labelsize=_FONT_SIZE)
        for label in (panel.xaxis.label, panel.yaxis.label):
            label.set_fontsize(_FONT_SIZE)
    if len(groups) > len(letters):
        figure.suptitle(f"The first {len(letters)} of {len(groups)} panels", fontsize=_FONT_SIZE)
    keys = _agent_keys(list(panels.values()), shown.rows, styles, y)
    if y in CURVES and not keys:
        raise ValueError(f"no job here has stored what {y} needs")
    keys |= marks
    place = {"loc": "outside lower center", "ncols": n_columns, "fontsize": _FONT_SIZE - 1}
    add_legend(figure, list(keys.values()), list(keys), handlelength=3, columnspacing=1, **place)
    return figure
