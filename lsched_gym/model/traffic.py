"""From random numbers to arrivals and gains.

`laws` has three rows: each entry's arrival rate, its factor from fading to gain, its largest gain.
"""

import numpy as np

from .cell import Flags, Floats
from .compiler import kernel


@kernel
def load_block(
    uniforms: Floats, fading: Floats, laws: Floats, arrivals: Flags, gains: Floats
) -> bool:
    """Fill flat arrivals and gains, repeating `laws`. Returns whether the fading is valid."""
    valid = True
    width = laws.shape[1]
    for start in range(0, len(gains), width):
        for entry in range(width):
            at = np.uint64(start + entry)
            arrivals[at] = uniforms[at] < laws[0, entry]
            gains[at] = min(fading[at] * laws[1, entry], laws[2, entry])
            valid &= (fading[at] >= 0) & (fading[at] < 1e308)
    return valid


def arrivals_and_gains(uniforms: Floats, fading: Floats, laws: Floats) -> tuple[Flags, Floats]:
    """a = 1 if u < λ, and γ = min(mean × fading, γmax)."""
    arrivals, gains = np.empty(uniforms.shape, np.bool_), np.empty(uniforms.shape)
    values = np.array(fading, np.float64).reshape(uniforms.size)
    if not load_block(uniforms.ravel(), values, laws, arrivals.ravel(), gains.ravel()):
        raise ValueError("the channel gave a negative or non-finite value")
    return arrivals, gains
