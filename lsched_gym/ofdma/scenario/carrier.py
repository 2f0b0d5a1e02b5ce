"""A 5G carrier's grid of slots and sub-bands."""

from typing import NamedTuple

from ...channels.nr_bands import SYMBOLS

DOWNLINK_SHARES = {"D": 1.0, "S": 10 / SYMBOLS, "U": 0.0}  # of a slot, by its letter in `tdd`
HIGHEST_RATE = 7.4063  # bits a resource element, at the top of NR's 256QAM table


class Carrier(NamedTuple):
    """What a channel may need to know of the carrier."""

    n_subbands: int
    subband_hz: float  # the width of a sub-band, and the distance between two
    slot_seconds: float
    carrier_ghz: float
