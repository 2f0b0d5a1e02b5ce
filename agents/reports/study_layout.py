"""Lay out the figure of a study (a parameter sweep): its grid of panels, fonts and legend.

Sizes suit the columns of a journal. A "panel" is a matplotlib `Axes`, and a `Row` is the result of
one run of one agent. Each panel may have smaller axes below it: either a second panel, or a strip
that marks the runs without a value.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from lsched_gym.support.terminal import one_line, printable

from ..experiments.rows import Row
from .columns import field_label
from .plots import add_plain_legend, shortened, style_panel

COLUMN_WIDTH = 3.5  # inches, as in IEEE's journals
PANEL_HEIGHT_RATIO = 0.68  # a panel's height divided by its width
_MAX_PANELS_ACROSS = 2
_FONT_SIZE = 8
_LEGEND_ROW_HEIGHT = 0.15  # in inches
_LEGEND_COLUMN_WIDTH = 1.7  # in inches

LegendEntries = dict[str, Any]  # maps each label to its matplotlib artist


class PanelGrid(NamedTuple):
    """The panels of a figure: one for each combination of values of the scenario `fields`."""

    fields: list[str]  # the varied fields that are not on the horizontal axis
    # Each panel's results. The key holds the values that `fields` have in that panel.
    results_by_panel: dict[tuple[Any, ...], list[Row]]

    @property
    def n_panels(self) -> int:
        return len(self.results_by_panel)

    @property
    def n_across(self) -> int:
        """The number of panels side by side."""
        return min(self.n_panels, _MAX_PANELS_ACROSS)


class Plot(NamedTuple):
    """One cell of the grid: its axes, and the results that it shows."""

    results: list[Row]
    panel: Any
    lower: Any  # the smaller axes below `panel`, or None


def panel_width(figure: Figure, grid: PanelGrid) -> float:
    """The width of one panel, in inches."""
    return figure.get_figwidth() / grid.n_across


def lay_out(
    figure: Figure, grid: PanelGrid, lower_height: float, shares_y: bool = True
) -> list[Plot]:
    """Add a titled panel for each cell of the grid, and set the figure's height to fit them.

    `lower_height` is the height in inches of the axes below each panel; 0 means no such axes.
    """
    n_grid_rows = math.ceil(grid.n_panels / grid.n_across)
    heights = [PANEL_HEIGHT_RATIO * panel_width(figure, grid)]
    if lower_height:
        heights.append(lower_height)
    axes_per_cell = len(heights)
    figure.set_figheight(sum(heights) * n_grid_rows)
    gridspec = figure.add_gridspec(
        n_grid_rows * axes_per_cell, grid.n_across, height_ratios=heights * n_grid_rows
    )

    plots: list[Plot] = []
    for index, (field_values, results) in enumerate(grid.results_by_panel.items()):
        grid_row, grid_column = divmod(index, grid.n_across)
        top = axes_per_cell * grid_row  # the cell's first row in the gridspec
        y_axis_owner = plots[0].panel if plots and shares_y else None
        panel = style_panel(figure.add_subplot(gridspec[top, grid_column], sharey=y_axis_owner))
        panel.set_title(_title(grid.fields, field_values), parse_math=False, fontsize=_FONT_SIZE)
        lower = None
        if lower_height:
            panel.tick_params(which="both", labelbottom=False)
            lower = figure.add_subplot(gridspec[top + 1, grid_column], sharex=panel)
        plots.append(Plot(results, panel, lower))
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
    """Return the agent's shortened name, or its full name if the short one is ambiguous."""
    short_name = shortened(agent)
    short_names = [shortened(name) for name in agents]
    if short_names.count(short_name) > 1:
        return printable(one_line(agent))  # escapes line breaks and unprintable characters
    return short_name


def add_top_legend(figure: Figure, entries: LegendEntries, title: str | None = None) -> None:
    """Add a legend above the panels, and enlarge the figure so the panels keep their size."""
    n_columns = max(int(figure.get_figwidth() / _LEGEND_COLUMN_WIDTH), 1)
    n_rows = math.ceil(len(entries) / n_columns)
    if title:
        n_rows += 1
    figure.set_figheight(figure.get_figheight() + _LEGEND_ROW_HEIGHT * n_rows)
    handles = list(entries.values())
    labels = list(entries)
    add_plain_legend(
        figure,
        handles,
        labels,
        loc="outside upper center",
        ncols=n_columns,
        fontsize=_FONT_SIZE - 1,
        handlelength=3,
        columnspacing=1,
        title=title,
        title_fontsize=_FONT_SIZE,
    )
