"""Random placement of users (a *drop*) among base stations on a hexagonal grid.

A *site* is the place of one mast. It serves one cell, or three if it has *sectors*. The scenario's
1, 3 or 7 sites lie at the centre of the grid, surrounded by *tiers*, or rings, of further sites.
Seven sites with sectors have *wrap-around* instead: copies of them tile the plane, and a user hears
each site from its nearest copy, so that every cell has neighbours on all sides.

`placement_of` draws the users, and returns each user's mean SNR from each cell. Inside this module
a position (x, y) is the complex number x + iy.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ...channels.link_budget import received_snrs_db
from ...channels.urban import (
    SECTOR_BEARINGS_DEG,
    Propagation,
    antenna_gains_db,
    draw_buildings,
    draw_losses,
)
from ...errors import InputValueError
from ...numerics import Flags, Floats

WRAPPED_CELLS = 21  # the number of cells of the network with wrap-around
# Maps the number of sectors of a site to the numbers of cells that a network can have.
DROP_CELLS = {1: (1, 3, 7), 3: (3, WRAPPED_CELLS)}
# The *near* sites are the scenario's own and this many tiers around them. Users are drawn around
# the near sites, and only these sites interfere.
_NEAR_TIERS = 2
# A drawn user may hear a still farther site best, so its strongest cell is sought in more tiers.
_SEARCHED_TIERS = 4
_CANDIDATES = 256  # the number of candidate users in one draw
_MOST_DRAWS = 2000  # the number of draws after which filling the cells is given up
_STREAM_TAG = 0xD80B  # arbitrary; separates this random stream from others with the same seed

# The six neighbours of the site at 0, in units of the distance between sites.
_NEIGHBOURS = np.exp(1j * np.pi / 3 * np.arange(6))
# With wrap-around, the seven sites repeat two steps along the x-axis and one step at 60° to it.
_CLUSTER_SHIFT = 2 + _NEIGHBOURS[1]
# The offsets of a site's copies: 0 for the site itself, then that shift turned by multiples of 60°.
_COPIES = np.append(0, _CLUSTER_SHIFT * _NEIGHBOURS)


class Network(NamedTuple):
    """The parameters of a drop, as in `OFDMAScenario`. It is hashable, so drops can be cached."""

    n_cells: int
    users_per_cell: int
    site_distance_m: float
    seed: int
    sectors: int
    antenna_rows: int
    downtilt_deg: float
    propagation: Propagation
    shadowing_db: float | None
    indoor_share: float
    high_loss_share: float
    radiated_dbm: float  # transmit power plus `antenna_gain_db`
    carrier_ghz: float
    bandwidth_hz: float
    noise_figure_db: float


class Placement(NamedTuple):
    """Where a drop's sites and users stand, and what each user receives."""

    sites: Floats  # (sites, 2) metres; the scenario's own come first
    users: Floats  # (users, 2) cell by cell. With wrap-around, each is beside its serving site.
    is_indoor: Flags  # (users,)
    snrs_db: Floats  # (users, sites × sectors)


class _Users(NamedTuple):
    """Some drawn users."""

    positions: Any  # (users,) complex
    is_indoor: Flags  # (users,)
    snrs_db: Floats  # (users, sites × sectors)


def _grid(n_sites: int, n_tiers: int) -> Any:
    """Return the positions of the scenario's sites, followed by `n_tiers` tiers around them.

    The unit is the distance between neighbouring sites, and nearer sites come first. Three sites
    form a triangle; seven form a central site with a ring of six.
    """
    own_sites = np.append(0, _NEIGHBOURS)[:n_sites]
    # Lattice points are a + b·_NEIGHBOURS[1] for integers a and b. This range covers all tiers.
    coefficients = np.arange(-2 * n_tiers, 2 * n_tiers + 1)
    lattice = (coefficients[:, None] + _NEIGHBOURS[1] * coefficients).ravel()
    # The distance to the nearest of the scenario's sites. Rounding makes ties exact.
    distances = np.abs(lattice[:, None] - own_sites).min(axis=1).round(6)
    in_tiers = np.flatnonzero((distances > 0) & (distances <= n_tiers))
    nearest_first = in_tiers[distances[in_tiers].argsort(kind="stable")]
    return np.append(own_sites, lattice[nearest_first])


def _offsets(network: Network, positions: Any, sites: Any) -> Any:
    """(users, sites) each user's position relative to each site, or to that site's nearest copy."""
    offsets = positions[:, None] - sites
    if network.n_cells != WRAPPED_CELLS:
        return offsets
    from_copies = offsets[..., None] - network.site_distance_m * _COPIES
    nearest_copies = np.abs(from_copies).argmin(axis=2, keepdims=True)
    return np.take_along_axis(from_copies, nearest_copies, axis=2)[..., 0]


def _sector_gains_db(network: Network, offsets: Any, heights_m: Floats) -> Floats:
    """(users, sites, sectors) the gain of each sector's antenna towards each user."""
    if network.sectors == 1:
        return np.zeros((*offsets.shape, 1))
    nlos_model = network.propagation.blocked  # the path-loss model without a line of sight
    mast_height_m = nlos_model.mast_m  # each path-loss model assumes a height of the mast
    mast_above_users_m = mast_height_m - heights_m
    # Each user's direction from the mast: below the horizon, and aside from each sector's bearing.
    depression_deg = np.degrees(np.arctan2(mast_above_users_m, np.abs(offsets)))
    azimuth_deg = np.angle(offsets, deg=True)[..., None] - SECTOR_BEARINGS_DEG
    return antenna_gains_db(
        azimuth_deg, depression_deg[..., None], network.antenna_rows, network.downtilt_deg
    )


def _draw_users(network: Network, sites: Any, n_near_sites: int, rng: Generator) -> _Users:
    """Draw users uniformly on the hexagons of the first `n_near_sites` sites.

    Each candidate is drawn in a square around a random site, and rejected if it lies outside that
    site's hexagon or too close to the mast.
    """
    radius = network.site_distance_m / math.sqrt(3)  # from a site to its hexagon's corners
    home_sites = rng.integers(n_near_sites, size=_CANDIDATES)
    x, y = rng.uniform(-radius, radius, (_CANDIDATES, 2)).T
    positions = sites[home_sites] + x + 1j * y
    offsets = _offsets(network, positions, sites)
    distances_m = np.abs(offsets)  # (candidates, sites), along the ground

    carrier_ghz = network.carrier_ghz
    buildings = draw_buildings(
        rng, _CANDIDATES, network.indoor_share, network.high_loss_share, carrier_ghz
    )
    # A site's sectors share its line of sight and its shadowing.
    site_losses = draw_losses(
        rng, network.propagation, distances_m, buildings, carrier_ghz, network.shadowing_db
    )
    sector_losses = site_losses[..., None] - _sector_gains_db(network, offsets, buildings.heights_m)
    snrs_db = received_snrs_db(
        network.radiated_dbm,
        sector_losses.reshape(_CANDIDATES, -1),
        network.bandwidth_hz,
        network.noise_figure_db,
    )

    # With wrap-around, a user's serving site may be a copy. Place that user beside the original
    # site, at the same offset.
    serving_sites = snrs_db.argmax(axis=1) // network.sectors
    serving_offsets = offsets[np.arange(_CANDIDATES), serving_sites]
    wrapped_positions = sites[serving_sites] + serving_offsets

    is_in_hexagon = distances_m.argmin(axis=1) == home_sites
    is_far_enough = distances_m.min(axis=1) >= network.propagation.nearest_m
    is_kept = is_in_hexagon & is_far_enough
    is_indoor = buildings.is_indoor[:, 0]  # from (candidates, 1)
    return _Users(wrapped_positions[is_kept], is_indoor[is_kept], snrs_db[is_kept])


def _as_pairs(positions: Any) -> Floats:
    """Turn complex positions into (positions, 2) pairs of x and y."""
    return np.column_stack([positions.real, positions.imag])


@lru_cache(maxsize=64)
def placement_of(network: Network) -> Placement:
    """Drop users uniformly over a wide area, and fill each cell with those who hear it best.

    Because of shadowing, a cell loses some users inside its area to other cells, and gains some
    from outside it. Drawing only inside that area would omit the latter, and overstate the SNRs.
    """
    rng = np.random.default_rng([network.seed, _STREAM_TAG])
    n_own_sites = network.n_cells // network.sectors
    if network.n_cells == WRAPPED_CELLS:
        sites = network.site_distance_m * _grid(n_own_sites, n_tiers=0)
        n_near_sites = n_own_sites
    else:
        sites = network.site_distance_m * _grid(n_own_sites, _SEARCHED_TIERS)
        n_near_sites = len(_grid(n_own_sites, _NEAR_TIERS))

    # For each cell, a (position, is_indoor, snrs_db) for each of its users.
    members: list[list[Any]] = [[] for _ in range(network.n_cells)]
    for _ in range(_MOST_DRAWS):
        users = _draw_users(network, sites, n_near_sites, rng)
        strongest_cells = users.snrs_db.argmax(axis=1)
        is_in_scenario = strongest_cells < network.n_cells  # the scenario's cells come first
        for user in np.flatnonzero(is_in_scenario):
            cell_members = members[strongest_cells[user]]
            if len(cell_members) < network.users_per_cell:
                member = (users.positions[user], users.is_indoor[user], users.snrs_db[user])
                cell_members.append(member)
        if all(len(cell_members) == network.users_per_cell for cell_members in members):
            break
    else:
        raise InputValueError(
            "site_distance_m leaves no room for users, who stand "
            f"{network.propagation.nearest_m:g} m from a mast"
        )

    all_members = [member for cell_members in members for member in cell_members]
    positions, is_indoor, snrs_db = map(np.array, zip(*all_members, strict=True))
    return Placement(
        sites=_as_pairs(sites[:n_near_sites]),
        users=_as_pairs(positions),
        is_indoor=is_indoor,
        snrs_db=snrs_db[:, : n_near_sites * network.sectors],
    )
