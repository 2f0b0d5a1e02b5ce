"""Decibels, and a model's figures in a radio's units."""

import math
from dataclasses import dataclass
from decimal import Context, Decimal
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import migrations
from ..numerics import Floats

_LIMIT = 3300  # dB; beyond it a float is zero or infinite
_DIGITS = Context(prec=40)
_LOG_OF_ONE_DECIBEL = float(_DIGITS.divide(_DIGITS.ln(10), 10))
_SERIES = [1 / math.factorial(order) for order in range(10, 0, -1)]  # of expm1, up to half a dB
_BLOCK = 2**14  # values that stay in the processor's cache


@cache
def _whole_decibels() -> Floats:
    """Correctly rounded, from -_LIMIT to _LIMIT."""
    decade = [_DIGITS.power(10, Decimal(f"0.{step}")) for step in range(10)]
    levels = range(-_LIMIT, _LIMIT + 1)
    return np.array([float(f"{decade[level % 10]}e{level // 10}") for level in levels])


def _convert(decibels: Floats) -> Floats:
    decibels = decibels.clip(-_LIMIT, _LIMIT)
    whole = np.rint(np.nan_to_num(decibels))
    exponent = (decibels - whole) * _LOG_OF_ONE_DECIBEL
    excess = np.zeros_like(exponent)
    for coefficient in _SERIES:
        excess += coefficient
        excess *= exponent
    with np.errstate(over="ignore", under="ignore"):
        linear: Floats = _whole_decibels()[whole.astype(np.int64) + _LIMIT] * (1 + excess)
    return linear


def from_decibels(decibels: ArrayLike) -> Floats:
    """`10 ** (decibels / 10)`, in the shape given, with the same bits on every machine.

    The last bit of `10 ** x` depends on the processor and the maths library, and a sweep folder
    knows its scenario by exact values. Sums and products are rounded alike everywhere, so only
    they are used. NaN stays NaN.
    """
    linear = np.array(decibels, dtype=np.float64, order="C")
    flat = linear.reshape(-1)
    for start in range(0, flat.size, _BLOCK):
        flat[start : start + _BLOCK] = _convert(flat[start : start + _BLOCK])
    return linear


NO_OVERHEAD = (
    "No overhead is counted in the Mbit/s: NR's rates are taken for the whole band and slot, so "
    "they are above a real carrier's. The scenario's physical.overhead is 0, as it is wherever "
    "release 0.4 or earlier stored none."
)
AVG_POWER = 10.0  # what a scenario that is made from physical values calls its mean power


PACKETS_A_SLOT = "packets a slot"
MBPS = "Mbit/s"


@dataclass(frozen=True)
class Units:
    """What a model's throughput, slots and power are in a radio's units."""

    packet_bytes: float  # that a throughput of 1 carries in a slot
    slot_seconds: float
    avg_power_dbm: float | None  # None if the model has no power budget
    omits_overhead: bool = False  # NR's rates are taken for the whole band and slot
    throughput_unit: str = PACKETS_A_SLOT  # in which the model counts

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(migrations.units(state))

    @property
    def rate_unit(self) -> str:
        """The label of a rate in Mbit/s."""
        return f"{MBPS}, no overhead counted" if self.omits_overhead else MBPS

    def mbps(self, throughput: float) -> float:
        mbps_of_one = 8 * self.packet_bytes / (1e6 * self.slot_seconds)
        return throughput * mbps_of_one

    def ms(self, slots: float) -> float:
        return slots * self.slot_seconds * 1e3

    def dbm(self, power: float | None) -> float | None:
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
    """That of a model's throughput. A scenario without a radio's units counts packets."""
    return units.throughput_unit if units else PACKETS_A_SLOT


def rate_text(figure: str, units: Units | None, rate: float) -> str:
    """A throughput as it is printed, followed by its unit. `rate` is the same as a number."""
    unit = throughput_unit(units)
    if unit == MBPS:
        return f"{figure} {unit}"
    if units is None:
        return f"{figure} NRT {unit}"
    return f"{figure} NRT {unit} ({units.mbps(rate):.4g} {units.rate_unit})"
