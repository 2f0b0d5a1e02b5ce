"""The colours, font and drawing helpers shared by the images that the environments render."""

from functools import cache
from typing import Any

from PIL import ImageDraw, ImageFont

INK = "#222222"  # near-black, the main colour of text and lines
FAINT = "#777777"  # grey, for secondary text and lines


@cache
def font(size: int) -> Any:
    """Return Pillow's default font in this size. It is cached so that it is loaded only once."""
    return ImageFont.load_default(size)


def cross_out(canvas: ImageDraw.ImageDraw, box: tuple[int, int, int, int], width: int = 2) -> None:
    """Draw both diagonals of a box."""
    left, top, right, bottom = box
    canvas.line((left, top, right, bottom), fill=INK, width=width)
    canvas.line((left, bottom, right, top), fill=INK, width=width)
