"""The link budget: computing mean SNRs and Doppler shifts from powers, distances and speeds.

The module also defines the validated types of the scenario fields that hold these physical values.
A *drop* is one random placement of the users around the base station (the *mast*). *Shadowing* is a
random offset in dB to a user's path loss, which is fixed for the drop.
"""

import math
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from ..numerics import Floats
from ..support.validation import Number, Plain

NEAREST_M = 35.0  # the minimum distance from the base station to a randomly placed user
_NOISE_DBM_PER_HZ = -174.0  # the thermal noise density at room temperature
USER_HEIGHT_M = 1.5  # the height of a user's antenna above the floor on which the user stands
_SPEED_OF_LIGHT_KMH = 299_792_458 * 3.6  # 1 m/s is 3.6 km/h

# Descriptions of valid values. Each completes the error message "<field> must be ...".
POSITIVE = "a positive number"
DECIBELS = "a number from -150 to 150"
# Speeds are in km/h.
SPEED_DESCRIPTION = (
    "a positive number (for a stationary user give 0.5, since its surroundings move)"
)

# Field types. `Plain` lets a field also accept NumPy values, and lists in place of tuples.
Positive = Annotated[Number, Field(gt=0, description=POSITIVE)]
Decibels = Annotated[Number, Field(ge=-150, le=150, description=DECIBELS)]
# The random seed that determines the users' positions.
Drop = Annotated[int, Field(strict=True, ge=0, description="a whole number from 0"), Plain]
# The name of a built-in path-loss model, or a pair that defines a custom one.
PathLossName = Annotated[
    Literal["uma-nlos", "umi-nlos"] | tuple[Decibels, Positive],
    Plain,
    Field(description='"uma-nlos", "umi-nlos", or the pair (dB at 1 m, exponent)'),
]
_ShadowingDb = Annotated[Number, Field(ge=0, le=30)]  # the shadowing's standard deviation
Shadowing = Annotated[_ShadowingDb | None, Field(description="a number from 0 to 30")]


class PathLoss(NamedTuple):
    """A path-loss model, in dB: at_1_m + per_distance·log10(metres) + per_carrier·log10(GHz)."""

    at_1_m: float  # the loss in dB at a distance of 1 m and a frequency of 1 GHz
    per_distance: float  # dB per decade of distance
    per_carrier: float = 0.0  # dB per decade of carrier frequency
    mast_m: float = USER_HEIGHT_M  # base station height; by default, level with the users
    shadowing_db: float = 0.0  # the standard deviation of the shadowing in this model
    per_height: float = 0.0  # the loss falls by this many dB per metre above street level

    def decibels(
        self, ground_m: Floats, carrier_ghz: float, heights_m: Floats | float = USER_HEIGHT_M
    ) -> Floats:
        """Return each user's path loss in dB, given its ground distance and antenna height."""
        distances_m = np.hypot(ground_m, self.mast_m - heights_m)
        loss_at_1_ghz: Floats = self.at_1_m + self.per_distance * np.log10(distances_m)
        loss_at_street_level = loss_at_1_ghz + self.per_carrier * math.log10(carrier_ghz)
        floor_heights_m = heights_m - USER_HEIGHT_M  # 0 for a user who stands in the street
        return loss_at_street_level - self.per_height * floor_heights_m


# The urban macro (UMa) and urban micro (UMi) non-line-of-sight models of 3GPP TR 38.901.
_PATH_LOSSES = {
    "uma-nlos": PathLoss(
        at_1_m=13.54, per_distance=39.08, per_carrier=20, mast_m=25, shadowing_db=6, per_height=0.6
    ),
    "umi-nlos": PathLoss(
        at_1_m=22.4,
        per_distance=35.3,
        per_carrier=21.3,
        mast_m=10,
        shadowing_db=7.82,
        per_height=0.3,
    ),
}


def path_loss_of(name_or_pair: str | tuple[float, float]) -> PathLoss:
    """Return the path-loss model for a built-in name, or for a pair (dB at 1 m, exponent)."""
    if isinstance(name_or_pair, str):
        return _PATH_LOSSES[name_or_pair]
    at_1_m, exponent = name_or_pair
    return PathLoss(at_1_m, per_distance=10 * exponent)


def received_snrs_db(
    radiated_dbm: float, losses_db: Floats, bandwidth_hz: float, noise_figure_db: float
) -> Floats:
    """Return the mean SNR in dB for each path loss, with thermal noise over the bandwidth."""
    noise_dbm = _NOISE_DBM_PER_HZ + 10 * math.log10(bandwidth_hz) + noise_figure_db
    snrs_db = radiated_dbm - losses_db - noise_dbm
    # Rounded, because the last bits of a logarithm differ between machines.
    return snrs_db.round(8)


def dopplers_of(speed_kmh: Any, carrier_ghz: float, slot_seconds: float) -> Any:
    """Return the maximum Doppler shift in cycles per slot, for one speed or an array of speeds."""
    hz_per_kmh = 1e9 * carrier_ghz / _SPEED_OF_LIGHT_KMH
    shifts_hz = np.multiply(speed_kmh, hz_per_kmh)
    return shifts_hz * slot_seconds
