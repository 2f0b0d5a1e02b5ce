"""Link adaptation: a sub-band's efficiency, and the bits that a block can hold."""

import math
from typing import Any

import numpy as np

from ...numerics.compiler import also_compiled, small_routine

NACK_STEP_DB = 0.25  # by which a NACK raises the outer loop's margin
HIGHEST_MARGIN_DB = 20.0
REPEAT_SHARE = 0.5  # of a lost block's bits: the room that its repeat gets under weights
ROUNDING = 1e-6  # bits
_RATE_ROUNDING = 1e-12  # bits a resource element


@also_compiled
def efficiency(snrs: Any, attenuations: Any, highest: Any) -> Any:
    """The bits that a resource element carries (docs/ofdma.md, "A slot", step 3).

    efficiency = min(log2(1 + SNR × attenuation), highest)
    attenuation = 1 / (gap × (1 + the interference over the noise))
    """
    return np.minimum(np.log2(1 + snrs * attenuations), highest)


@small_routine
def block_room(link: Any, elements: float, mean_efficiency: float, margin_db: float) -> float:
    """The bits of a new block on so many resource elements (docs/ofdma.md, "A slot", step 4).

    The mean reported efficiency is turned into an SINR, which the outer loop's margin lowers:

        rate = log2(1 + (2^mean_efficiency − 1) / margin)

    With an MCS table, the block gets the highest entry up to that rate, or else the lowest.
    """
    rate = mean_efficiency
    if margin_db > 0:
        rate = math.log2(1 + (2**rate - 1) * 10 ** (-margin_db / 10))
    if link["n_mcs"]:
        entry = link["n_mcs"] - 1
        while entry > 0 and link["mcs"][entry] > rate + _RATE_ROUNDING:
            entry -= 1
        rate = link["mcs"][entry]
    return float(math.floor(elements * rate + ROUNDING / 2))
