"""Renders the slicing environment: each slice's share of the band over the last periods.

A *slice* is a group of users, and a *period* is the slots of one step. A `Frame` holds the outcomes
of the latest periods, and its `slot` counts steps. Coordinates are in pixels from the top left.
Of Pillow's text anchors, "ls" is left and baseline, "rs" right and baseline, and "rm" right and
middle.
"""

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from ...core.model import Frame
from ...numerics import Floats
from ...support.drawing import FAINT, INK, cross_out, font
from ..scenario.constants import sizes_of
from ..scenario.fields import OFDMAScenario
from ..step.slicing import SHOWN_PERIODS, Period, period_of

_BAR_LENGTH = 40  # characters
_SIZE = (880, 400)  # width and height; multiples of 16, which video codecs prefer
_PANEL = (56, 64, 656, 352)  # left, top, right and bottom
_CROSS_HALF_HEIGHT = 4  # a cross on a bar marks a missed deadline
_CROSS_OVERHANG = 1  # how far the cross sticks out on each side of its column
_LEGEND_LEFT = 676
_SWATCH_SIDE = 11  # the side of a slice's coloured square in the legend
_LEGEND_LINE_HEIGHT = 20
_MAX_LEGEND_ENTRIES = 11
_LONGEST_NAME = 24  # characters
# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = (
    (213, 94, 0),
    (0, 158, 115),
    (0, 114, 178),
    (230, 159, 0),
    (204, 121, 167),
    (86, 180, 233),
)
_PALENESS = 0.7  # the fraction of white that is mixed into the unused part of a bar


def _periods(scenario: OFDMAScenario, frame: Frame) -> Period:
    """Return the frame's outcomes as named arrays, with one row per period, oldest first."""
    earlier_outcomes = [outcome for _state, outcome in frame.earlier]
    rows = np.array([*earlier_outcomes, frame.outcome])
    return period_of(sizes_of(scenario), len(scenario.slice_names()), rows)


def _misses(scenario: OFDMAScenario, periods: Period) -> Floats:
    """Return the number of packets that missed their deadlines, as (periods, slices)."""
    slice_of_rt_user = scenario.user_slices()[scenario.is_rt()]
    all_slices = np.arange(len(scenario.slice_names()))
    is_member = slice_of_rt_user[:, None] == all_slices  # (RT users, slices)
    return np.asarray(periods.rt_missed @ is_member)


def _headline(scenario: OFDMAScenario, frame: Frame, periods: Period) -> str:
    """Summarise the latest period for the real-time (RT) and non-real-time (NRT) users."""
    nrt_bits = periods.delivered_bits[-1, ~scenario.is_rt()].sum()
    nrt_bits_per_slot = nrt_bits / scenario.period
    nrt_mbps = nrt_bits_per_slot / scenario.slot_bits_per_mbps
    return (
        f"step {frame.slot}: {nrt_mbps:.0f} Mbit/s for NRT users; "
        f"{periods.rt_served[-1].sum():.0f} RT packets served, "
        f"{periods.rt_missed[-1].sum():.0f} missed"
    )


def shares_as_text(scenario: OFDMAScenario, frame: Frame) -> str:
    """Return a headline, and a bar for each slice in the latest period."""
    periods = _periods(scenario, frame)
    names = scenario.slice_names()
    misses = _misses(scenario, periods)[-1]
    width = max(map(len, names))
    lines = [_headline(scenario, frame, periods)]
    for name, share, used, n_missed in zip(
        names, periods.shares[-1], periods.used[-1], misses, strict=True
    ):
        used_length = round(_BAR_LENGTH * min(used, 1))
        given_length = round(_BAR_LENGTH * share)
        unused_length = max(given_length - used_length, 0)
        bar = ("#" * used_length + "-" * unused_length).ljust(_BAR_LENGTH, ".")
        line = f"{name.ljust(width)}  {bar} {share:4.0%} given, {used:4.0%} used"
        lines.append(f"{line} ({n_missed:.0f} missed)" if n_missed else line)
    lines.append("bars: # the share of the band that was used, - given and not used")
    return "\n".join(lines)


def _colour(slice_index: int, paleness: float = 0.0) -> tuple[int, ...]:
    colour = _COLOURS[slice_index % len(_COLOURS)]
    return tuple(round(value + paleness * (255 - value)) for value in colour)


def _draw_periods(canvas: ImageDraw.ImageDraw, scenario: OFDMAScenario, periods: Period) -> None:
    """Stack the slices in a column for each period. The newest period is on the right."""
    left, top, right, bottom = _PANEL
    width = (right - left) // SHOWN_PERIODS
    height = bottom - top
    n_periods = len(periods.shares)
    shares_below = periods.shares.cumsum(axis=1) - periods.shares  # (periods, slices)
    for (period, slice_index), share in np.ndenumerate(periods.shares):
        bar_left = right - width * (n_periods - period)
        bar_right = bar_left + width - 1
        bar_bottom = bottom - height * shares_below[period, slice_index]
        given_box = (bar_left, bar_bottom - height * share, bar_right, bar_bottom)
        canvas.rectangle(given_box, _colour(slice_index, _PALENESS))
        used = np.minimum(periods.used[period, slice_index], share)
        if used:
            used_box = (bar_left, bar_bottom - height * used, bar_right, bar_bottom)
            canvas.rectangle(used_box, _colour(slice_index))

    # Put a cross in the middle of each bar whose slice missed a deadline.
    middle_shares = shares_below + periods.shares / 2
    for period, slice_index in np.argwhere(_misses(scenario, periods)):
        bar_left = right - width * (n_periods - period)
        middle_y = round(bottom - height * middle_shares[period, slice_index])
        cross_box = (
            bar_left - _CROSS_OVERHANG,
            middle_y - _CROSS_HALF_HEIGHT,
            bar_left + width + _CROSS_OVERHANG,
            middle_y + _CROSS_HALF_HEIGHT,
        )
        cross_out(canvas, cross_box)


def _draw_legend(canvas: ImageDraw.ImageDraw, names: tuple[str, ...]) -> None:
    """Name the slices from the last down, as they are stacked, and explain the marks."""
    _, top, _, bottom = _PANEL
    text_left = _LEGEND_LEFT + _SWATCH_SIDE + 6
    shown = list(enumerate(names))[:_MAX_LEGEND_ENTRIES]
    for line, (slice_index, name) in enumerate(reversed(shown)):
        baseline = top + _SWATCH_SIDE + line * _LEGEND_LINE_HEIGHT
        box = _LEGEND_LEFT, baseline - _SWATCH_SIDE, _LEGEND_LEFT + _SWATCH_SIDE, baseline
        canvas.rectangle(box, _colour(slice_index))
        canvas.text((text_left, baseline), name[:_LONGEST_NAME], INK, font(13), "ls")
    canvas.text(
        (_LEGEND_LEFT, bottom - _LEGEND_LINE_HEIGHT),
        "pale: given and not used",
        FAINT,
        font(13),
        "ls",
    )
    cross_out(canvas, (_LEGEND_LEFT, bottom - _SWATCH_SIDE, _LEGEND_LEFT + _SWATCH_SIDE, bottom))
    canvas.text((text_left, bottom), "a packet was missed", FAINT, font(13), "ls")


def draw_shares(scenario: OFDMAScenario, frame: Frame) -> NDArray[np.uint8]:
    """The shares over time as RGB pixels, (height, width, 3)."""
    periods = _periods(scenario, frame)
    image = Image.new("RGB", _SIZE, "#FFFFFF")
    canvas = ImageDraw.Draw(image)
    left, top, right, bottom = _PANEL
    canvas.text((left, 26), _headline(scenario, frame, periods), INK, font(16), "ls")
    canvas.text((left, top - 9), "share of the band, by slice", INK, font(13), "ls")
    n_steps_played = frame.slot
    if n_steps_played > 0:
        _draw_periods(canvas, scenario, periods)
    canvas.rectangle((left - 1, top - 1, right, bottom + 1), outline=FAINT)
    for share in (0, 0.5, 1):
        y = bottom - share * (bottom - top)
        canvas.text((left - 6, y), f"{share:.0%}", FAINT, font(13), "rm")
    shown_ms = 1e3 * SHOWN_PERIODS * scenario.period * scenario.slot_seconds
    canvas.text((left, bottom + 18), f"{shown_ms:,g} ms ago", FAINT, font(13), "ls")
    canvas.text((right, bottom + 18), "this step", FAINT, font(13), "rs")
    _draw_legend(canvas, scenario.slice_names())
    return np.array(image)
