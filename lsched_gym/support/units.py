"""Converting the simulation's normalised quantities to physical units: Mbit/s, ms and dBm.

"Model" here means the simulated system. A model counts time in slots, power in normalised units,
and throughput either in packets per slot or directly in Mbit/s. The throughput is that of the
non-real-time (NRT) users. *Overhead* is the share of radio resources that 5G NR spends on guard
bands, pilots and control instead of data.
"""

import math
from dataclasses import dataclass
from typing import Any

from .. import migrations

# The note that accompanies results whose `Units.omits_overhead` is true.
NO_OVERHEAD = (
    "No overhead is counted in the Mbit/s: NR's rates are taken for the whole band and slot, so "
    "they are above a real carrier's. The scenario's physical.overhead is 0. That is also its "
    "value in a run of release 0.4 or earlier that did not set it."
)
# A scenario that is given in physical units (such as dBm) always has this normalised average power
# budget. So a normalised power of `AVG_POWER` equals the scenario's `avg_power_dbm`.
AVG_POWER = 10.0

PACKETS_A_SLOT = "packets a slot"
MBPS = "Mbit/s"


@dataclass(frozen=True)
class Units:
    """The factors that convert a model's throughput, time and power to physical units."""

    # The bytes that a throughput of 1 delivers in one slot. If throughput counts packets, this is
    # the size of a packet. If it counts Mbit/s, this is 10^6 × slot_seconds / 8.
    packet_bytes: float
    slot_seconds: float
    avg_power_dbm: float | None  # the average power budget; None if the model has none
    omits_overhead: bool = False  # whether rates assume that the whole band and slot carry data
    throughput_unit: str = PACKETS_A_SLOT  # the unit in which the model counts its throughput

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle from an older version may have different fields.
        vars(self).update(migrations.units(state))

    @property
    def rate_unit(self) -> str:
        """The label of a rate in Mbit/s."""
        return f"{MBPS}, no overhead counted" if self.omits_overhead else MBPS

    def mbps(self, throughput: float) -> float:
        """A model's throughput in Mbit/s."""
        mbps_per_unit = 8 * self.packet_bytes / (1e6 * self.slot_seconds)
        return throughput * mbps_per_unit

    def ms(self, slots: float) -> float:
        """A number of slots in milliseconds."""
        return slots * self.slot_seconds * 1e3

    def dbm(self, power: float | None) -> float | None:
        """A model's power in dBm; None if it is zero, or if the model has no power budget."""
        if not power or self.avg_power_dbm is None:
            return None
        return self.avg_power_dbm + 10 * math.log10(power / AVG_POWER)

    def nj_per_bit(self, power: float | None, throughput: float) -> float | None:
        """The radiated energy per delivered bit, in nanojoules; None if it is undefined."""
        if power is None or self.avg_power_dbm is None or throughput <= 0:
            return None
        milliwatts: float = 10 ** (self.avg_power_dbm / 10) * power / AVG_POWER
        return milliwatts / self.mbps(throughput)  # 1 mW / (1 Mbit/s) = 1 nJ/bit


def throughput_unit(units: Units | None) -> str:
    """Return the unit of a model's throughput; packets per slot if it has no physical units."""
    return units.throughput_unit if units else PACKETS_A_SLOT


def rate_text(figure: str, units: Units | None, rate: float) -> str:
    """Append the unit to a formatted throughput, and its value in Mbit/s if that is known.

    Args:
        figure: The formatted throughput, such as "1.25 ± 0.02".
        units: The model's physical units, or None if it has none.
        rate: The same throughput as a number, such as 1.25, for the conversion to Mbit/s.
    """
    unit = throughput_unit(units)
    if unit == MBPS:
        return f"{figure} {unit}"
    if units is None:
        return f"{figure} NRT {unit}"
    return f"{figure} NRT {unit} ({units.mbps(rate):.4g} {units.rate_unit})"
