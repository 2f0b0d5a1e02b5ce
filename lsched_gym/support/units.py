"""A model's figures in a radio's units: Mbit/s, milliseconds and dBm."""

import math
from dataclasses import dataclass
from typing import Any

from .. import migrations

NO_OVERHEAD = (
    "No overhead is counted in the Mbit/s: NR's rates are taken for the whole band and slot, so "
    "they are above a real carrier's. The scenario's physical.overhead is 0, as it is wherever "
    "release 0.4 or earlier stored none."
)
# The `avg_power` of every scenario that is made from physical values. It equals `avg_power_dbm`.
AVG_POWER = 10.0

PACKETS_A_SLOT = "packets a slot"
MBPS = "Mbit/s"


@dataclass(frozen=True)
class Units:
    """What a model's throughput, slots and power are in a radio's units."""

    packet_bytes: float  # the bytes that a throughput of 1 carries in a slot
    slot_seconds: float
    avg_power_dbm: float | None  # None if the model has no power budget
    omits_overhead: bool = False  # NR's rates are taken for the whole band and slot
    throughput_unit: str = PACKETS_A_SLOT  # the unit in which the model counts its throughput

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(migrations.units(state))

    @property
    def rate_unit(self) -> str:
        """The label of a rate in Mbit/s."""
        return f"{MBPS}, no overhead counted" if self.omits_overhead else MBPS

    def mbps(self, throughput: float) -> float:
        """A model's throughput in Mbit/s."""
        mbps_of_one = 8 * self.packet_bytes / (1e6 * self.slot_seconds)
        return throughput * mbps_of_one

    def ms(self, slots: float) -> float:
        """A number of slots in milliseconds."""
        return slots * self.slot_seconds * 1e3

    def dbm(self, power: float | None) -> float | None:
        """A model's power in dBm; None if it is zero, or if the model has no power budget."""
        if not power or self.avg_power_dbm is None:
            return None
        return self.avg_power_dbm + 10 * math.log10(power / AVG_POWER)

    def nj_per_bit(self, power: float | None, throughput: float) -> float | None:
        """The energy that is radiated for each bit that is delivered."""
        if power is None or self.avg_power_dbm is None or throughput <= 0:
            return None
        milliwatts: float = 10 ** (self.avg_power_dbm / 10) * power / AVG_POWER
        return milliwatts / self.mbps(throughput)


def throughput_unit(units: Units | None) -> str:
    """The unit of a model's throughput. A scenario without a radio's units counts packets."""
    return units.throughput_unit if units else PACKETS_A_SLOT


def rate_text(figure: str, units: Units | None, rate: float) -> str:
    """A throughput followed by its unit, and also in Mbit/s if that is known.

    `figure` is the throughput as it is to be printed, and `rate` is the same as a number.
    """
    unit = throughput_unit(units)
    if unit == MBPS:
        return f"{figure} {unit}"
    if units is None:
        return f"{figure} NRT {unit}"
    return f"{figure} NRT {unit} ({units.mbps(rate):.4g} {units.rate_unit})"
