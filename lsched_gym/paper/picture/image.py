"""A slot as an image: the timeline on the left; channels, virtual queues and buffers beside it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from ...numerics import Floats
from ...support.drawing import FAINT, INK, cross_out, font
from ..step.records import by_kind
from .scene import EXPIRES, SENT, WAITS, Scene

_SIZE = (880, 400)  # multiples of 16, as video codecs like
_NO_PACKET = "#DDDDDD"
_RT_SERVED, _RT_UNSENT, _NRT_SERVED, _NRT_WAITING = "#D55E00", "#F2C4A0", "#0072B2", "#A9CFE5"
_FATES = {WAITS: _RT_UNSENT, SENT: _RT_SERVED, EXPIRES: INK}


class _Panel(NamedTuple):
    """A rectangle of the canvas, with heights from 0 to `top_value`."""

    canvas: ImageDraw.ImageDraw
    left: int
    top: int
    right: int
    bottom: int
    top_value: float

    def at(self, share: float, value: float) -> tuple[int, int]:
        height = min(value / self.top_value, 1) * (self.bottom - self.top)
        return round(self.left + share * (self.right - self.left)), round(self.bottom - height)

    def write(self, place: tuple[float, float], text: str, anchor: str, ink: str = FAINT) -> None:
        self.canvas.text(place, text, ink, font(13), anchor)

    def frame(self, title: str) -> None:
        axis = self.left - 1
        self.canvas.line([(axis, self.top), (axis, self.bottom), (self.right, self.bottom)], FAINT)
        self.write((self.left, self.top - 7), title, "ls", INK)
        self.write((self.left - 5, self.top), f"{self.top_value:.4g}", "rt")
        self.write((self.left - 5, self.bottom), "0", "rs")

    def bar(self, start: float, end: float, value: float, colour: str) -> tuple[int, int, int]:
        """Draw between two shares of the width. Returns its middle, its width and its top."""
        (left, top), (right, _) = self.at(start, value), self.at(end, value)
        if value > 0:
            gap = 3 if right - left > 8 else 2 if right - left > 2 else 1
            box = (left, min(top, self.bottom - 1), max(right - gap, left), self.bottom - 1)
            self.canvas.rectangle(box, colour)
        return (left + right) // 2, right - left, top


def _round_up(value: float) -> float:
    """To 1, 2 or 5 times a power of ten, so that a scale seldom moves between frames."""
    decade = 10.0 ** math.floor(math.log10(max(value, 1)))
    return next(decade * step for step in (1, 2, 5, 10, 20) if decade * step >= value)


def _colours(scene: Scene) -> list[str]:
    n_rt, served = scene.scenario.n_rt, scene.outcome.airtime > 0
    rt = np.select([served[:n_rt], scene.fates().any(axis=1)], [_RT_SERVED, _RT_UNSENT], _NO_PACKET)
    return [*rt.tolist(), *np.where(served[n_rt:], _NRT_SERVED, _NRT_WAITING).tolist()]


def _timeline(canvas: ImageDraw.ImageDraw, scene: Scene, colours: list[str]) -> None:
    cell = scene.scenario
    panel = _Panel(canvas, 48, 64, 500, 348, cell.max_power)
    panel.frame("power (dashed: the budget for its mean)")
    for block in scene.blocks():
        start, share = block.start / cell.slot_duration, block.airtime / cell.slot_duration
        middle, width, top = panel.bar(start, start + share, block.power, colours[block.user])
        if block.is_lost:
            left, right = middle - width // 2, middle + width // 2 - 2
            cross_out(canvas, (left, top, right, panel.bottom - 1))
        if width > font(13).getlength(name := scene.name(block.user)) + 3:
            ink = "#FFFFFF" if panel.bottom - top > 20 else INK
            panel.write((middle - 1, panel.bottom - 6), name, "ms", ink)
    if cell.avg_power <= cell.max_power:
        for dash in range(40):
            canvas.line([panel.at((dash + end) / 40, cell.avg_power) for end in (0, 0.6)], INK)
    panel.write(((panel.left + panel.right) / 2, panel.bottom + 16), "airtime", "ms")
    panel.write((panel.right, panel.bottom + 16), f"{cell.slot_duration:.4g}", "rs")


def _users(panel: _Panel, title: str, values: Floats, colours: list[str]) -> None:
    panel.frame(title)
    # Served users last, so that they show when there are more users than pixels.
    for user in np.argsort(np.isin(colours, (_RT_SERVED, _NRT_SERVED)), kind="stable").tolist():
        panel.bar(user / len(values), (user + 1) / len(values), values[user], colours[user])


def _packets(panel: _Panel, scene: Scene) -> None:
    """A column for each RT user, with its oldest packet at the top."""
    panel.frame("RT packets, by age")
    fates = scene.fates()
    for fate in (WAITS, SENT, EXPIRES):  # the last shows when there are more users than pixels
        for user, age in np.argwhere(fates == fate).tolist():
            left, bottom = panel.at(user / len(fates), age)
            right, top = panel.at((user + 1) / len(fates), age + 1)
            gap = 3 if right - left > 8 else 1
            box = (left, top, max(right - gap, left), max(bottom - min(gap, 2), top))
            panel.canvas.rectangle(box, _FATES[fate])


def _legend(canvas: ImageDraw.ImageDraw, has_deadlines: bool, has_link: bool) -> None:
    unsent = {"RT packet missed": _RT_UNSENT}
    if has_deadlines:
        unsent = {"RT waiting": _RT_UNSENT, "RT expired": _FATES[EXPIRES]}
    keys = {"RT served": _RT_SERVED, **unsent, "no packet": _NO_PACKET}
    left = 48.0
    for label, colour in (keys | {"NRT served": _NRT_SERVED, "NRT waiting": _NRT_WAITING}).items():
        canvas.rectangle((left, 378, left + 11, 389), colour)
        canvas.text((left + 17, 389), label, INK, font(13), "ls")
        left += font(13).getlength(label) + 42
    if has_link:
        cross_out(canvas, (round(left), 378, round(left) + 11, 389))
        canvas.text((left + 17, 389), "block lost", INK, font(13), "ls")


def draw_picture(scene: Scene) -> NDArray[np.uint8]:
    image = Image.new("RGB", _SIZE, "#FFFFFF")
    canvas, colours, cell = ImageDraw.Draw(image), _colours(scene), scene.scenario
    canvas.text((48, 26), scene.headline(), INK, font(16), "ls")
    _timeline(canvas, scene, colours)
    rt, nrt = slice(cell.n_rt), slice(cell.n_rt, len(colours))
    debts, backlogs, _ = by_kind(scene.state.queues, cell.n_rt)
    rates, has_deadlines = scene.state.peak_rates, len(scene.state.older) > 0
    pitch = 79 if has_deadlines else 105

    def panel(row: int, top_value: float) -> _Panel:
        return _Panel(canvas, 564, 64 + pitch * row, 864, 33 + pitch * (row + 1), top_value)

    highest_rate = max(math.ceil(rates.max()), 6)
    _users(panel(0, highest_rate), "channels: the rate at peak power", rates, colours)
    _users(panel(1, _round_up(debts.max(initial=5))), "RT virtual queues", debts, colours[rt])
    size = _round_up(scene.buffer_size()) if cell.fairness else scene.buffer_size()
    _users(panel(2, size), "NRT buffers", backlogs, colours[nrt])
    if has_deadlines:
        _packets(panel(3, scene.fates().shape[1]), scene)
    _legend(canvas, has_deadlines, len(scene.state.acks) > 0)
    return np.array(image)
