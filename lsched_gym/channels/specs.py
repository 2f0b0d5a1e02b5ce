"""Channels by name."""

from typing import Any

from ..support.parts import Imported
from .jakes import Jakes
from .laws import GaussMarkov, Nakagami, OnOff, Rayleigh, Rician
from .trace import Trace

__all__ = ["KINDS", "Imported"]  # stored pickles look for `Imported` here

KINDS: dict[str, Any] = {
    "rayleigh": Rayleigh,
    "rician": Rician,
    "nakagami": Nakagami,
    "on-off": OnOff,
    "gauss-markov": GaussMarkov,
    "jakes": Jakes,
    "trace": Trace,
}
