"""What the environment asks of a channel."""

from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray


@runtime_checkable
class Channel(Protocol):
    """Any object with this `sample` method is a channel."""

    def sample(
        self, rng: np.random.Generator, n_slots: int, n_users: int, state: Any
    ) -> tuple[NDArray[np.float64], Any]:
        """The fading values of the next slots (`n_slots` × `n_users`), and a state.

        Values are finite and not negative, and should have mean 1. `state` is None when an
        episode starts, and afterwards what the last call returned. One object serves many
        environments, so keep all memory in `state` and take all randomness from `rng`.
        `optimum` is quicker if there is also a `from_uniform(levels)`, which turns each row of
        independent uniform numbers into one slot of the long-run distribution.
        """
