"""The colours, the font and the marks that the rendered pictures of all models share."""

from functools import cache
from typing import Any

from PIL import ImageDraw, ImageFont

INK = "#222222"
FAINT = "#777777"


@cache
def font(size: int) -> Any:
    return ImageFont.load_default(size)


def cross_out(canvas: ImageDraw.ImageDraw, box: tuple[int, int, int, int], width: int = 2) -> None:
    """Draw both diagonals of a box."""
    left, top, right, bottom = box
    canvas.line((left, top, right, bottom), INK, width)
    canvas.line((left, bottom, right, top), INK, width)
