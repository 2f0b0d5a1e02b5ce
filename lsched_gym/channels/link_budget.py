"""From a radio's powers, distances and speeds to SNRs and Doppler shifts."""

import math
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from ..numerics import Floats
from ..support.validation import Number, Plain

NEAREST_M = 35.0  # of a dropped user to the mast
_NOISE_DBM_PER_HZ = -174.0
_USER_HEIGHT_M = 1.5
_LIGHT_KM_PER_H = 299_792_458 * 3.6

# The types of a scenario's physical fields. An error quotes a type's description.
POSITIVE = "a positive number"
DECIBELS = "a number from -150 to 150"
SPEED = "a positive number (for a user who stands, give 0.5 or so, as things move around it)"
Positive = Annotated[Number, Field(gt=0, description=POSITIVE)]
Decibels = Annotated[Number, Field(ge=-150, le=150, description=DECIBELS)]
# The seed from which the users' places are drawn.
Drop = Annotated[int, Field(strict=True, ge=0, description="a whole number from 0"), Plain]
PathLossName = Annotated[
    Literal["uma-nlos", "umi-nlos"] | tuple[Decibels, Positive],
    Plain,
    Field(description='"uma-nlos", "umi-nlos", or the pair (dB at 1 m, exponent)'),
]
Shadowing = Annotated[
    Annotated[Number, Field(ge=0, le=30)] | None, Field(description="a number from 0 to 30")
]


class PathLoss(NamedTuple):
    """A law of path loss: at_1_m + per_distance·log10(metres) + per_carrier·log10(GHz), in dB."""

    at_1_m: float
    per_distance: float
    per_carrier: float = 0.0
    mast_m: float = _USER_HEIGHT_M  # the mast's height
    shadowing_db: float = 0.0  # the standard deviation of the shadowing that goes with the law

    def decibels(self, ground_m: Floats, carrier_ghz: float) -> Floats:
        """The loss at these distances along the ground."""
        distances_m = np.hypot(ground_m, self.mast_m - _USER_HEIGHT_M)
        loss_at_1_ghz: Floats = self.at_1_m + self.per_distance * np.log10(distances_m)
        return loss_at_1_ghz + self.per_carrier * math.log10(carrier_ghz)


# The urban macro and micro cells of TR 38.901, without a line of sight.
_PATH_LOSSES = {
    "uma-nlos": PathLoss(
        at_1_m=13.54, per_distance=39.08, per_carrier=20, mast_m=25, shadowing_db=6
    ),
    "umi-nlos": PathLoss(
        at_1_m=22.4, per_distance=35.3, per_carrier=21.3, mast_m=10, shadowing_db=7.82
    ),
}


def path_loss_of(name: PathLossName) -> PathLoss:
    """The law of that name, or the one for a pair of the loss at 1 m and the exponent."""
    if isinstance(name, str):
        return _PATH_LOSSES[name]
    at_1_m, exponent = name
    return PathLoss(at_1_m, per_distance=10 * exponent)


def received_snrs_db(
    radiated_dbm: float, losses_db: Floats, bandwidth_hz: float, noise_figure_db: float
) -> Floats:
    """The mean SNR behind each of these losses, against the thermal noise of the bandwidth."""
    noise_dbm = _NOISE_DBM_PER_HZ + 10 * math.log10(bandwidth_hz) + noise_figure_db
    snrs_db = radiated_dbm - losses_db - noise_dbm
    # Rounded, because the last bits of a logarithm differ between machines.
    return snrs_db.round(8)


def dopplers_of(speed_kmh: Any, carrier_ghz: float, slot_seconds: float) -> Any:
    """The largest Doppler shift times the slot's duration, for one speed or for each of several."""
    hz_per_kmh = 1e9 * carrier_ghz / _LIGHT_KM_PER_H
    shifts_hz = np.multiply(speed_kmh, hz_per_kmh)
    return shifts_hz * slot_seconds
