"""Fading laws and the replay of traces. Each is also a dict with `kind` and its arguments."""

from .jakes import Jakes
from .laws import GaussMarkov, Nakagami, OnOff, Rayleigh, Rician
from .protocol import Channel
from .trace import Trace

__all__ = ["Channel", "GaussMarkov", "Jakes", "Nakagami", "OnOff", "Rayleigh", "Rician", "Trace"]
