"""The carriers that NR has, and how much of each carries no data."""

import math
from typing import NamedTuple

SUBCARRIERS = 12  # of a resource block
SYMBOLS = 14  # of a slot
_MILLIMETRE_WAVES_GHZ = 24


class _Numerology(NamedTuple):
    """The carriers that have one spacing of subcarriers, and so one length of slot."""

    slot_seconds: float
    control_share: float  # of the downlink's resource elements, by TS 38.306
    megahertz: tuple[int, ...]  # the bandwidths
    n_prbs: tuple[int, ...]  # the resource blocks of each, by table 5.3.2-1 of TS 38.101-1 or -2


# Frequency range 1 lies below the millimetre waves, and range 2 among them.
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

    It is None if NR has no carrier with this bandwidth and slot. The frequency matters only if both
    frequency ranges have one.
    """
    numerologies = _FR2 + _FR1 if carrier_ghz >= _MILLIMETRE_WAVES_GHZ else _FR1 + _FR2
    for numerology in numerologies:
        if not math.isclose(slot_seconds, numerology.slot_seconds):
            continue
        for megahertz, n_prbs in zip(numerology.megahertz, numerology.n_prbs, strict=True):
            if math.isclose(bandwidth_hz, 1e6 * megahertz):
                data_elements = n_prbs * SUBCARRIERS * SYMBOLS * (1 - numerology.control_share)
                ideal_elements = bandwidth_hz * slot_seconds
                return 1 - data_elements / ideal_elements
    return None
