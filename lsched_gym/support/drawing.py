"""What the frames of all models share."""

from functools import cache
from typing import Any

from PIL import ImageDraw, ImageFont

INK, FAINT = "#222222", "#777777"


@cache
def font(size: int) -> Any:
    return ImageFont.load_default(size)


def cross_out(canvas: ImageDraw.ImageDraw, box: tuple[int, int, int, int], width: int = 2) -> None:
    left, top, right, bottom = box
    for ends in ((left, top, right, bottom), (left, bottom, right, top)):
        canvas.line(ends, INK, width)
