"""Masts on a hexagonal grid, and users dropped among them."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...channels.link_budget import NEAREST_M, PathLoss, received_snrs_db
from ...errors import InputError
from ...numerics import Floats

DROP_CELLS = (1, 3, 7)
_TIERS = 2  # of masts around the scenario's own, which may interfere
_RIVAL_TIERS = 4  # of masts that may be a user's strongest
_CANDIDATES = 256  # users that are drawn at a time
_MOST_DRAWS = 2000
_SEED = 0xD80B  # keeps a drop's draws apart from others with the same seed


class Site(NamedTuple):
    """All that a drop depends on."""

    n_cells: int
    users_in_a_cell: int
    distance_m: float  # between masts
    seed: int
    path_loss: PathLoss
    radiated_dbm: float
    carrier_ghz: float
    bandwidth_hz: float
    noise_figure_db: float


class Placement(NamedTuple):
    """Where a drop's masts and users stand, and what each user receives."""

    masts: Floats  # (masts, 2) metres; the scenario's own come first
    users: Floats  # (users, 2) cell by cell
    snrs_db: Floats  # (users, masts)


def _masts(n_cells: int, n_tiers: int) -> Floats:
    """The cells' masts and so many tiers around them, nearest first, in distances between masts.

    The first three touch, and seven make a ring.
    """
    # Positions are complex numbers here, and the steps lead to the six neighbours of a mast.
    steps = np.exp(1j * np.pi / 3 * np.arange(6))
    cell_masts = np.append(0, steps)[:n_cells]
    line = np.arange(-2 * n_tiers, 2 * n_tiers + 1)
    grid = (line[:, None] + steps[1] * line).ravel()
    distances = np.abs(grid[:, None] - cell_masts).min(axis=1).round(6)
    around = np.flatnonzero((distances > 0) & (distances <= n_tiers))
    nearest_first = around[distances[around].argsort(kind="stable")]
    masts = np.append(cell_masts, grid[nearest_first])
    return np.column_stack([masts.real, masts.imag])


def _draw_users(
    site: Site, masts: Floats, n_near_masts: int, rng: Generator
) -> tuple[Floats, Floats]:
    """Draw users uniformly on the hexagons of the first `n_near_masts` masts.

    Each falls in a square around a random mast, and is kept if that lies in the mast's hexagon.
    Returns their positions (users, 2), and their SNRs in dB (users, masts).
    """
    reach = site.distance_m / math.sqrt(3)  # from a mast to its hexagon's corners
    homes = rng.integers(n_near_masts, size=_CANDIDATES)
    spots = masts[homes] + rng.uniform(-reach, reach, (_CANDIDATES, 2))
    distances = np.linalg.norm(spots[:, None] - masts, axis=2)
    losses = site.path_loss.decibels(distances, site.carrier_ghz)
    losses += site.path_loss.shadowing_db * rng.standard_normal(losses.shape)
    snrs_db = received_snrs_db(site.radiated_dbm, losses, site.bandwidth_hz, site.noise_figure_db)
    is_in_hexagon = distances.argmin(axis=1) == homes
    is_far_enough = distances.min(axis=1) >= NEAREST_M
    is_kept = is_in_hexagon & is_far_enough
    return spots[is_kept], snrs_db[is_kept]


@lru_cache(maxsize=64)
def placement_of(site: Site) -> Placement:
    """Users fall uniformly on a wide network, and the cells keep those whom they serve best.

    So a cell loses the users in its hexagon whom shadowing gives to another mast, and wins
    those from beyond it. Without the second kind, its users' SNRs would be too good.
    """
    rng = np.random.default_rng([site.seed, _SEED])
    masts = site.distance_m * _masts(site.n_cells, _RIVAL_TIERS)
    n_near_masts = len(_masts(site.n_cells, _TIERS))
    spots_by_cell: list[list[Floats]] = [[] for _ in range(site.n_cells)]
    snrs_by_cell: list[list[Floats]] = [[] for _ in range(site.n_cells)]
    for _ in range(_MOST_DRAWS):
        spots, snrs_db = _draw_users(site, masts, n_near_masts, rng)
        strongest = snrs_db.argmax(axis=1)
        for user in np.flatnonzero(strongest < site.n_cells):
            cell = strongest[user]
            if len(spots_by_cell[cell]) < site.users_in_a_cell:
                spots_by_cell[cell].append(spots[user])
                snrs_by_cell[cell].append(snrs_db[user, :n_near_masts])
        if all(len(cell_spots) == site.users_in_a_cell for cell_spots in spots_by_cell):
            return Placement(
                masts[:n_near_masts], np.concatenate(spots_by_cell), np.concatenate(snrs_by_cell)
            )
    raise InputError(
        f"site_distance_m leaves no room for users, who stand {NEAREST_M:g} m from a mast"
    )
