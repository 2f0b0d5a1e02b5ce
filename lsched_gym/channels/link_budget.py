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

POSITIVE, DECIBELS = "a positive number", "a number from -150 to 150"
SPEED = "a positive number (for a user who stands, give 0.5 or so, as things move around it)"
Positive = Annotated[Number, Field(gt=0, description=POSITIVE)]
Decibels = Annotated[Number, Field(ge=-150, le=150, description=DECIBELS)]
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
    """loss = at_1_m + per_distance·log(distance) + per_carrier·log(GHz), in dB."""

    at_1_m: float
    per_distance: float
    per_carrier: float = 0.0
    mast_m: float = _USER_HEIGHT_M
    shadowing_db: float = 0.0

    def decibels(self, ground_m: Floats, carrier_ghz: float) -> Floats:
        """The loss at these distances along the ground."""
        distances = np.hypot(ground_m, self.mast_m - _USER_HEIGHT_M)
        loss: Floats = self.at_1_m + self.per_distance * np.log10(distances)
        return loss + self.per_carrier * math.log10(carrier_ghz)


# From TR 38.901, without a line of sight.
_PATH_LOSSES = {
    "uma-nlos": PathLoss(13.54, 39.08, 20, 25, 6),
    "umi-nlos": PathLoss(22.4, 35.3, 21.3, 10, 7.82),
}


def path_loss_of(name: PathLossName) -> PathLoss:
    return _PATH_LOSSES[name] if isinstance(name, str) else PathLoss(name[0], 10 * name[1])


def received_snrs_db(
    radiated_dbm: float, losses_db: Floats, bandwidth_hz: float, noise_figure_db: float
) -> Floats:
    noise = _NOISE_DBM_PER_HZ + 10 * math.log10(bandwidth_hz) + noise_figure_db
    # Rounded, because the last bits of a logarithm differ between machines.
    return (radiated_dbm - losses_db - noise).round(8)


def dopplers_of(speed_kmh: Any, carrier_ghz: float, slot_seconds: float) -> Any:
    """The largest Doppler shift times the slot's duration."""
    return np.multiply(speed_kmh, 1e9 * carrier_ghz / _LIGHT_KM_PER_H) * slot_seconds
