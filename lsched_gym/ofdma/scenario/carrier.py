"""The time and frequency grid of a 5G carrier, the radio band that the scheduler shares out.

Time is divided into slots, and the band into equal sub-bands.
"""

from typing import NamedTuple

from ...channels.nr_bands import SYMBOLS

# The fraction of a slot that carries downlink data, for each letter of a TDD pattern: D is a
# downlink slot, U an uplink slot, and S a special slot in which 10 of the 14 symbols are downlink.
DOWNLINK_SHARES = {"D": 1.0, "S": 10 / SYMBOLS, "U": 0.0}
HIGHEST_RATE = 7.4063  # bits per resource element of the top entry in 5G NR's 256QAM table


class Carrier(NamedTuple):
    """The properties of the carrier that a channel model needs in order to draw fading."""

    n_subbands: int
    subband_hz: float  # the width of a sub-band, which is also the spacing of their centres
    slot_seconds: float
    carrier_ghz: float  # the centre frequency
