"""The last slots as a grid of sub-bands, and each RT packet's progress towards its deadline."""

import colorsys
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from ..core.model import Frame
from ..numerics import Flags, Integers
from ..support.drawing import FAINT, INK, cross_out, font
from .scenario.constants import sizes_of
from .scenario.fields import OFDMAScenario
from .step.records import SEEN_PACKETS, SHOWN_SLOTS, outcome_of, slot_of

_SIZE = (880, 400)  # multiples of 16, as video codecs like
_GRID, _BARS = (48, 64, 568, 348), (640, 64, 864, 348)
_SILENT, _UPLINK, _TRACK = "#FFFFFF", "#DDDDDD", "#EEEEEE"
_MOST_BARS, _MOST_KEYS = 21, 14


class _Progress(NamedTuple):
    """Of a user's oldest packet with unsent bits."""

    user: int
    sent: float  # shares
    elapsed: float
    has_missed: bool  # a packet in this slot


def _grid(scenario: OFDMAScenario, frame: Frame) -> tuple[Integers, Flags]:
    """(slots, cells, sub-bands) each user, counted from 1 in its cell; and whether its
    block was lost."""
    rows = np.array([*(outcome for _, outcome in frame.earlier), frame.outcome])
    outcomes = outcome_of(sizes_of(scenario), rows)
    users = outcomes.assignment.astype(np.int64).reshape(len(rows), scenario.n_cells, -1)
    errors = np.insert(outcomes.block_errors.reshape(len(rows), scenario.n_cells, -1), 0, 0, axis=2)
    return users, np.take_along_axis(errors, users, 2) > 0


def _progress(scenario: OFDMAScenario, frame: Frame) -> list[_Progress]:
    sizes, found = sizes_of(scenario), []
    slot, missed = slot_of(sizes, frame.state), outcome_of(sizes, frame.outcome).rt_missed
    for rt, user in enumerate(np.flatnonzero(scenario.is_rt())[:_MOST_BARS].tolist()):
        unsent, bits, left = (
            each[rt * SEEN_PACKETS]
            for each in (slot.packet_unsent, slot.packet_bits, slot.packet_slots)
        )
        sent, gone = (1 - unsent / bits, 1 - left / scenario.deadlines()[user]) if bits else (0, 0)
        found.append(_Progress(user, sent, gone, missed[rt] > 0))
    return found


def _name(scenario: OFDMAScenario, user: int, with_cell: bool = True) -> str:
    name = scenario.user_names()[user]
    return name if with_cell else name.rpartition(":")[2]


def _colour(scenario: OFDMAScenario, place: int) -> tuple[int, ...]:
    """Warm for a cell's RT users and cool for its NRT users. Neighbours differ in lightness."""
    if place < scenario.n_rt:
        hue = 0.88 + 0.3 * place / scenario.n_rt
    else:
        hue = 0.42 + 0.28 * (place - scenario.n_rt) / scenario.n_nrt
    return tuple(
        round(255 * each) for each in colorsys.hls_to_rgb(hue % 1, (0.45, 0.7)[place % 2], 0.7)
    )


def _headline(scenario: OFDMAScenario, frame: Frame) -> str:
    outcome = outcome_of(sizes_of(scenario), frame.outcome)
    return (
        f"slot {frame.slot}: {outcome.rates[~scenario.is_rt()].sum():.0f} Mbit/s for NRT users; "
        f"{outcome.rt_served.sum():.0f} RT packets served, {outcome.rt_missed.sum():.0f} missed"
    )


def _draw_grid(canvas: ImageDraw.ImageDraw, scenario: OFDMAScenario, frame: Frame) -> None:
    (left, top, right, bottom), (users, is_lost) = _GRID, _grid(scenario, frame)
    width, pitch = (right - left) // SHOWN_SLOTS, (bottom - top + 6) / scenario.n_cells
    height, first = (pitch - 6) / scenario.n_subbands, frame.slot - len(users)
    for (slot, cell, subband), user in np.ndenumerate(users if frame.slot else users[:0]):
        x = left + width * (slot + SHOWN_SLOTS - len(users))
        y = top + cell * pitch + height * (scenario.n_subbands - 1 - subband)
        box = x, round(y), x + width - 2, max(round(y + height) - 1 - (height > 4), round(y))
        is_uplink = scenario.tdd[(first + slot) % len(scenario.tdd)] == "U"
        canvas.rectangle(
            box, _colour(scenario, int(user) - 1) if user else _UPLINK if is_uplink else _SILENT
        )
        if is_lost[slot, cell, subband]:
            cross_out(canvas, box, 1)
    for cell in range(scenario.n_cells):
        y = top + cell * pitch
        canvas.rectangle((left - 2, round(y) - 2, right, round(y + pitch) - 6), outline=FAINT)
        if scenario.n_cells > 1:
            canvas.text((left - 6, y + pitch / 2 - 3), f"cell {cell}", FAINT, font(13), "rm")
    canvas.text(
        (left, top - 9), "sub-bands, by user (grey: uplink; white: silent)", INK, font(13), "ls"
    )
    ago = f"{1e3 * SHOWN_SLOTS * scenario.slot_seconds:g} ms ago"
    canvas.text((left, bottom + 16), ago, FAINT, font(13), "ls")
    canvas.text((right, bottom + 16), "this slot", FAINT, font(13), "rs")


def _draw_bars(canvas: ImageDraw.ImageDraw, scenario: OFDMAScenario, frame: Frame) -> None:
    (left, top, right, bottom), bars = _BARS, _progress(scenario, frame)
    pitch = min((bottom - top) // max(len(bars), 1), 36)
    canvas.text((left, top - 9), "oldest RT packet: the share sent", INK, font(13), "ls")
    canvas.text((left, bottom + 16), "line: the share of its time gone", FAINT, font(13), "ls")
    for row, (user, sent, elapsed, has_missed) in enumerate(bars):
        y, end = top + row * pitch, top + row * pitch + 3 * pitch // 4
        canvas.text((left - 6, (y + end) / 2), _name(scenario, user), INK, font(13), "rm")
        canvas.rectangle((left, y, right, end), _TRACK)
        if sent:
            colour = _colour(scenario, user % (scenario.n_rt + scenario.n_nrt))
            canvas.rectangle((left, y, left + round(sent * (right - left)), end), colour)
        if elapsed or sent:
            x = left + round(elapsed * (right - left))
            canvas.line((x, y - 1, x, end + 1), INK, 2)
        if has_missed:
            canvas.text(((left + right) / 2, (y + end) / 2), "missed", INK, font(13), "mm")


def draw_picture(scenario: OFDMAScenario, frame: Frame) -> NDArray[np.uint8]:
    image = Image.new("RGB", _SIZE, "#FFFFFF")
    canvas, left = ImageDraw.Draw(image), _GRID[0]
    canvas.text((left, 26), _headline(scenario, frame), INK, font(16), "ls")
    _draw_grid(canvas, scenario, frame)
    _draw_bars(canvas, scenario, frame)
    for place in range(min(scenario.n_rt + scenario.n_nrt, _MOST_KEYS)):
        canvas.rectangle((left, 378, left + 11, 389), _colour(scenario, place))
        canvas.text((left + 16, 389), _name(scenario, place, False), INK, font(13), "ls")
        left += 52
    cross_out(canvas, (left, 378, left + 11, 389), 1)
    canvas.text((left + 16, 389), "block lost", INK, font(13), "ls")
    return np.array(image)


def draw_text(scenario: OFDMAScenario, frame: Frame) -> str:
    """The last slot: each sub-band's user, with `x` after a lost block's."""
    users, is_lost = (each[-1] for each in _grid(scenario, frame))
    lines = [_headline(scenario, frame)]
    for cell, (own, lost) in enumerate(zip(users.tolist(), is_lost.tolist(), strict=True)):
        marks = (
            f"{_name(scenario, user - 1, False)}{'x' * x}" if user else "."
            for user, x in zip(own, lost, strict=True)
        )
        lines.append(f"cell {cell}  {''.join(f'{mark:<4}' for mark in marks)}".rstrip())
    for user, sent, elapsed, has_missed in _progress(scenario, frame):
        bar = f"{'#' * round(20 * sent):.<20}"
        lines.append(
            f"{_name(scenario, user):<6}  {bar} {sent:4.0%} sent in {elapsed:4.0%} of its "
            f"time{' (missed)' * int(has_missed)}"
        )
    return "\n".join(lines)
