"""From the model's figures to a radio's units."""

import math
from dataclasses import dataclass

AVG_POWER = 10.0  # what a scenario that is made from physical values calls its mean power


@dataclass(frozen=True)
class Units:
    packet_bytes: float
    slot_seconds: float
    avg_power_dbm: float

    def mbps(self, packets_a_slot: float) -> float:
        return packets_a_slot * 8 * self.packet_bytes / self.slot_seconds / 1e6

    def ms(self, slots: float) -> float:
        return slots * self.slot_seconds * 1e3

    def dbm(self, power: float) -> float | None:
        return self.avg_power_dbm + 10 * math.log10(power / AVG_POWER) if power > 0 else None

    def nj_per_bit(self, power: float, packets_a_slot: float) -> float | None:
        """The energy that is radiated for each bit that is delivered."""
        milliwatts = 10 ** (self.avg_power_dbm / 10) * power / AVG_POWER
        return milliwatts / self.mbps(packets_a_slot) if packets_a_slot > 0 else None


def in_mbps(units: Units | None, packets_a_slot: float) -> str:
    """What follows a rate in packets a slot, if there are units."""
    return f" ({units.mbps(packets_a_slot):.4g} Mbit/s)" if units else ""
