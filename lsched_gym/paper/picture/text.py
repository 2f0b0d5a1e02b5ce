"""Render a slot as text, for the render mode "ansi".

The frame has a headline, a timeline of the slot's transmissions (blocks), and one-line bar charts
of the gains and queues of the real-time (RT) and non-real-time (NRT) users.
"""

import math

import numpy as np

from ...numerics import Floats
from ..step.records import by_kind
from .scene import EXPIRES, WAITS, Block, Scene

# The size of the timeline, in characters.
_COLUMNS = 72
_ROWS = 6
_LABEL_WIDTH = 7

# Neighbouring blocks alternate between two shades, so that they can be told apart.
_RT_SHADES = "█▓"
_NRT_SHADES = "░▒"
_LOST_SHADE = "×"

_BARS = " ▁▂▃▄▅▆▇█"
_MOST_BARS = 50  # per chart; with more users, neighbouring users are averaged


def _shade(scene: Scene, block: Block, block_index: int) -> str:
    """The character that fills a block. `block_index` counts blocks along the timeline."""
    if block.is_lost:
        return _LOST_SHADE
    shades = _RT_SHADES if block.user < scene.scenario.n_rt else _NRT_SHADES
    return shades[block_index % 2]


def _timeline(scene: Scene) -> list[str]:
    """The lines of the timeline. A block is as wide as its airtime, and as high as its power."""
    scenario = scene.scenario
    rows = [[" "] * _COLUMNS for _ in range(_ROWS)]  # from the bottom upwards
    names = [" "] * _COLUMNS
    for block_index, block in enumerate(scene.blocks()):
        left = round(_COLUMNS * block.start / scenario.slot_duration)
        right = round(_COLUMNS * (block.start + block.airtime) / scenario.slot_duration)
        width = right - left
        height = max(round(_ROWS * block.power / scenario.max_power), 1)
        for row in rows[:height]:
            row[left:right] = _shade(scene, block, block_index) * width
        name = scene.name(block.user)
        if len(name) < width:
            names[left : left + len(name)] = name

    labels = [""] * _ROWS  # the power axis, from the top downwards
    labels[0] = f"{scenario.max_power:.3g}"
    labels[-1] = "0"
    lines = []
    for label, row in zip(labels, reversed(rows), strict=True):
        lines.append(f"{label:>{_LABEL_WIDTH}}│{''.join(row)}│")
    lines.append(" " * (_LABEL_WIDTH + 1) + "".join(names))
    return lines


def _sparkline(label: str, values: Floats, top: float) -> str:
    """A one-line bar chart of `values`, in which the value `top` is a full-height bar.

    There is one bar per user, or per group of neighbouring users if there are too many.
    """
    group_size = math.ceil(len(values) / _MOST_BARS)
    n_groups = math.ceil(len(values) / group_size)
    bars = ""
    for group in np.array_split(values, n_groups):
        share = min(group.mean() / top, 1) if top > 0 else 0
        bars += _BARS[math.ceil(share * (len(_BARS) - 1))]
    return f"{label:<13}{bars}  up to {values.max():.4g}"


def draw_text(scene: Scene) -> str:
    """The frame of the render mode "ansi"."""
    n_rt = scene.scenario.n_rt
    gains = scene.state.reports  # each user's reported channel gain, RT users first
    rt_virtual_queues, nrt_backlogs, _power_queue = by_kind(scene.state.queues, n_rt)

    lines = [scene.headline(), *_timeline(scene)]
    if n_rt:
        lines.append(_sparkline("RT gains", gains[:n_rt], top=gains.max()))
        lines.append(_sparkline("RT queues", rt_virtual_queues, top=rt_virtual_queues.max()))
    if scene.packets_can_wait():
        fates = scene.fates()  # (RT users, ages): whether each packet is sent, waits or expires
        n_ages = fates.shape[1]
        n_waiting = np.sum(fates == WAITS, axis=1)
        n_expired = np.sum(fates == EXPIRES, axis=1)
        # A user has at most one packet of each age, so at most one can expire in a slot.
        lines.append(_sparkline("RT waiting", n_waiting, top=n_ages))
        lines.append(_sparkline("RT expired", n_expired, top=1))
    if scene.scenario.n_nrt:
        lines.append(_sparkline("NRT gains", gains[n_rt:], top=gains.max()))
        lines.append(_sparkline("NRT buffers", nrt_backlogs, top=scene.buffer_size()))
    return "\n".join(line.rstrip() for line in lines) + "\n"
