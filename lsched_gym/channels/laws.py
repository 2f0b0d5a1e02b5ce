"""Fading laws of mean 1, independent between users."""

from typing import Any

import numpy as np

from ..model.cell import Floats
from ..validation import Settings


class Law(Settings):
    """A channel that treats all users alike, so that equal users have equal prices."""


class Rayleigh(Law):
    """Rayleigh fading: an exponential power gain, drawn anew in each slot."""

    def sample(
        self, rng: np.random.Generator, n_slots: int, n_users: int, state: Any
    ) -> tuple[Floats, Any]:
        return rng.standard_exponential((n_slots, n_users)), None

    @staticmethod
    def from_uniform(levels: Floats) -> Floats:
        fading: Floats = np.log(levels)
        return np.negative(fading, out=fading)
