"""The carriers that NR has, and how much of each carries no data."""

import math
from typing import NamedTuple

SUBCARRIERS = 12  # of a resource block
SYMBOLS = 14  # of a slot
_MILLIMETRE_WAVES_GHZ = 24


class _Numerology(NamedTuple):
    slot_seconds: float
    control_share: float  # of the downlink's resource elements, by TS 38.306
    megahertz: tuple[int, ...]
    n_prbs: tuple[int, ...]  # at each of those, by table 5.3.2-1 of TS 38.101-1 or -2


_FR1 = (
    _Numerology(
        1e-3,
        0.14,
        (5, 10, 15, 20, 25, 30, 40, 50),
        (25, 52, 79, 106, 133, 160, 216, 270),
    ),
    _Numerology(
        0.5e-3,
        0.14,
        (5, 10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90, 100),
        (11, 24, 38, 51, 65, 78, 106, 133, 162, 189, 217, 245, 273),
    ),
    _Numerology(
        0.25e-3,
        0.14,
        (10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90, 100),
        (11, 18, 24, 31, 38, 51, 65, 79, 93, 107, 121, 135),
    ),
)
_FR2 = (
    _Numerology(0.25e-3, 0.18, (50, 100, 200), (66, 132, 264)),
    _Numerology(0.125e-3, 0.18, (50, 100, 200, 400), (32, 66, 132, 264)),
)


def nr_overhead(bandwidth_hz: float, slot_seconds: float, carrier_ghz: float) -> float | None:
    """The share that guard bands, cyclic prefixes, pilots and control take.

    It is None if NR has no such carrier. The frequency chooses only between two that are alike.
    """
    numerologies = _FR2 + _FR1 if carrier_ghz >= _MILLIMETRE_WAVES_GHZ else _FR1 + _FR2
    for numerology in numerologies:
        if not math.isclose(slot_seconds, numerology.slot_seconds):
            continue
        for megahertz, n_prbs in zip(numerology.megahertz, numerology.n_prbs, strict=True):
            if math.isclose(bandwidth_hz, 1e6 * megahertz):
                elements = n_prbs * SUBCARRIERS * SYMBOLS * (1 - numerology.control_share)
                return 1 - elements / (bandwidth_hz * slot_seconds)
    return None
