"""Renders the most recent slots as an RGB image.

The left panel is a grid of slots × sub-bands for each cell, coloured by the user that was served.
The right panel has a progress bar for the oldest packet of each real-time (RT) user; NRT users are
the non-real-time ones. A legend of colour swatches is at the bottom.

Coordinates are in pixels from the top left, and small literal offsets are padding. A *pitch* is the
distance between repeated elements. A user's `place` is its index within its cell, RT users first.

The last argument of `canvas.text` is Pillow's anchor, such as "ls". Its first letter is horizontal
(l: left, m: middle, r: right), and its second is vertical (m: middle, s: baseline).
"""

import colorsys
import math

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from ...support.drawing import FAINT, INK, cross_out, font
from ..scenario.fields import OFDMAScenario
from ..step.records import SHOWN_SLOTS
from .scene import Scene

_SIZE = (880, 400)  # width and height; multiples of 16, which video codecs prefer
# The left, top, right and bottom of the two panels.
_GRID = (48, 64, 568, 324)
_BARS = (640, 64, 864, 324)
_SILENT = "#FFFFFF"  # an unused sub-band
_UPLINK = "#DDDDDD"  # a sub-band in an uplink slot
_BAR_BACKGROUND = "#EEEEEE"
_LEGEND_BASELINES = (368, 389)  # of the legend's two lines of text
_SWATCH_SIDE = 11
_SWATCHES_LEFT = 122  # where the users' swatches start, after the label "RT users" or "NRT users"
_SWATCH_PITCH = 46
_MOST_SWATCHES = 10  # per line; more users are shown as a continuous band
_CELL_GAP = 6  # the vertical space between the grids of two cells
_MOST_CELLS = 7  # with more, a sub-band would be less than a pixel high
_MAX_BAR_PITCH = 36


def _colour(scenario: OFDMAScenario, place: int) -> tuple[int, ...]:
    """Return a user's RGB colour: warm for RT users and cool for NRT users.

    Consecutive users alternate in lightness, so that similar hues can be told apart.
    """
    if place < scenario.n_rt:
        hue = 0.88 + 0.3 * place / scenario.n_rt  # from magenta through red to yellow
    else:
        hue = 0.42 + 0.28 * (place - scenario.n_rt) / scenario.n_nrt  # from green to blue
    lightness = 0.7 if place % 2 else 0.45
    return tuple(round(255 * share) for share in colorsys.hls_to_rgb(hue % 1, lightness, s=0.7))


def _subband_colour(scenario: OFDMAScenario, slot: int, owner: int) -> tuple[int, ...] | str:
    """Return a sub-band's colour in a slot. `owner` is its user's place + 1, or 0 if unused."""
    if owner:
        return _colour(scenario, place=owner - 1)
    direction = scenario.tdd[slot % len(scenario.tdd)]  # the downlink/uplink pattern repeats
    if direction == "U":
        return _UPLINK
    return _SILENT


def _draw_subbands(canvas: ImageDraw.ImageDraw, scene: Scene, cell_pitch: float) -> None:
    """Fill a box for each slot, cell and sub-band. `cell_pitch` is the height per cell."""
    scenario = scene.scenario
    left, top, right, _ = _GRID
    owners = scene.users[:, :_MOST_CELLS]  # (slots, cells, sub-bands) place + 1, or 0 if unused
    n_slots = len(owners)
    width = (right - left) // SHOWN_SLOTS
    height = (cell_pitch - _CELL_GAP) / scenario.n_subbands
    horizontal_gap = 2  # between two boxes
    vertical_gap = 2 if height > 4 else 1  # thin boxes get less
    for (slot, cell, subband), owner in np.ndenumerate(owners):
        # The newest slot is at the right edge, and sub-band 0 is at the bottom.
        age = n_slots - slot  # 1 for the newest slot
        x = left + width * (SHOWN_SLOTS - age)
        y = top + cell * cell_pitch + height * (scenario.n_subbands - 1 - subband)
        box_top = round(y)
        box_bottom = max(round(y + height) - vertical_gap, box_top)
        # A box's width shows the amplitude. `scene.powers` holds fractions of full power.
        amplitude = math.sqrt(scene.powers[slot, cell, subband]) if owner else 1
        box_width = round(amplitude * (width - horizontal_gap))
        box = (x, box_top, x + box_width, box_bottom)
        episode_slot = scene.slot - age  # `scene.slot` counts the slots played so far
        canvas.rectangle(box, _subband_colour(scenario, episode_slot, int(owner)))
        if scene.is_lost[slot, cell, subband]:
            cross_out(canvas, box, width=1)


def _draw_grid(canvas: ImageDraw.ImageDraw, scene: Scene) -> None:
    """Draw the sub-bands of the last slots, each cell's frame and the axis labels."""
    scenario = scene.scenario
    left, top, right, bottom = _GRID
    n_shown_cells = min(scenario.n_cells, _MOST_CELLS)
    pitch = (bottom - top + _CELL_GAP) / n_shown_cells
    if scene.slot > 0:  # just after a reset, there is no slot to draw yet
        _draw_subbands(canvas, scene, pitch)
    for cell in range(n_shown_cells):
        y = top + cell * pitch
        canvas.rectangle(
            (left - 2, round(y) - 2, right, round(y + pitch) - _CELL_GAP), outline=FAINT
        )
        if scenario.n_cells > 1:
            canvas.text((left - 6, y + pitch / 2 - 3), f"cell {cell}", FAINT, font(13), "rm")
    title = "sub-bands, by user"
    if len(scenario.power_levels_db) > 1:
        title += "; a narrower box has less power"
    if n_shown_cells < scenario.n_cells:
        title += f"; {n_shown_cells} of {scenario.n_cells} cells"
    canvas.text((left, top - 9), title, INK, font(13), "ls")
    ago = f"{1e3 * SHOWN_SLOTS * scenario.slot_seconds:g} ms ago"
    canvas.text((left, bottom + 16), ago, FAINT, font(13), "ls")
    canvas.text((right, bottom + 16), "this slot", FAINT, font(13), "rs")


def _draw_bars(canvas: ImageDraw.ImageDraw, scene: Scene) -> None:
    """Draw each RT user's bar: the fraction of its oldest packet that has been sent.

    A vertical line marks the fraction of the time to the deadline that has elapsed.
    """
    scenario = scene.scenario
    left, top, right, bottom = _BARS
    bars = scene.progress()
    pitch = min((bottom - top) // max(len(bars), 1), _MAX_BAR_PITCH)
    canvas.text((left, top - 9), "oldest RT packet: the share sent", INK, font(13), "ls")
    canvas.text((left, bottom + 16), "line: the share of its time gone", FAINT, font(13), "ls")
    for row, (user, sent, elapsed, has_missed) in enumerate(bars):
        bar_top = top + row * pitch
        bar_bottom = bar_top + 3 * pitch // 4
        middle = (bar_top + bar_bottom) / 2
        canvas.text((left - 6, middle), scene.name(user), INK, font(13), "rm")
        canvas.rectangle((left, bar_top, right, bar_bottom), _BAR_BACKGROUND)
        if sent:
            users_per_cell = scenario.n_rt + scenario.n_nrt
            colour = _colour(scenario, place=user % users_per_cell)
            sent_end = left + round(sent * (right - left))
            canvas.rectangle((left, bar_top, sent_end, bar_bottom), colour)
        if elapsed or sent:
            x = left + round(elapsed * (right - left))
            canvas.line((x, bar_top - 1, x, bar_bottom + 1), INK, 2)
        if has_missed:
            canvas.text(((left + right) / 2, middle), "missed", INK, font(13), "mm")


def _swatch_box(left: int, baseline: int) -> tuple[int, int, int, int]:
    """Return the (left, top, right, bottom) of a swatch that sits on a text baseline."""
    return left, baseline - _SWATCH_SIDE, left + _SWATCH_SIDE, baseline


def _label_swatch(canvas: ImageDraw.ImageDraw, left: int, baseline: int, name: str) -> None:
    """Write a label to the right of the swatch that starts at `left`."""
    canvas.text((left + _SWATCH_SIDE + 5, baseline), name, INK, font(13), "ls")


def _draw_user_swatches(
    canvas: ImageDraw.ImageDraw, scene: Scene, places: range, baseline: int
) -> None:
    """Draw a labelled swatch per user, or a band with labelled ends if there are too many users."""
    if len(places) <= _MOST_SWATCHES:
        for rank, place in enumerate(places):
            left = _SWATCHES_LEFT + rank * _SWATCH_PITCH
            canvas.rectangle(_swatch_box(left, baseline), _colour(scene.scenario, place))
            _label_swatch(canvas, left, baseline, scene.name_in_cell(place))
        return
    band_left = _SWATCHES_LEFT + 32
    _, _, grid_right, _ = _GRID
    band_right = grid_right - 36
    edges = np.linspace(band_left, band_right, len(places) + 1).round()
    for rank, place in enumerate(places):
        box = edges[rank], baseline - _SWATCH_SIDE, edges[rank + 1], baseline
        canvas.rectangle(box, _colour(scene.scenario, place))
    first_name = scene.name_in_cell(places[0])
    last_name = scene.name_in_cell(places[-1])
    canvas.text((_SWATCHES_LEFT, baseline), first_name, INK, font(13), "ls")
    canvas.text((band_right + 6, baseline), last_name, INK, font(13), "ls")


def _draw_legend(canvas: ImageDraw.ImageDraw, scene: Scene) -> None:
    """Draw the users' colours, and the marks of lost, silent and uplink sub-bands."""
    scenario = scene.scenario
    grid_left, *_ = _GRID
    places_by_title = {
        "RT users": range(scenario.n_rt),
        "NRT users": range(scenario.n_rt, scenario.n_rt + scenario.n_nrt),
    }
    for baseline, (title, places) in zip(_LEGEND_BASELINES, places_by_title.items(), strict=True):
        if places:
            canvas.text((grid_left, baseline), title, FAINT, font(13), "ls")
            _draw_user_swatches(canvas, scene, places, baseline)

    upper, lower = _LEGEND_BASELINES
    left, *_ = _BARS
    cross_out(canvas, _swatch_box(left, upper), width=1)
    _label_swatch(canvas, left, upper, "block lost")
    canvas.rectangle(_swatch_box(left, lower), _SILENT, outline=FAINT)
    _label_swatch(canvas, left, lower, "silent")
    if "U" in scenario.tdd:
        left += 2 * _SWATCH_PITCH
        canvas.rectangle(_swatch_box(left, lower), _UPLINK)
        _label_swatch(canvas, left, lower, "uplink")


def draw_picture(scene: Scene) -> NDArray[np.uint8]:
    """The scene as RGB pixels, (height, width, 3)."""
    image = Image.new("RGB", _SIZE, "#FFFFFF")
    canvas = ImageDraw.Draw(image)
    grid_left, *_ = _GRID
    canvas.text((grid_left, 26), scene.headline(), INK, font(16), "ls")
    _draw_grid(canvas, scene)
    _draw_bars(canvas, scene)
    _draw_legend(canvas, scene)
    return np.array(image)
