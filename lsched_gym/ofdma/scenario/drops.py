"""Random placement of users (a *drop*) among base stations (*masts*) on a hexagonal grid.

The scenario's 1, 3 or 7 cells lie at the centre of the grid, surrounded by *tiers*, or rings, of
further masts. `placement_of` draws the users' positions and shadowing, and returns each user's mean
SNR from each mast.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...channels.link_budget import NEAREST_M, PathLoss, received_snrs_db
from ...errors import InputError
from ...numerics import Floats

DROP_CELLS = (1, 3, 7)  # the numbers of cells that a drop supports
_TIERS = 2  # the tiers around the scenario's cells that interfere, and in which users are drawn
_RIVAL_TIERS = 4  # the tiers that are searched for a user's strongest mast
_CANDIDATES = 256  # the number of candidate users in one draw
_MOST_DRAWS = 2000  # the number of draws after which filling the cells is given up
_SEED = 0xD80B  # an arbitrary tag that separates this random stream from others with the same seed


class Site(NamedTuple):
    """The parameters of a drop. It is hashable, so that drops can be cached."""

    n_cells: int
    users_per_cell: int
    distance_m: float  # between masts
    seed: int
    path_loss: PathLoss
    radiated_dbm: float  # transmit power plus antenna gain
    carrier_ghz: float
    bandwidth_hz: float
    noise_figure_db: float


class Placement(NamedTuple):
    """Where a drop's masts and users stand, and what each user receives."""

    masts: Floats  # (masts, 2) metres; the scenario's own come first
    users: Floats  # (users, 2) cell by cell
    snrs_db: Floats  # (users, masts)


def _masts(n_cells: int, n_tiers: int) -> Floats:
    """Return the (x, y) positions of the cells' masts, followed by `n_tiers` tiers around them.

    The unit is the distance between neighbouring masts, and nearer masts come first. Three cells
    form a triangle; seven form a central cell with a ring of six.
    """
    # Positions are complex numbers here. These are the six neighbours of the mast at 0.
    neighbours = np.exp(1j * np.pi / 3 * np.arange(6))
    cell_masts = np.append(0, neighbours)[:n_cells]
    # Lattice points are a + b·neighbours[1] for integers a and b. This range covers all tiers.
    coefficients = np.arange(-2 * n_tiers, 2 * n_tiers + 1)
    grid = (coefficients[:, None] + neighbours[1] * coefficients).ravel()
    # The distance to the nearest of the cells' masts. Rounding makes ties exact.
    distances = np.abs(grid[:, None] - cell_masts).min(axis=1).round(6)
    in_tiers = np.flatnonzero((distances > 0) & (distances <= n_tiers))
    nearest_first = in_tiers[distances[in_tiers].argsort(kind="stable")]
    masts = np.append(cell_masts, grid[nearest_first])
    return np.column_stack([masts.real, masts.imag])


def _draw_users(
    site: Site, masts: Floats, n_near_masts: int, rng: Generator
) -> tuple[Floats, Floats]:
    """Draw users uniformly on the hexagons of the first `n_near_masts` masts.

    Each candidate is drawn in a square around a random mast, and rejected if it lies outside that
    mast's hexagon or too close to the mast.
    Returns their positions (users, 2), and their SNRs in dB (users, masts).
    """
    cell_radius = site.distance_m / math.sqrt(3)  # from a mast to its hexagon's corners
    home_masts = rng.integers(n_near_masts, size=_CANDIDATES)
    positions = masts[home_masts] + rng.uniform(-cell_radius, cell_radius, (_CANDIDATES, 2))
    distances = np.linalg.norm(positions[:, None] - masts, axis=2)
    losses = site.path_loss.decibels(distances, site.carrier_ghz)
    losses += site.path_loss.shadowing_db * rng.standard_normal(losses.shape)
    snrs_db = received_snrs_db(site.radiated_dbm, losses, site.bandwidth_hz, site.noise_figure_db)
    is_in_hexagon = distances.argmin(axis=1) == home_masts
    is_far_enough = distances.min(axis=1) >= NEAREST_M
    is_kept = is_in_hexagon & is_far_enough
    return positions[is_kept], snrs_db[is_kept]


@lru_cache(maxsize=64)
def placement_of(site: Site) -> Placement:
    """Drop users uniformly over a wide area, and fill each cell with those who hear it best.

    Because of shadowing, a cell loses some users inside its hexagon to other masts, and gains some
    from outside it. Drawing only inside the hexagon would omit the latter, and overstate the SNRs.
    """
    rng = np.random.default_rng([site.seed, _SEED])
    masts = site.distance_m * _masts(site.n_cells, _RIVAL_TIERS)
    n_near_masts = len(_masts(site.n_cells, _TIERS))
    positions_by_cell: list[list[Floats]] = [[] for _ in range(site.n_cells)]
    snrs_by_cell: list[list[Floats]] = [[] for _ in range(site.n_cells)]
    for _ in range(_MOST_DRAWS):
        positions, snrs_db = _draw_users(site, masts, n_near_masts, rng)
        strongest = snrs_db.argmax(axis=1)
        for user in np.flatnonzero(strongest < site.n_cells):
            cell = strongest[user]
            if len(positions_by_cell[cell]) < site.users_per_cell:
                positions_by_cell[cell].append(positions[user])
                snrs_by_cell[cell].append(snrs_db[user, :n_near_masts])
        if all(len(cell_positions) == site.users_per_cell for cell_positions in positions_by_cell):
            return Placement(
                masts[:n_near_masts],
                np.concatenate(positions_by_cell),
                np.concatenate(snrs_by_cell),
            )
    raise InputError(
        f"site_distance_m leaves no room for users, who stand {NEAREST_M:g} m from a mast"
    )
