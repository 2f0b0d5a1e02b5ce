"""A slot as text."""

import math

import numpy as np

from ...numerics import Floats
from ..step.records import by_kind
from .scene import EXPIRES, WAITS, Scene

_COLUMNS, _ROWS = 72, 6
_BARS = " ▁▂▃▄▅▆▇█"


def _timeline(scene: Scene) -> list[str]:
    cell = scene.scenario
    rows = [[" "] * _COLUMNS for _ in range(_ROWS + 1)]  # from the names upwards
    for order, block in enumerate(scene.blocks()):
        edges = (block.start, block.start + block.airtime)
        left, right = (round(_COLUMNS * edge / cell.slot_duration) for edge in edges)
        shade = "█▓"[order % 2] if block.user < cell.n_rt else "░▒"[order % 2]
        shade = "×" if block.is_lost else shade
        for row in rows[1 : 1 + max(round(_ROWS * block.power / cell.max_power), 1)]:
            row[left:right] = shade * (right - left)
        if len(name := scene.name(block.user)) < right - left:
            rows[0][left : left + len(name)] = name
    labels = [f"{cell.max_power:.3g}", *[""] * (_ROWS - 2), "0"]
    lines = [f"{label:>7}│{''.join(row)}│" for label, row in zip(labels, rows[:0:-1], strict=True)]
    return [*lines, " " * 8 + "".join(rows[0])]


def _sparkline(label: str, values: Floats, top: float) -> str:
    """One mark a user, or the mean of neighbours if there are too many."""
    groups = np.array_split(values, math.ceil(len(values) / math.ceil(len(values) / 50)))
    levels = [math.ceil(8 * min(group.mean() / top, 1)) if top > 0 else 0 for group in groups]
    return f"{label:<13}{''.join(_BARS[level] for level in levels)}  up to {values.max():.4g}"


def draw_text(scene: Scene) -> str:
    n_rt, lines = scene.scenario.n_rt, [scene.headline(), *_timeline(scene)]
    gains, (debts, backlogs, _) = scene.state.reports, by_kind(scene.state.queues, n_rt)
    if n_rt:
        lines.append(_sparkline("RT gains", gains[:n_rt], gains.max()))
        lines.append(_sparkline("RT queues", debts, debts.max()))
    if len(scene.state.older):
        fates = scene.fates()
        lines.append(_sparkline("RT waiting", np.sum(fates == WAITS, axis=1), fates.shape[1]))
        lines.append(_sparkline("RT expired", np.sum(fates == EXPIRES, axis=1), 1))
    if len(backlogs):
        lines.append(_sparkline("NRT gains", gains[n_rt:], gains.max()))
        lines.append(_sparkline("NRT buffers", backlogs, scene.buffer_size()))
    return "\n".join(line.rstrip() for line in lines) + "\n"
