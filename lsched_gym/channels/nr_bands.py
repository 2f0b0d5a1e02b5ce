"""The standard bandwidths and slot lengths of 5G NR, and the overhead of each combination.

A *carrier* is one contiguous band. It is divided into physical resource blocks (PRBs), and a
*resource element* is one subcarrier during one OFDM symbol. The *overhead* is the share of the
carrier's bandwidth × time that carries no user data.
"""

import math
from typing import NamedTuple

SUBCARRIERS = 12  # subcarriers per resource block
SYMBOLS = 14  # OFDM symbols per slot
_MILLIMETRE_WAVES_GHZ = 24  # the millimetre-wave bands start at about this frequency


class _Numerology(NamedTuple):
    """One subcarrier spacing, which fixes the slot length, and the bandwidths defined for it."""

    slot_seconds: float
    control_share: float  # the share of downlink elements for pilots and control (TS 38.306)
    megahertz: tuple[int, ...]  # the standard bandwidths
    n_prbs: tuple[int, ...]  # PRBs for each bandwidth (table 5.3.2-1 of TS 38.101-1 or -2)


# Frequency range 1 (FR1) is below the millimetre-wave bands, and FR2 consists of those bands.
_FR1 = (
    _Numerology(
        slot_seconds=1e-3,
        control_share=0.14,
        megahertz=(5, 10, 15, 20, 25, 30, 40, 50),
        n_prbs=(25, 52, 79, 106, 133, 160, 216, 270),
    ),
    _Numerology(
        slot_seconds=0.5e-3,
        control_share=0.14,
        megahertz=(5, 10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90, 100),
        n_prbs=(11, 24, 38, 51, 65, 78, 106, 133, 162, 189, 217, 245, 273),
    ),
    _Numerology(
        slot_seconds=0.25e-3,
        control_share=0.14,
        megahertz=(10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90, 100),
        n_prbs=(11, 18, 24, 31, 38, 51, 65, 79, 93, 107, 121, 135),
    ),
)
_FR2 = (
    _Numerology(
        slot_seconds=0.25e-3,
        control_share=0.18,
        megahertz=(50, 100, 200),
        n_prbs=(66, 132, 264),
    ),
    _Numerology(
        slot_seconds=0.125e-3,
        control_share=0.18,
        megahertz=(50, 100, 200, 400),
        n_prbs=(32, 66, 132, 264),
    ),
)


def nr_overhead(bandwidth_hz: float, slot_seconds: float, carrier_ghz: float) -> float | None:
    """The share of a carrier that guard bands, cyclic prefixes, pilots and control take.

    Return None if NR defines no carrier with this bandwidth and slot length. Both frequency ranges
    are searched; `carrier_ghz` only decides which is preferred if both define such a carrier.
    """
    prefers_fr2 = carrier_ghz >= _MILLIMETRE_WAVES_GHZ
    numerologies = (_FR2 + _FR1) if prefers_fr2 else (_FR1 + _FR2)
    for numerology in numerologies:
        if not math.isclose(slot_seconds, numerology.slot_seconds):
            continue
        for megahertz, n_prbs in zip(numerology.megahertz, numerology.n_prbs, strict=True):
            if math.isclose(bandwidth_hz, 1e6 * megahertz):
                data_elements = n_prbs * SUBCARRIERS * SYMBOLS * (1 - numerology.control_share)
                # Without any overhead, there would be one resource element per hertz per second.
                # Guard bands and cyclic prefixes are why a real slot holds fewer elements.
                ideal_elements = bandwidth_hz * slot_seconds
                return 1 - data_elements / ideal_elements
    return None
