"""Link adaptation: a sub-band's efficiency, and the bits that a block can hold."""

import math
from typing import Any

import numpy as np

from ...numerics.compiler import also_compiled, small_routine

NACK_STEP_DB, HIGHEST_MARGIN_DB = 0.25, 20.0  # of the outer loop
REPEAT_SHARE = 0.5  # of a lost block's bits, for which sharing out by weights makes room again
ROUNDING = 1e-6  # bits


@also_compiled
def efficiency(snrs: Any, attenuations: Any, highest: Any) -> Any:
    """Bits a resource element. An attenuation is 1/(gap × (1 + the interference over
    the noise))."""
    return np.minimum(np.log2(1 + snrs * attenuations), highest)


@small_routine
def block_room(link: Any, elements: float, mean_efficiency: float, margin_db: float) -> float:
    """The bits of a new block on so many resource elements."""
    rate = mean_efficiency
    if margin_db > 0:
        rate = math.log2(1 + (2**rate - 1) * 10 ** (-margin_db / 10))
    if link["n_mcs"]:
        entry = link["n_mcs"] - 1
        while entry > 0 and link["mcs"][entry] > rate + 1e-12:
            entry -= 1
        rate = link["mcs"][entry]
    return float(math.floor(elements * rate + ROUNDING / 2))
