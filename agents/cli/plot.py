"""`lsched plot`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import tyro

from lsched_gym.errors import InputError
from lsched_gym.support.terminal import say
from lsched_gym.support.validation import check_choice

from ..reports.capacity import capacity_notes
from ..reports.columns import check_column, usual_column
from ..reports.plots import caption_path, check_picture_path, save_drawing
from ..reports.study_plot import CURVES, draw_profile, draw_study
from .options import field_name
from .study_options import StudyOptions

_PRINT_DPI = 300


@dataclass(frozen=True)
class Options(StudyOptions):
    """Draw a paper's figure from stored results, with 95% intervals and the optimum.

    Example: lsched plot grid --y miss_rate --log-y --over physical.drop --out misses.pdf
    """

    out: Annotated[Path, tyro.conf.arg(metavar="FILE")]
    """A .pdf, .svg or .png file. Its caption is written to FILE.caption.txt."""
    y: Annotated[str | None, tyro.conf.DisallowNone, tyro.conf.arg(metavar="COLUMN")] = None
    """A column of results.csv, or latency_ccdf, rate_cdf, learning_curve or profile. Left out,
    it is the net throughput: the score times the optimum. With no NRT traffic it is
    `satisfied`."""
    x: Annotated[str | None, tyro.conf.DisallowNone, tyro.conf.arg(metavar="FIELD")] = None
    """The varied field along the axis; left out, the first. Any others get a panel each."""
    log_x: bool = False
    """Use a logarithmic horizontal axis."""
    log_y: bool = False
    """Use a logarithmic vertical axis."""
    width: Annotated[float | None, tyro.conf.DisallowNone, tyro.conf.arg(metavar="INCHES")] = None
    """Left out, a journal's column of 3.5 for one panel, and two columns for more."""


def run(options: Options) -> None:
    check_picture_path(options.out)
    if options.width is not None and not 2 <= options.width <= 30:
        raise InputError(f"--width must be from 2 to 30 inches; got {options.width}")
    shown = options.selection()
    y = options.y or usual_column(shown.rows)
    check_column(y, shown.rows, [*CURVES, "profile"])
    if y == "profile":
        if options.x or options.log_x or options.log_y:
            raise InputError("a profile has its own axes, so it takes no --x, --log-x or --log-y")
        save_drawing(draw_profile(shown, options.width), options.out, _PRINT_DPI)
        say(f"Wrote {options.out} and {caption_path(options.out).name}")
        return
    x = options.x and field_name(options.x)
    if x and (y in CURVES or not shown.fields):
        raise InputError(f"--x has no use here: {y} has its own axis, or no varied field is left")
    if x:
        check_choice("varied field", x, shown.fields)
    elif y not in CURVES:
        x = next(iter(shown.fields), None)
    if y not in CURVES and all(row[y] is None for row in shown.rows):
        raise InputError(f"no job has a {y}; --y throughput shows what they delivered")
    log_axes = "x" * options.log_x + "y" * options.log_y
    save_drawing(draw_study(shown, y, x, options.width, log_axes), options.out, _PRINT_DPI)
    say(
        *shown.notes,
        *capacity_notes(shown, x if y == "satisfied" else None),
        f"Wrote {options.out} and {caption_path(options.out).name}",
    )
