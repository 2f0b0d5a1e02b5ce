"""Channel models: random fading distributions, and the replay of measured traces.

A scenario accepts a channel as an object, or as a *spec*: a dict that holds the channel's name
under the key `kind`, together with its constructor arguments.
"""

from typing import Any

from .jakes import Jakes
from .laws import Channel, GaussMarkov, Nakagami, OnOff, Rayleigh, Rician
from .trace import Trace

__all__ = ["Channel", "GaussMarkov", "Jakes", "Nakagami", "OnOff", "Rayleigh", "Rician", "Trace"]

# The built-in channels, by the name that a spec's `kind` gives.
CHANNELS: dict[str, Any] = {
    "rayleigh": Rayleigh,
    "rician": Rician,
    "nakagami": Nakagami,
    "on-off": OnOff,
    "gauss-markov": GaussMarkov,
    "jakes": Jakes,
    "trace": Trace,
}
