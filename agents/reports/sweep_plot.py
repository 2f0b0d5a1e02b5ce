"""A sweep's picture: throughput along the first varied field, a panel for each of the others."""

import math
from collections.abc import Sequence
from itertools import cycle
from statistics import fmean
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .plots import COLOURS, DASHED, add_legend, new_figure, shortened

Row = dict[str, Any]
_MAX_PANELS = 12


def _grouped(rows: Sequence[Row], names: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[name] for name in names), []).append(row)
    return groups


def _mean(rows: Sequence[Row], name: str) -> float:
    values = [row[name] for row in rows if row[name] is not None]
    return fmean(values) if values else math.nan


def _draw_panel(panel: Any, rows: Sequence[Row], along: Sequence[str], colours: Row) -> None:
    columns = _grouped(rows, along)
    best = [_mean(column, "optimum") for column in columns.values()]
    panel.plot(best, marker="_", markersize=24, **DASHED)
    for agent, colour in colours.items():
        own = [[row for row in column if row["agent"] == agent] for column in columns.values()]
        means = [_mean([row for row in runs if row["feasible"]], "throughput") for runs in own]
        panel.plot(means, color=colour)
        for place, runs in enumerate(own):
            for row in runs:
                if row["throughput"] is not None:
                    marker = "o" if row["feasible"] else "x"
                    panel.plot(place, row["throughput"], marker, color=colour, markersize=5)
    labels = [shortened(str(key[0])) if key else "" for key in columns]
    tilt = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 30 else {}
    panel.set_xticks(range(len(columns)), labels, parse_math=False, **tilt)
    panel.set(xlabel="".join(along), xlim=(-0.3, len(columns) - 0.7))


def draw_sweep(rows: Sequence[Row], varied: Sequence[str]) -> Figure:
    along, across = varied[:1], varied[1:]
    groups = _grouped(rows, across)
    letters = "ABCDEFGHIJKL"[: min(len(groups), _MAX_PANELS)]
    width = min(len(letters), 3)
    lines = [letters[k : k + width].ljust(width, ".") for k in range(0, len(letters), width)]
    figure, panels = new_figure(
        ";".join(lines), 2.5 + 4 * width, 0.4 + 3.4 * len(lines), sharey=True
    )
    colours = dict(zip(dict.fromkeys(row["agent"] for row in rows), cycle(COLOURS)))
    for letter, (values, group) in zip(letters, groups.items(), strict=False):
        _draw_panel(panels[letter], group, along, colours)
        pairs = zip(across, values, strict=True)
        title = "\n".join(f"{name} = {shortened(str(value))}" for name, value in pairs)
        panels[letter].set_title(title, parse_math=False, fontsize="medium")
    figure.supylabel("NRT packets a slot", fontsize="medium")
    if len(groups) > len(letters):
        figure.suptitle(f"The first {len(letters)} of {len(groups)} panels")
    keys = [Line2D([], [], color=colour, marker="o") for colour in colours.values()]
    keys += [Line2D([], [], **DASHED), Line2D([], [], color="grey", marker="x", linestyle="")]
    is_exact = all(row.get("optimum_kind") in ("exact", None) for row in rows)
    ceiling = "optimum" if is_exact else "bound (not an optimum)"
    add_legend(figure, keys, [*colours, ceiling, "missed its targets"])
    return figure
