"""The look of every plot. No display is needed."""

import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from lsched_gym.errors import InputError
from lsched_gym.evaluation.result import Result
from lsched_gym.support.terminal import one_line

from ..catalogue import baseline_names
from ..experiments.files import replacing, write_text
from ..experiments.rows import late_shares

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS: tuple[str, ...] = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
COLOURS += ("#7F7F7F",)
COLOURS += ("#332288", "#999933", "#882255", "#44AA99", "#117733")  # Tol's; black is the optimum's
COLOURS += ("#AA4499", "#EE3377", "#661100", "#997700")
# Each agent has its own marker and dashes, so that they can be told apart in grey.
_MARKERS = "osD^vP*<>ph"
_DASHES = ("-", (0, (4, 1.2)), (0, (1, 1)), (0, (5, 1, 1, 1)), (0, (3, 1, 1, 1, 1, 1)), (0, (2, 2)))
DASHED: dict[str, Any] = {"color": "#222222", "linestyle": "--", "linewidth": 1}
_FORMATS: dict[str, Any] = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}, ".png": None}


class Drawing(NamedTuple):
    """A figure, and the sentences that its reader needs beside it."""

    figure: Figure
    caption: list[str]


def styles_of(labels: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Each agent's colour, marker and dashes, which follow from its name.

    A baseline's are fixed. Any other name takes the next free ones, if its own are in use.
    """
    fixed = {name: place for place, name in enumerate(baseline_names())}
    places = {label: fixed[label] for label in labels if label in fixed}
    for label in sorted(set(labels) - places.keys()):
        own, taken = (
            zlib.crc32(label.encode(errors="replace")),
            {p % len(COLOURS) for p in places.values()},
        )
        free = (
            place for place in range(own, own + len(COLOURS)) if place % len(COLOURS) not in taken
        )
        places[label] = next(free, own)
    looks = {"color": COLOURS, "marker": _MARKERS, "linestyle": _DASHES}
    return {
        label: {key: each[places[label] % len(each)] for key, each in looks.items()}
        for label in labels
    }


def new_figure(
    layout: str, width: float, height: float, **options: Any
) -> tuple[Figure, dict[str, Any]]:
    """A figure with one panel for each letter of a `subplot_mosaic` layout."""
    figure = Figure(figsize=(width, height), layout="constrained")
    panels: dict[str, Any] = figure.subplot_mosaic(layout, **options)
    return figure, {letter: style_panel(panel) for letter, panel in panels.items()}


def style_panel(panel: Any) -> Any:
    panel.set_prop_cycle(color=COLOURS)
    panel.spines[["top", "right"]].set_visible(False)
    panel.grid(alpha=0.25)
    panel.set_axisbelow(True)
    return panel


def shortened(name: str) -> str:
    printable = "".join(letter if letter.isprintable() else "?" for letter in name)
    return printable if len(name) <= 28 else f"…{printable[-27:]}"


def add_legend(figure: Figure, lines: Sequence[Any], names: Sequence[str], **options: Any) -> None:
    """By default at the side. Long names are cut."""
    add_plain_legend(figure, lines, [shortened(name) for name in names], **options)


def add_plain_legend(
    figure: Figure, lines: Sequence[Any], labels: Sequence[str], **options: Any
) -> None:
    """Labels may be a user's, so they are never read as formulas."""
    usual: dict[str, Any] = {"loc": "outside right upper", "frameon": False, "fontsize": "small"}
    legend = figure.legend(lines, labels, **usual | options)
    for text in legend.get_texts():
        text.set_parse_math(False)


def check_picture_path(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"--out must end in {', '.join(_FORMATS)}; got {path}")


def save_figure(figure: Figure, path: Path, dpi: int = 120) -> None:
    """The path's ending gives the format. The same figure always gives the same bytes."""
    ending = path.suffix.lower()
    # TrueType in place of Type 3 fonts, which IEEE's checks refuse.
    style: Any = {"pdf.fonttype": 42, "svg.hashsalt": "lsched"}
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as partial, matplotlib.rc_context(style):
        figure.savefig(partial, format=ending[1:], dpi=dpi, metadata=_FORMATS[ending])


def caption_path(picture: Path) -> Path:
    return picture.with_name(f"{picture.name}.caption.txt")


def save_drawing(drawing: Drawing, path: Path, dpi: int = 120) -> None:
    """Write the picture, and its caption beside it."""
    save_figure(drawing.figure, path, dpi)
    write_text(caption_path(path), "".join(f"{one_line(note)}\n" for note in drawing.caption))


def draw_latency(panel: Any, results: Sequence[Result], slot: float, style: dict[str, Any]) -> Any:
    """The share of RT packets that took longer than each time. `slot` is a slot's length."""
    shares = late_shares(results)
    # The last step is drawn on, to show the misses as a floor.
    times, shares = slot * np.arange(len(shares) + 1), np.append(shares, shares[-1])
    panel.set(yscale="log", ylabel="share of packets later")
    return panel.step(times, shares, where="post", **style)[0]
