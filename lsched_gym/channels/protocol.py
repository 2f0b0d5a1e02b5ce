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
        """Draw the fading of the next slots.

        One object serves many environments, so keep all memory in `state` and take all randomness
        from `rng`. `optimum` is quicker if there is also a `from_uniform(levels)`, which turns each
        row of independent uniform numbers into one slot of the long-run distribution.

        Args:
            rng: The environment's generator.
            n_slots: How many slots to draw.
            n_users: The number of users, RT first.
            state: None when an episode starts, and afterwards what the last call returned.

        Returns:
            The fading values (`n_slots` × `n_users`), and the next state. The values must be finite
            and not negative, and should have mean 1.
        """
