"""Masts on a hexagonal grid, and users dropped among them."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...channels.link_budget import NEAREST_M, PathLoss, received_snrs_db
from ...numerics import Floats

DROP_CELLS = (1, 3, 7)
_TIERS = 2  # of masts around the scenario's own, which may interfere
_CANDIDATES = 256  # users that are drawn at a time
_MOST_DRAWS = 2000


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
    masts: Floats  # (masts, 2) metres; the scenario's own come first
    users: Floats  # (users, 2) cell by cell
    snrs_db: Floats  # (users, masts)


def _masts(n_cells: int) -> Floats:
    """In units of the distance between masts. The first three touch, and seven make a ring."""
    steps = np.exp(1j * np.pi / 3 * np.arange(6))
    own = np.append(0, steps)[:n_cells]
    grid = (np.arange(-4, 5)[:, None] + steps[1] * np.arange(-4, 5)).ravel()
    nearest = np.abs(grid[:, None] - own).min(axis=1)
    every = np.append(own, grid[(nearest > 0.5) & (nearest < _TIERS + 0.1)])
    return np.column_stack([every.real, every.imag])


@lru_cache(maxsize=64)
def placement_of(site: Site) -> Placement:
    """Users fall uniformly on the cells' hexagons, and each belongs to its strongest mast.

    One whose strongest is a full cell's, or a mast of the tiers around, is drawn anew.
    """
    rng, masts = np.random.default_rng([site.seed, 0xD80B]), site.distance_m * _masts(site.n_cells)
    reach = site.distance_m / math.sqrt(3)  # from a mast to its hexagon's corners
    cells: list[list[tuple[Floats, Floats]]] = [[] for _ in range(site.n_cells)]
    for _ in range(_MOST_DRAWS):
        homes = rng.integers(site.n_cells, size=_CANDIDATES)
        spots = masts[homes] + rng.uniform(-reach, reach, (_CANDIDATES, 2))
        distances = np.linalg.norm(spots[:, None] - masts, axis=2)
        losses = site.path_loss.decibels(distances, site.carrier_ghz)
        losses += site.path_loss.shadowing_db * rng.standard_normal(losses.shape)
        snrs = received_snrs_db(site.radiated_dbm, losses, site.bandwidth_hz, site.noise_figure_db)
        is_inside = (distances.argmin(axis=1) == homes) & (distances.min(axis=1) >= NEAREST_M)
        for spot, own in zip(spots[is_inside], snrs[is_inside], strict=True):
            if own.argmax() < site.n_cells:
                cells[own.argmax()].append((spot, own))
        if min(map(len, cells)) >= site.users_in_a_cell:
            users = [user for cell in cells for user in cell[: site.users_in_a_cell]]
            return Placement(masts, *map(np.array, zip(*users, strict=True)))
    raise ValueError(
        f"site_distance_m leaves no room for users, who stand {NEAREST_M:g} m from a mast"
    )
