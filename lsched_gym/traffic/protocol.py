"""What the environment asks of a traffic pattern."""

from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray


@runtime_checkable
class Traffic(Protocol):
    """Any object with this `sample` method is a traffic pattern."""

    def sample(
        self, rng: np.random.Generator, n_slots: int, rates: NDArray[np.float64], state: Any
    ) -> tuple[NDArray[np.bool_], Any]:
        """Draw the arrivals of the next slots.

        One object serves many environments, so keep all memory in `state` and take all randomness
        from `rng`.

        Args:
            rng: The environment's generator for this pattern.
            n_slots: How many slots to draw.
            rates: The long-run mean that each user's arrivals must have.
            state: None when an episode starts, and afterwards what the last call returned.

        Returns:
            The arrivals (`n_slots` × `len(rates)`, each 0 or 1), and the next state.
        """
