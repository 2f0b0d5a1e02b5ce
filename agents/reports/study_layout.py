"""The layout of a study's figure, sized for a journal's columns: panels, fonts and the legend."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from lsched_gym.support.terminal import one_line, printable

from ..experiments.rows import Row
from .columns import field_label
from .plots import add_plain_legend, shortened, style_panel

COLUMN_WIDTH = 3.5  # inches, as in IEEE's journals
PANEL_SHAPE = 0.68  # a panel's height over its width
_PANELS_IN_A_ROW = 2
_FONT_SIZE = 8
# In inches.
_LEGEND_ROW = 0.15
_LEGEND_COLUMN = 1.7

Keys = dict[str, Any]  # a legend's entries, by their text


class Grid(NamedTuple):
    """The varied fields that are not on the horizontal axis. Each of their values has a panel."""

    fields: list[str]
    rows: dict[tuple[Any, ...], list[Row]]  # by the values of those fields

    @property
    def n_across(self) -> int:
        return min(len(self.rows), _PANELS_IN_A_ROW)


class Plot(NamedTuple):
    """One place of the grid, with the rows that it shows."""

    rows: list[Row]
    panel: Any
    lower: Any  # the strip or the second panel beneath it; None if there is neither


def panel_width(figure: Figure, grid: Grid) -> float:
    """The width of one panel, in inches."""
    return figure.get_figwidth() / grid.n_across


def lay_out(figure: Figure, grid: Grid, lower_height: float, shares_y: bool = True) -> list[Plot]:
    """Add a titled panel for each place of the grid, and set the figure's height to fit them.

    Each panel has lower axes beneath it, unless `lower_height`, which is in inches, is 0.
    """
    n_down = math.ceil(len(grid.rows) / grid.n_across)
    heights = [PANEL_SHAPE * panel_width(figure, grid)]
    if lower_height:
        heights.append(lower_height)
    figure.set_figheight(sum(heights) * n_down)
    places = figure.add_gridspec(
        n_down * len(heights), grid.n_across, height_ratios=heights * n_down
    )

    plots: list[Plot] = []
    for index, (values, rows) in enumerate(grid.rows.items()):
        down, across = divmod(index, grid.n_across)
        top = len(heights) * down
        shared_panel = plots[0].panel if plots and shares_y else None
        panel = style_panel(figure.add_subplot(places[top, across], sharey=shared_panel))
        panel.set_title(_title(grid.fields, values), parse_math=False, fontsize=_FONT_SIZE)
        lower = None
        if lower_height:
            panel.tick_params(which="both", labelbottom=False)
            lower = figure.add_subplot(places[top + 1, across], sharex=panel)
        plots.append(Plot(rows, panel, lower))
    for axes in figure.axes:
        set_fonts(axes)
    return plots


def _title(fields: list[str], values: tuple[Any, ...]) -> str:
    lines = []
    for name, value in zip(fields, values, strict=True):
        lines.append(f"{field_label(name)} = {shortened(str(value))}")
    return "\n".join(lines)


def set_fonts(axes: Any) -> None:
    axes.tick_params(which="both", labelsize=_FONT_SIZE)
    axes.xaxis.label.set_fontsize(_FONT_SIZE)
    axes.yaxis.label.set_fontsize(_FONT_SIZE)


def name_in_legend(agent: str, agents: Iterable[str]) -> str:
    """An agent's name. A long one is cut, unless it would then be another's too."""
    short_name = shortened(agent)
    short_names = [shortened(name) for name in agents]
    if short_names.count(short_name) > 1:
        return printable(one_line(agent))
    return short_name


def add_top_legend(figure: Figure, keys: Keys, title: str | None = None) -> None:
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
