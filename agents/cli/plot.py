"""`lsched plot` draws a figure from stored results.

A *varied field* is a scenario parameter that took several values in a sweep. `--y` is either a
column of results.csv, which is plotted against a varied field, or a *curve* (such as a CDF or a
learning curve) that has its own horizontal axis.

The *net throughput* is the non-real-time (NRT) throughput, less what a run gained by missing its
constraints. The *score* is the net throughput divided by the optimum. The column `satisfied` is the
share of real-time users that meet their delivery target.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from tyro.conf import DisallowNone

from lsched_gym.errors import InputValueError
from lsched_gym.support.terminal import say
from lsched_gym.support.validation import check_choice

from ..reports.capacity import capacity_notes
from ..reports.columns import check_column, default_plot_column
from ..reports.plots import caption_path, check_picture_path, save_drawing
from ..reports.selection import Selection
from ..reports.study_plot import CURVES, draw_profile, draw_study
from .parsing import field_name, flag
from .study_options import StudyOptions

_PRINT_DPI = 300
_MIN_INCHES = 2
_MAX_INCHES = 30


@dataclass(frozen=True)
class Options(StudyOptions):
    """Draw a paper's figure from stored results, with 95% intervals and the optimum.

    Example: lsched plot grid --y miss_rate --log-y --over physical.drop --out misses.pdf
    """

    out: Annotated[
        Path,
        flag("Write this .pdf, .svg or .png file. Its caption goes to FILE.caption.txt.", "FILE"),
    ]
    y: Annotated[
        str | None,
        DisallowNone,
        flag(
            "Draw a column of results.csv, or one of latency_ccdf, rate_cdf, sinr_cdf, "
            "learning_curve and profile. The default is the net throughput, which is the score "
            "times the optimum. With no NRT traffic it is `satisfied`.",
            "COLUMN",
        ),
    ] = None
    x: Annotated[
        str | None,
        DisallowNone,
        flag(
            "Put this varied field on the horizontal axis. Any others get a panel each.",
            "FIELD",
            default="the first",
        ),
    ] = None
    log_x: Annotated[bool, flag("Use a logarithmic horizontal axis.")] = False
    log_y: Annotated[bool, flag("Use a logarithmic vertical axis.")] = False
    width: Annotated[
        float | None,
        DisallowNone,
        flag(
            "Set the figure's width. The default is a journal's column of 3.5 inches for one "
            "panel, and two columns for more.",
            "INCHES",
        ),
    ] = None


def run(options: Options) -> None:
    """Check the options, then draw and save the figure with its caption."""
    check_picture_path(options.out)
    if options.width is not None and not _MIN_INCHES <= options.width <= _MAX_INCHES:
        raise InputValueError(
            f"--width must be from {_MIN_INCHES} to {_MAX_INCHES} inches; got {options.width}"
        )
    selection = options.selection()  # the stored rows of results that the options ask for
    y = options.y or default_plot_column(selection.rows)
    check_column(y, selection.rows, [*CURVES, "profile"])
    if y == "profile":
        _plot_profile(options, selection)
    else:
        _plot_column_or_curve(options, selection, y)
    say(f"Wrote {options.out} and {caption_path(options.out).name}")


def _plot_profile(options: Options, selection: Selection) -> None:
    """Save the performance profile: the share of each agent's runs that reach each score."""
    if options.x or options.log_x or options.log_y:
        raise InputValueError("a profile has its own axes, so it takes no --x, --log-x or --log-y")
    save_drawing(draw_profile(selection, options.width), options.out, _PRINT_DPI)


def _plot_column_or_curve(options: Options, selection: Selection, y: str) -> None:
    """Save the figure of a column or a curve, and print the notes that go with it."""
    x = _horizontal_field(options, selection, y)
    if y not in CURVES and all(row[y] is None for row in selection.rows):
        raise InputValueError(f"no job has a {y}; --y throughput shows what they delivered")
    log_axes = ""  # the logarithmic axes: "", "x", "y" or "xy"
    if options.log_x:
        log_axes += "x"
    if options.log_y:
        log_axes += "y"
    drawing = draw_study(selection, y, x, options.width, log_axes)
    save_drawing(drawing, options.out, _PRINT_DPI)
    notes = list(selection.notes)  # these say which results were left out
    if y == "satisfied":
        # Add each agent's capacity: the highest load at which enough users are satisfied.
        notes += capacity_notes(selection, x)
    for note in notes:
        say(note)


def _horizontal_field(options: Options, selection: Selection, y: str) -> str | None:
    """Return the varied field for the horizontal axis, or None for a curve or if none is varied."""
    x = field_name(options.x or "")  # n-rt becomes n_rt; empty if --x was not given
    has_field_axis = y not in CURVES and bool(selection.fields)
    if not x:
        return selection.fields[0] if has_field_axis else None
    if not has_field_axis:
        raise InputValueError(
            f"--x has no use here: {y} has its own axis, or no varied field is left"
        )
    check_choice("varied field", x, selection.fields)
    return x
