"""Link adaptation: the spectral efficiency of a sub-band, and the size of a transport block.

Efficiencies and rates are in bits per resource element. Channel reports can be out of date, so each
user has a *margin*, a back-off in dB from its reported SINR. Outer-loop link adaptation raises the
margin after a NACK and lowers it after an ACK.
"""

import math
from typing import Any

import numpy as np

from ...numerics.compiler import numba_small_helper, python_and_numba
from .records import SILENT

NACK_STEP_DB = 0.25  # the increase of the margin after a NACK
HIGHEST_MARGIN_DB = 20.0
# The receiver keeps what it got of a lost block (HARQ soft combining). So when sub-bands are shared
# out, a retransmission is assumed to need only this fraction of the block's bits.
REPEAT_SHARE = 0.5
# A block is still decoded if the channel carried up to this many bits too few (a rounding error).
DECODING_TOLERANCE = 1e-6
_RATE_ROUNDING = 1e-12  # the floating-point tolerance for comparing a rate with an MCS entry


@numba_small_helper
def power_of(link: Any, level: int) -> float:
    """Return a power level's share of full power, from the `link` record; 0 for silence."""
    return 0.0 if level == SILENT else float(link["powers"][level])


@python_and_numba
def attenuation(power: Any, interference: Any, gap: Any) -> Any:
    """Return the factor that turns an SNR at full power into the SINR that sets a rate.

        attenuation = power / (gap × (1 + interference))

    `power` is a share of full power, and `interference` is relative to the noise. `gap` is the SNR
    gap between a practical code and Shannon capacity, as a linear factor.
    """
    return power / (gap * (1 + interference))


@python_and_numba
def efficiency(snrs: Any, attenuations: Any, max_efficiency: Any) -> Any:
    """Return the bits of one resource element (docs/4-reference/carrier.md, "A slot", step 3).

    efficiency = min(log2(1 + SNR × attenuation), max_efficiency)
    """
    return np.minimum(np.log2(1 + snrs * attenuations), max_efficiency)


@numba_small_helper
def block_bits_of(link: Any, elements: float, mean_efficiency: float, margin_db: float) -> float:
    """Return the size in bits of a new block on `elements` resource elements.

    The mean reported efficiency is converted to an SINR, reduced by the margin, and converted back
    (docs/4-reference/carrier.md, "A slot", step 4):

        rate = log2(1 + (2^mean_efficiency − 1) / margin)

    If the `link` record has a table of modulation and coding schemes (MCS), the block uses the
    highest entry that does not exceed this rate, or the lowest entry if all exceed it.
    """
    rate = mean_efficiency
    if margin_db > 0:
        sinr = 2**rate - 1
        back_off = 10 ** (-margin_db / 10)  # 1 / margin
        rate = math.log2(1 + sinr * back_off)
    has_mcs_table = link["n_mcs"] > 0
    if has_mcs_table:
        entry = link["n_mcs"] - 1  # the table holds rates in ascending order
        while entry > 0 and link["mcs"][entry] > rate + _RATE_ROUNDING:
            entry -= 1
        rate = link["mcs"][entry]
    # Round down to whole bits, with some slack so that 99.9999999 still gives 100. The block can
    # then exceed what the channel carries by `slack` bits, which decoding must tolerate.
    slack = DECODING_TOLERANCE / 2
    return float(math.floor(elements * rate + slack))
