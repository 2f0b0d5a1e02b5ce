"""The urban propagation of 3GPP TR 38.901: line of sight, buildings and a sector's antenna.

The report has two urban environments: macro cells (UMa), whose masts stand above the roofs, and
micro cells (UMi), whose masts stand in the street. A *site* is the place of one mast, which may
carry three *sectors*, each a cell with a directional antenna. Lengths are in metres, frequencies in
GHz, and losses and gains in dB. The numbers in the formulas are the report's empirical constants.
A *drop* is one random placement of the users; see docs/4-reference/carrier.md, "Drops".
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..numerics import Flags, Floats
from .link_budget import NEAREST_M, USER_HEIGHT_M, PathLoss, path_loss_of

INDOOR_SHADOWING_DB = 7.0  # the shadowing's standard deviation for a user in a building
SECTOR_BEARINGS_DEG = (30.0, 150.0, 270.0)  # a neighbouring site lies at 0°

_SIGHT_SHADOWING_DB = 4.0  # the shadowing's standard deviation in line of sight
_ALWAYS_IN_SIGHT_M = 18.0
_CLUTTER_HEIGHT_M = 1.0  # the effective height of the ground; antenna heights count from it
_LIGHT_METRES_PER_NS = 0.3  # the speed of light; divided by GHz, it gives a wavelength in metres
_FAR_DB_PER_DECADE = 40  # the line-of-sight loss per tenfold distance, beyond the breakpoint
_FEWEST_FLOORS = 4
_MOST_FLOORS = 8
_FLOOR_HEIGHT_M = 3.0
_DEEPEST_INDOORS_M = 25.0
_INDOOR_DB_PER_M = 0.5
_OBLIQUE_INCIDENCE_DB = 5  # the extra loss of a wall that is not hit at a right angle
# A building has either low-loss or high-loss walls. These are the standard deviations of the loss.
_LOW_LOSS_STD_DB = 4.4
_HIGH_LOSS_STD_DB = 6.5
_ELEMENT_GAIN_DBI = 8.0
BEAMWIDTH_DEG = 65.0  # the angle within which an element's gain is at most 3 dB below its peak
_MOST_ATTENUATION_DB = 30.0


def _umi_sight_chance(outdoor_m: Floats, heights_m: Floats) -> Floats:
    """The chance of a line of sight in UMi, which does not depend on the user's height."""
    return _street_sight_chance(outdoor_m, decay_m=36)


def _uma_sight_chance(outdoor_m: Floats, heights_m: Floats) -> Floats:
    """The chance of a line of sight in UMa, which is higher for a user above 13 m.

    At the outdoor distance x and a height h above 13 m, the chance in the street is multiplied by
    1 + ((h − 13)/10)^1.5 · 1.25·(x/100)³·e^(−x/150).
    """
    height_factor = ((heights_m - 13).clip(min=0) / 10) ** 1.5
    distance_factor = 1.25 * (outdoor_m / 100) ** 3 * np.exp(-outdoor_m / 150)
    street_chance = _street_sight_chance(outdoor_m, decay_m=63)
    return np.asarray(street_chance * (1 + height_factor * distance_factor))


def _street_sight_chance(outdoor_m: Floats, decay_m: float) -> Floats:
    """18/x + e^(−x/decay)·(1 − 18/x) at the outdoor distance x, and 1 within 18 m."""
    near_share = _ALWAYS_IN_SIGHT_M / outdoor_m.clip(min=_ALWAYS_IN_SIGHT_M)
    return np.asarray(near_share + np.exp(-outdoor_m / decay_m) * (1 - near_share))


class Sight(NamedTuple):
    """How likely a line of sight is, and the path loss along it."""

    chance: Callable[[Floats, Floats], Floats]  # chance(outdoor distances, users' heights)
    near: PathLoss  # the path loss up to the breakpoint distance, where it becomes steeper

    def decibels(self, ground_m: Floats, carrier_ghz: float, heights_m: Floats) -> Floats:
        """Return the path loss in line of sight, at these horizontal distances.

        The breakpoint lies at the distance 4 · mast height · user height · frequency / c, where c
        is the speed of light and both heights count from `_CLUTTER_HEIGHT_M`. Beyond that distance,
        the loss grows by 40 dB per decade, and a constant is subtracted so that the near and far
        formulas meet at the breakpoint.
        """
        mast_m = self.near.mast_m
        height_difference_m = mast_m - heights_m
        height_products = (mast_m - _CLUTTER_HEIGHT_M) * (heights_m - _CLUTTER_HEIGHT_M)
        breakpoint_m = 4 * height_products * carrier_ghz / _LIGHT_METRES_PER_NS

        near_losses = self.near.decibels(ground_m, carrier_ghz, heights_m)
        far = self.near._replace(per_distance=_FAR_DB_PER_DECADE)
        far_losses = far.decibels(ground_m, carrier_ghz, heights_m)
        extra_db_per_decade = _FAR_DB_PER_DECADE - self.near.per_distance
        # log10 of the straight-line distance from the mast's top to a user at the breakpoint.
        breakpoint_decades = np.log10(breakpoint_m**2 + height_difference_m**2) / 2
        far_losses -= extra_db_per_decade * breakpoint_decades
        return np.where(ground_m < breakpoint_m, near_losses, far_losses)


class Propagation(NamedTuple):
    """How a signal travels from a mast to a user, outdoors."""

    blocked: PathLoss  # the path loss without a line of sight
    sight: Sight | None = None  # None if there never is a line of sight
    nearest_m: float = NEAREST_M  # the least horizontal distance from a user to a mast


# The models that allow a line of sight. A `PathLoss` is, in dB,
# at_1_m + per_distance·log10(distance) + per_carrier·log10(carrier frequency).
_WITH_SIGHT = {
    "uma": Propagation(
        path_loss_of("uma-nlos"),
        Sight(
            _uma_sight_chance,
            PathLoss(at_1_m=28, per_distance=22, per_carrier=20, mast_m=25),
        ),
    ),
    "umi": Propagation(
        path_loss_of("umi-nlos"),
        Sight(
            _umi_sight_chance,
            PathLoss(at_1_m=32.4, per_distance=21, per_carrier=20, mast_m=10),
        ),
        nearest_m=10,
    ),
}


def propagation_of(path_loss: str | tuple[float, float]) -> Propagation:
    """Return the propagation for a value of the scenario's field `path_loss`."""
    if isinstance(path_loss, str) and path_loss in _WITH_SIGHT:
        return _WITH_SIGHT[path_loss]
    return Propagation(path_loss_of(path_loss))


class Buildings(NamedTuple):
    """Where some users stand in their buildings. Each field is (users, 1), to broadcast."""

    is_indoor: Flags
    heights_m: Floats  # above the street
    depths_m: Floats  # behind the wall; 0 outdoors
    losses_db: Floats  # of the wall and of the way indoors; 0 outdoors

    @classmethod
    def outdoors(cls, n_users: int) -> "Buildings":
        """Users who all stand in the street."""
        zeros = np.zeros((n_users, 1))
        is_indoor = np.zeros((n_users, 1), bool)
        return cls(is_indoor, heights_m=zeros + USER_HEIGHT_M, depths_m=zeros, losses_db=zeros)


def _wall_db(glass_share: float, glass_db: float, carrier_ghz: float) -> float:
    """The mean loss of a wall that is partly glass, and otherwise concrete."""
    concrete_db = 5 + 4 * carrier_ghz
    through_glass = glass_share * 10 ** (-glass_db / 10)
    through_concrete = (1 - glass_share) * 10 ** (-concrete_db / 10)
    return _OBLIQUE_INCIDENCE_DB - 10 * math.log10(through_glass + through_concrete)


def draw_buildings(
    rng: Generator, n_users: int, indoor_share: float, high_loss_share: float, carrier_ghz: float
) -> Buildings:
    """Draw which users are indoors, and each one's floor, depth and wall."""
    if not indoor_share:
        return Buildings.outdoors(n_users)
    shape = (n_users, 1)
    is_indoor = rng.random(shape) < indoor_share
    n_floors = rng.integers(_FEWEST_FLOORS, _MOST_FLOORS, shape, endpoint=True)
    floors = rng.integers(n_floors)  # each user's floor, from 0 (ground) to n_floors − 1
    # The report defines a user's depth as the smaller of two uniform draws.
    depths_m = rng.uniform(0, _DEEPEST_INDOORS_M, (2, *shape)).min(axis=0)

    has_high_loss = rng.random(shape) < high_loss_share
    plain_glass_db = 2 + 0.2 * carrier_ghz
    coated_glass_db = 23 + 0.3 * carrier_ghz  # glass that reflects infrared
    low_loss_db = _wall_db(glass_share=0.3, glass_db=plain_glass_db, carrier_ghz=carrier_ghz)
    high_loss_db = _wall_db(glass_share=0.7, glass_db=coated_glass_db, carrier_ghz=carrier_ghz)
    walls_db = rng.normal(
        loc=np.where(has_high_loss, high_loss_db, low_loss_db),
        scale=np.where(has_high_loss, _HIGH_LOSS_STD_DB, _LOW_LOSS_STD_DB),
    )
    return Buildings(
        is_indoor=is_indoor,
        heights_m=USER_HEIGHT_M + np.where(is_indoor, _FLOOR_HEIGHT_M * floors, 0),
        depths_m=np.where(is_indoor, depths_m, 0),
        losses_db=np.where(is_indoor, walls_db + _INDOOR_DB_PER_M * depths_m, 0),
    )


def draw_losses(
    rng: Generator,
    propagation: Propagation,
    ground_m: Floats,
    buildings: Buildings,
    carrier_ghz: float,
    shadowing_db: float | None,
) -> Floats:
    """Draw the loss from each site to each user: path loss, walls and shadowing.

    Args:
        rng: The drop's random generator.
        propagation: The environment's model.
        ground_m: (users, sites) horizontal distances.
        buildings: Where the users stand.
        carrier_ghz: The carrier frequency.
        shadowing_db: The shadowing's standard deviation on all links, or None for the model's own.
    """
    heights_m = buildings.heights_m
    losses = propagation.blocked.decibels(ground_m, carrier_ghz, heights_m)
    shadowing_stds = np.full(losses.shape, propagation.blocked.shadowing_db, np.float64)
    sight = propagation.sight
    if sight is not None:
        outdoor_m = (ground_m - buildings.depths_m).clip(min=0)
        is_in_sight = rng.random(losses.shape) < sight.chance(outdoor_m, heights_m)
        sight_losses = sight.decibels(ground_m, carrier_ghz, heights_m)
        # A blocked path never loses less than a free one.
        losses = np.where(is_in_sight, sight_losses, np.maximum(losses, sight_losses))
        shadowing_stds[is_in_sight] = _SIGHT_SHADOWING_DB

    shadowing_stds = np.where(buildings.is_indoor, INDOOR_SHADOWING_DB, shadowing_stds)
    if shadowing_db is not None:
        shadowing_stds[:] = shadowing_db
    shadowing = shadowing_stds * rng.standard_normal(losses.shape)
    return np.asarray(losses + buildings.losses_db + shadowing)


def _element_attenuation_db(angles_deg: Floats) -> Floats:
    """How far an element's gain is below its peak, at these angles from its axis in one plane."""
    return np.minimum(12 * (angles_deg / BEAMWIDTH_DEG) ** 2, _MOST_ATTENUATION_DB)


def antenna_gains_db(
    side_deg: Floats, down_deg: Floats, n_rows: int, downtilt_deg: float
) -> Floats:
    """Return the gain of a sector's antenna: a column of elements, half a wavelength apart.

        element = 8 dBi − min(A(down) + A(side), 30 dB),  where A = min(12·(angle/65°)², 30) dB
        column = |Σ_k exp(iπk·(sin down − sin tilt))|² / rows

    Args:
        side_deg: Each user's horizontal angle from the sector's bearing.
        down_deg: Each user's angle below the horizon, as seen from the mast.
        n_rows: The number of elements.
        downtilt_deg: The angle below the horizon at which the elements add up in phase.
    """
    side_deg = (side_deg + 180) % 360 - 180  # wrapped into [−180°, 180°)
    attenuations_db = _element_attenuation_db(down_deg) + _element_attenuation_db(side_deg)
    element_gains_db = _ELEMENT_GAIN_DBI - np.minimum(attenuations_db, _MOST_ATTENUATION_DB)

    phase_steps = np.pi * (np.sin(np.radians(down_deg)) - math.sin(math.radians(downtilt_deg)))
    amplitudes = np.exp(1j * phase_steps[..., None] * np.arange(n_rows)).sum(axis=-1)
    column_gains = np.abs(amplitudes) ** 2 / n_rows
    return np.asarray(element_gains_db + 10 * np.log10(column_gains))
