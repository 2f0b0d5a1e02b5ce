"""Fading laws."""

from .laws import Rayleigh
from .protocol import Channel

__all__ = ["Channel", "Rayleigh"]
