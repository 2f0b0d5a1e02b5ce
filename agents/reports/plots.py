"""Shared plotting helpers: agent styles, panels, legends, and saving figures to files.

Figures are created without pyplot, so no display is needed. A "panel" is a matplotlib `Axes`.
"""

import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from lsched_gym.errors import InputValueError
from lsched_gym.evaluation.result import Result
from lsched_gym.support.terminal import one_line

from ..catalogue import baseline_names
from ..experiments.files import replacing, write_text
from ..experiments.rows import late_shares

Style: TypeAlias = dict[str, Any]  # keyword arguments for one of matplotlib's lines

# Two palettes that colour-blind readers can distinguish, by Okabe and Ito and by Paul Tol. Black is
# reserved for the optimum.
_OKABE_ITO_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F")
_TOL_COLOURS = (
    "#332288",
    "#999933",
    "#882255",
    "#44AA99",
    "#117733",
    "#AA4499",
    "#EE3377",
    "#661100",
    "#997700",
)
COLOURS: tuple[str, ...] = _OKABE_ITO_COLOURS + _TOL_COLOURS
# Each agent has its own marker and dashes, so that they can be told apart in greyscale.
_MARKERS = "osD^vP*<>ph"
# matplotlib line styles: solid, or (offset, (dash length, gap length, ...)).
_DASHES = ("-", (0, (4, 1.2)), (0, (1, 1)), (0, (5, 1, 1, 1)), (0, (3, 1, 1, 1, 1, 1)), (0, (2, 2)))
# The style of reference lines, such as the optimum or a target.
DASHED: Style = {"color": "#222222", "linestyle": "--", "linewidth": 1}
_LONGEST_NAME = 28  # in characters
# The metadata to save with each file format. Omitting the date makes the files reproducible.
_FORMATS: dict[str, Any] = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}, ".png": None}


class Drawing(NamedTuple):
    """A figure together with the sentences of its caption."""

    figure: Figure
    caption: list[str]


def styles_of(labels: Sequence[str]) -> dict[str, Style]:
    """Assign each agent a colour, marker and line style, based on its name.

    Each agent gets a style number, which selects all three. A built-in baseline always has the same
    number. Any other agent gets the hash of its name, increased until its colour is a free one.
    """
    baseline_numbers = {name: number for number, name in enumerate(baseline_names())}
    baselines = [label for label in labels if label in baseline_numbers]
    style_numbers = {label: baseline_numbers[label] for label in baselines}
    for label in sorted(set(labels) - style_numbers.keys()):
        style_numbers[label] = _free_style_number(label, style_numbers.values())
    return {label: _numbered_style(style_numbers[label]) for label in labels}


def _free_style_number(label: str, numbers_in_use: Iterable[int]) -> int:
    """Search upwards from the label's hash for a style number whose colour is unused.

    If all colours are in use, return the hash itself.
    """
    colours_in_use = {number % len(COLOURS) for number in numbers_in_use}
    label_hash = zlib.crc32(label.encode(errors="replace"))
    for number in range(label_hash, label_hash + len(COLOURS)):
        if number % len(COLOURS) not in colours_in_use:
            return number
    return label_hash


def _numbered_style(number: int) -> Style:
    return {
        "color": COLOURS[number % len(COLOURS)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "linestyle": _DASHES[number % len(_DASHES)],
    }


def marker_offset(rank: int, n_markers: int) -> float:
    """Return an offset in (-0.3, 0.3) for marker number `rank` of `n_markers` at one position.

    The offsets are evenly spaced and centred on 0, so that the markers do not overlap.
    """
    total_width = 0.6
    position = (rank + 0.5) / n_markers  # in (0, 1): the middle of one of `n_markers` equal bins
    return total_width * (position - 0.5)


def new_figure(
    layout: str, width: float, height: float, **options: Any
) -> tuple[Figure, dict[str, Any]]:
    """A figure with one panel for each letter of a `subplot_mosaic` layout."""
    figure = Figure(figsize=(width, height), layout="constrained")
    panels: dict[str, Any] = figure.subplot_mosaic(layout, **options)
    return figure, {letter: style_panel(panel) for letter, panel in panels.items()}


def style_panel(panel: Any) -> Any:
    """Give a panel the usual colours, frame and grid, and return it."""
    panel.set_prop_cycle(color=COLOURS)
    panel.spines[["top", "right"]].set_visible(False)
    panel.grid(alpha=0.25)
    panel.set_axisbelow(True)
    return panel


def shortened(name: str) -> str:
    """Make a name printable and short enough for a legend, by cutting off its beginning."""
    printable = "".join(letter if letter.isprintable() else "?" for letter in name)
    if len(name) <= _LONGEST_NAME:
        return printable
    n_kept = _LONGEST_NAME - 1
    return f"…{printable[-n_kept:]}"


def add_legend(figure: Figure, lines: Sequence[Any], names: Sequence[str], **options: Any) -> None:
    """Add a legend with shortened names. By default it is placed to the right of the panels."""
    add_plain_legend(figure, lines, [shortened(name) for name in names], **options)


def add_plain_legend(
    figure: Figure, lines: Sequence[Any], labels: Sequence[str], **options: Any
) -> None:
    """Add a legend without shortening. Labels may be user-defined, so "$" is not parsed as math."""
    defaults: dict[str, Any] = {"loc": "outside right upper", "frameon": False, "fontsize": "small"}
    legend = figure.legend(lines, labels, **(defaults | options))
    for text in legend.get_texts():
        text.set_parse_math(False)


def check_picture_path(path: Path) -> None:
    """Raise `InputValueError` unless the path's extension is that of a supported image format."""
    if path.suffix.lower() not in _FORMATS:
        raise InputValueError(f"--out must end in {', '.join(_FORMATS)}; got {path}")


def save_figure(figure: Figure, path: Path, dpi: int = 120) -> None:
    """Save a figure in the format of the path's extension. The output is byte-reproducible."""
    suffix = path.suffix.lower()
    # Font type 42 is TrueType; IEEE's PDF checks reject the default Type 3 fonts. A fixed salt
    # makes the element ids of an SVG reproducible.
    rc_params: Any = {"pdf.fonttype": 42, "svg.hashsalt": "lsched"}
    path.parent.mkdir(parents=True, exist_ok=True)
    # `replacing` yields a temporary path, which replaces `path` once the file is complete.
    with replacing(path) as temporary_path, matplotlib.rc_context(rc_params):
        figure.savefig(temporary_path, format=suffix[1:], dpi=dpi, metadata=_FORMATS[suffix])


def caption_path(picture: Path) -> Path:
    return picture.with_name(f"{picture.name}.caption.txt")


def save_drawing(drawing: Drawing, path: Path, dpi: int = 120) -> None:
    """Write the picture, and its caption beside it."""
    save_figure(drawing.figure, path, dpi)
    caption = "".join(f"{one_line(note)}\n" for note in drawing.caption)
    write_text(caption_path(path), caption)


def draw_cdf(panel: Any, values: Iterable[float], style: Style) -> Any:
    """Draw the share of the values that are at or below each value, and return the line."""
    ascending = sorted(values)
    shares = np.linspace(0, 1, len(ascending) + 1)
    # The lowest value appears twice, so that the curve starts at a share of 0.
    (line,) = panel.step([ascending[0], *ascending], shares, where="post", markevery=0.2, **style)
    return line


def draw_latency(panel: Any, results: Sequence[Result], slot_length: float, style: Style) -> Any:
    """Draw the fraction of real-time packets not delivered by each time, and return the line.

    `slot_length` is the duration of one slot, in the unit of the horizontal axis.
    """
    undelivered = late_shares(results)  # entry k is the share not delivered within k slots
    # Extend the last step, so that the packets that were never delivered show as a flat floor.
    undelivered = np.append(undelivered, undelivered[-1])
    times = slot_length * np.arange(len(undelivered))
    panel.set(yscale="log", ylabel="share of packets later")
    (line,) = panel.step(times, undelivered, where="post", **style)
    return line
