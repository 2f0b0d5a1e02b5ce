"""Render a slot as an image, for the render modes "rgb_array" and "human".

On the left is a timeline of the slot's transmissions (blocks). On the right are bar charts of the
users' channels, the virtual queues of the real-time (RT) users, and the buffers of the
non-real-time (NRT) users. A virtual queue, or *debt*, counts the packets owed to an RT user.

Positions are in pixels from the top left corner. Text anchors are Pillow's two-letter codes: "l",
"m" or "r" for left, middle or right, then "t" for the top or "s" for the baseline.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from ...numerics import Floats, Integers
from ...support.drawing import FAINT, INK, cross_out, font
from ..step.records import by_kind
from .scene import EXPIRES, NO_PACKET, SENT, WAITS, Scene

_SIZE = (880, 400)  # width and height; multiples of 16, which video codecs prefer
_LEFT = 48  # the left edge of the headline, the timeline and the legend
_TOP = 64  # the top edge of the timeline and the first side panel
_HEADLINE_BASELINE = 26
_TIMELINE_RIGHT = 500
_TIMELINE_BOTTOM = 348
_SIDE_LEFT = 564
_SIDE_RIGHT = 864
_SIDE_HEIGHT = 316  # the total height of the side panels, including the gap below each
_SIDE_GAP = 31
_LEGEND_TOP = 378
_SWATCH = 11  # the side of a square in the legend

_TEXT_SIZE = 13
_HEADLINE_SIZE = 16
_BLOCK_MARGIN = 2  # pixels left out when centring marks on a block, for the gap to the next one
_NAME_PADDING = 3  # a block is labelled if it is wider than its user's name by more than this
_NAME_HEIGHT = 20  # the name lies inside a block that is taller than this
_N_DASHES = 40  # the number of dashes in the line that marks the power budget
_DASH_SHARE = 0.6  # the share of that line that is drawn

# The vertical axes extend at least to these values, so that small values look small.
_MIN_RATE_AXIS = 6
_MIN_DEBT_AXIS = 5

_WHITE = "#FFFFFF"
_RT_EMPTY = "#DDDDDD"
_RT_SERVED = "#D55E00"
_RT_UNSENT = "#F2C4A0"
_NRT_SERVED = "#0072B2"
_NRT_WAITING = "#A9CFE5"
_FATE_COLOURS = {WAITS: _RT_UNSENT, SENT: _RT_SERVED, EXPIRES: INK}


class _Panel(NamedTuple):
    """A chart's area: its edges in pixels, and a vertical axis from 0 to `axis_max`."""

    canvas: ImageDraw.ImageDraw
    left: int
    top: int
    right: int
    bottom: int
    axis_max: float

    def pixel(self, share: float, value: float) -> tuple[int, int]:
        """The pixel at this share of the panel's width, and at the height of this value."""
        x = self.left + share * (self.right - self.left)
        height = min(value / self.axis_max, 1) * (self.bottom - self.top)
        return round(x), round(self.bottom - height)

    def write(self, place: tuple[float, float], text: str, anchor: str, ink: str = FAINT) -> None:
        self.canvas.text(place, text, ink, font(_TEXT_SIZE), anchor)

    def draw_axes(self, title: str) -> None:
        """Draw the axes, the title, and the two ends of the scale."""
        axis_x = self.left - 1
        corners = [(axis_x, self.top), (axis_x, self.bottom), (self.right, self.bottom)]
        self.canvas.line(corners, FAINT)
        self.write((self.left, self.top - 7), title, "ls", INK)
        self.write((self.left - 5, self.top), f"{self.axis_max:.4g}", "rt")
        self.write((self.left - 5, self.bottom), "0", "rs")

    def bar(self, start: float, end: float, value: float, colour: str) -> tuple[int, int, int]:
        """Draw a bar from `start` to `end`, which are shares of the panel's width.

        Returns the bar's (left, top, width) in pixels.
        """
        left, top = self.pixel(start, value)
        right, _ = self.pixel(end, value)
        width = right - left
        if value > 0:
            # Draw even the smallest bar at least one pixel wide and high.
            base = self.bottom - 1
            drawn_top = min(top, base)
            drawn_right = max(right - _gap_after(width), left)
            self.canvas.rectangle((left, drawn_top, drawn_right, base), colour)
        return left, top, width


def _gap_after(width: int) -> int:
    """The pixels to trim from a bar of this width, to separate it from the next bar."""
    if width > 8:
        return 3
    if width > 2:
        return 2
    return 1


def _round_up(value: float) -> float:
    """Round up to 1, 2 or 5 times a power of ten, so that a scale seldom moves between frames."""
    decade = 10.0 ** math.floor(math.log10(max(value, 1)))
    # The step of 20 is needed only if rounding in `log10` makes `decade` ten times too small.
    round_values = [decade * step for step in (1, 2, 5, 10, 20)]
    return min(round_value for round_value in round_values if round_value >= value)


def _user_colours(scene: Scene) -> list[str]:
    """Each user's colour, which tells its kind and whether it is served."""
    n_rt = scene.scenario.n_rt
    is_served = scene.outcome.airtime > 0
    # `fates` is (RT users, ages), and says what the slot does to the packet of each age.
    has_packet = (scene.fates() != NO_PACKET).any(axis=1)
    rt_colours = np.select([is_served[:n_rt], has_packet], [_RT_SERVED, _RT_UNSENT], _RT_EMPTY)
    nrt_colours = np.where(is_served[n_rt:], _NRT_SERVED, _NRT_WAITING)
    return [*rt_colours.tolist(), *nrt_colours.tolist()]


def _draw_timeline(canvas: ImageDraw.ImageDraw, scene: Scene, colours: list[str]) -> None:
    """Draw each block as wide as its airtime and as high as its power, and the power budget."""
    scenario = scene.scenario
    panel = _Panel(canvas, _LEFT, _TOP, _TIMELINE_RIGHT, _TIMELINE_BOTTOM, scenario.max_power)
    panel.draw_axes("power (dashed: the budget for its mean)")
    for block in scene.blocks():
        start = block.start / scenario.slot_duration
        end = start + block.airtime / scenario.slot_duration
        left, top, width = panel.bar(start, end, block.power, colours[block.user])
        half_width = (width - _BLOCK_MARGIN) // 2
        middle = left + half_width
        right = middle + half_width
        if block.is_lost:
            cross_out(canvas, (left, top, right, panel.bottom - 1))
        name = scene.name(block.user)
        if width > font(_TEXT_SIZE).getlength(name) + _NAME_PADDING:
            is_name_inside = panel.bottom - top > _NAME_HEIGHT
            ink = _WHITE if is_name_inside else INK
            panel.write((middle, panel.bottom - 6), name, "ms", ink)

    power_budget = scenario.avg_power
    if power_budget <= panel.axis_max:
        for dash in range(_N_DASHES):
            dash_start = panel.pixel(dash / _N_DASHES, power_budget)
            dash_end = panel.pixel((dash + _DASH_SHARE) / _N_DASHES, power_budget)
            canvas.line([dash_start, dash_end], INK)

    baseline = panel.bottom + 16
    panel.write(((panel.left + panel.right) / 2, baseline), "airtime", "ms")
    panel.write((panel.right, baseline), f"{scenario.slot_duration:.4g}", "rs")


def _draw_users(panel: _Panel, title: str, values: Floats, colours: list[str]) -> None:
    """Draw a bar for each user."""
    panel.draw_axes(title)
    n_users = len(values)
    # Draw served users last, so that they stay visible when there are more users than pixels.
    is_served = np.isin(colours, (_RT_SERVED, _NRT_SERVED))
    for user in np.argsort(is_served, kind="stable").tolist():
        panel.bar(user / n_users, (user + 1) / n_users, values[user], colours[user])


def _draw_packets(panel: _Panel, fates: Integers) -> None:
    """Draw a column of packets for each RT user, with its oldest packet at the top."""
    panel.draw_axes("RT packets, by age")
    n_users = len(fates)
    # Draw expiring packets last, so that they stay visible when there are more users than pixels.
    for fate in (WAITS, SENT, EXPIRES):
        for user, age in np.argwhere(fates == fate).tolist():
            left, bottom = panel.pixel(user / n_users, age)
            right, top = panel.pixel((user + 1) / n_users, age + 1)
            # Trim a few pixels to separate neighbouring packets, and fewer in narrow columns.
            gap_beside = 3 if right - left > 8 else 1
            gap_below = min(gap_beside, 2)
            box = (left, top, max(right - gap_beside, left), max(bottom - gap_below, top))
            panel.canvas.rectangle(box, _FATE_COLOURS[fate])


def _draw_side_panels(canvas: ImageDraw.ImageDraw, scene: Scene, colours: list[str]) -> None:
    """Draw the users' channels, virtual queues and buffers, and any packets that can wait."""
    n_rt = scene.scenario.n_rt
    packets_can_wait = scene.packets_can_wait()
    n_panels = 4 if packets_can_wait else 3
    pitch = _SIDE_HEIGHT // n_panels  # the distance between the tops of neighbouring panels

    def panel(row: int, axis_max: float) -> _Panel:
        top = _TOP + pitch * row
        return _Panel(canvas, _SIDE_LEFT, top, _SIDE_RIGHT, top + pitch - _SIDE_GAP, axis_max)

    rates = scene.state.peak_rates
    rate_axis_max = max(math.ceil(rates.max()), _MIN_RATE_AXIS)
    _draw_users(panel(0, rate_axis_max), "channels: the rate at peak power", rates, colours)

    # Split the queues into the RT users', the NRT users' and the power budget's.
    debts, backlogs, _power_queue = by_kind(scene.state.queues, n_rt)
    debt_axis_max = _round_up(debts.max(initial=_MIN_DEBT_AXIS))
    _draw_users(panel(1, debt_axis_max), "RT virtual queues", debts, colours[:n_rt])

    backlog_axis_max = scene.buffer_size()
    # With fairness the buffer limit changes in every slot, so round it to steady the axis.
    if scene.scenario.fairness:
        backlog_axis_max = _round_up(backlog_axis_max)
    _draw_users(panel(2, backlog_axis_max), "NRT buffers", backlogs, colours[n_rt:])

    if packets_can_wait:
        fates = scene.fates()
        longest_deadline = fates.shape[1]
        _draw_packets(panel(3, longest_deadline), fates)


def _draw_legend(canvas: ImageDraw.ImageDraw, scene: Scene) -> None:
    """Draw a row with a swatch and a label for each colour that this scenario can show."""
    colours = {"RT served": _RT_SERVED}
    if scene.packets_can_wait():
        colours["RT waiting"] = _RT_UNSENT
        colours["RT expired"] = _FATE_COLOURS[EXPIRES]
    else:
        colours["RT packet missed"] = _RT_UNSENT
    colours["no packet"] = _RT_EMPTY
    colours["NRT served"] = _NRT_SERVED
    colours["NRT waiting"] = _NRT_WAITING

    label_font = font(_TEXT_SIZE)
    label_indent = _SWATCH + 6
    spacing = 25
    bottom = _LEGEND_TOP + _SWATCH
    left = float(_LEFT)
    for label, colour in colours.items():
        canvas.rectangle((left, _LEGEND_TOP, left + _SWATCH, bottom), colour)
        canvas.text((left + label_indent, bottom), label, INK, label_font, "ls")
        left += label_indent + label_font.getlength(label) + spacing
    if scene.can_lose_blocks():
        cross_out(canvas, (round(left), _LEGEND_TOP, round(left) + _SWATCH, bottom))
        canvas.text((left + label_indent, bottom), "block lost", INK, label_font, "ls")


def draw_picture(scene: Scene) -> NDArray[np.uint8]:
    """The frame of the render mode "rgb_array", in the shape (height, width, 3)."""
    image = Image.new("RGB", _SIZE, _WHITE)
    canvas = ImageDraw.Draw(image)
    colours = _user_colours(scene)
    canvas.text((_LEFT, _HEADLINE_BASELINE), scene.headline(), INK, font(_HEADLINE_SIZE), "ls")
    _draw_timeline(canvas, scene, colours)
    _draw_side_panels(canvas, scene, colours)
    _draw_legend(canvas, scene)
    return np.array(image)
