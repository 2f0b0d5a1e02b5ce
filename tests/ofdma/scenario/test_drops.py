"""A drop's users are those of a cell in an endless network."""

import math

import numpy as np
import pytest

from lsched_gym import OFDMAScenario

LAW = {"path_loss": (30, 3.9), "shadowing_db": 8, "power_dbm": 46, "noise_figure_db": 7}
NOISE_DBM = -174 + 10 * np.log10(273 * 12 * 30e3) + 7


def best_snrs_db(n_users):
    """Of users anywhere in the middle of a wide grid, from whichever mast is strongest."""
    rng = np.random.default_rng(0)
    sides = 500 * np.array([1, np.exp(1j * np.pi / 3)])
    steps = np.arange(-6, 8)
    masts = (steps[:, None] * sides[0] + steps * sides[1]).ravel()
    distances = np.abs((rng.random((n_users, 2)) @ sides)[:, None] - masts)
    distances = distances[distances.min(axis=1) >= 35]
    losses = 30 + 39 * np.log10(distances) + rng.normal(0, 8, distances.shape)
    return 46 - losses.min(axis=1) - NOISE_DBM


@pytest.mark.parametrize("n_cells", [1, 3, 7])
def test_the_snrs_are_those_of_an_endless_network(n_cells):
    scenario = OFDMAScenario(
        **LAW, n_cells=n_cells, n_rt=0, n_nrt=490 // n_cells, n_subbands=1, site_distance_m=500
    )
    snrs = np.concatenate([scenario.replace(drop=drop).serving_snrs() for drop in range(12)])
    percentiles = np.percentile(10 * np.log10(snrs), [10, 50, 90])
    assert percentiles == pytest.approx(np.percentile(best_snrs_db(20_000), [10, 50, 90]), abs=0.6)


URBAN = {"n_cells": 21, "sectors": 3, "n_rt": 0, "n_nrt": 23, "site_distance_m": 200}
PERCENTILES = [5, 25, 50, 75, 95]


@pytest.mark.parametrize(
    ("path_loss", "distance_m", "coupling_losses_db", "geometries_db"),
    [
        ("uma", 500, [86.0, 106.1, 120.3, 133.9, 150.4], [-1.0, 2.9, 8.6, 16.5, 25.6]),
        ("umi", 200, [74.8, 96.2, 112.2, 125.8, 142.3], [-1.7, 2.1, 7.3, 14.9, 24.9]),
    ],
)
def test_the_network_meets_3gpps_calibration(
    path_loss, distance_m, coupling_losses_db, geometries_db
):
    """The figures are those of R1-165974 at 6 GHz."""
    scenario = OFDMAScenario(
        **URBAN | {"site_distance_m": distance_m},
        path_loss=path_loss,
        carrier_ghz=6,
        indoor_share=0.8,
        high_loss_share=0.5,
        antenna_rows=10,
    )
    snrs_db = np.concatenate([scenario.replace(drop=drop).mean_snrs_db() for drop in range(30)])
    strongest_db = snrs_db.max(axis=1)
    others = (10 ** (snrs_db / 10)).sum(axis=1) - 10 ** (strongest_db / 10)
    coupling = np.percentile(46 - NOISE_DBM - strongest_db, PERCENTILES)
    geometry = np.percentile(strongest_db - 10 * np.log10(others), PERCENTILES)
    assert coupling == pytest.approx(coupling_losses_db, abs=1.5)
    assert geometry == pytest.approx(geometries_db, abs=1.5)


def test_with_wrap_around_the_outer_cells_hear_as_much_as_the_middle_ones():
    scenario = OFDMAScenario(**URBAN, path_loss="uma")
    snrs_db = np.array([scenario.replace(drop=drop).mean_snrs_db() for drop in range(20)])
    tenth_strongest_db = np.sort(snrs_db, axis=2)[..., -10]
    by_site = tenth_strongest_db.reshape(20, 7, -1).mean(axis=(0, 2))
    assert np.ptp(by_site) < 0.6


def test_a_sectors_snr_matches_a_plain_computation():
    scenario = OFDMAScenario(
        n_cells=3, sectors=3, site_distance_m=300, shadowing_db=0, antenna_rows=4, downtilt_deg=9
    )
    positions = scenario.placement().users
    for (x, y), snrs_db in zip(positions, scenario.mean_snrs_db(), strict=True):
        down = math.atan2(23.5, math.hypot(x, y))
        loss_db = 13.54 + 39.08 * math.log10(math.hypot(x, y, 23.5)) + 20 * math.log10(3.5)
        half_step = math.pi / 2 * (math.sin(down) - math.sin(math.radians(9)))
        column_db = 10 * math.log10((math.sin(4 * half_step) / math.sin(half_step)) ** 2 / 4)
        for bearing, snr_db in zip((30, 150, 270), snrs_db, strict=True):
            side = math.remainder(math.degrees(math.atan2(y, x)) - bearing, 360)
            element_db = 8 - min(12 * (side**2 + math.degrees(down) ** 2) / 65**2, 30)
            assert snr_db == pytest.approx(46 + element_db + column_db - loss_db - NOISE_DBM)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"n_cells": 7}, "with sectors=3 it has 3 or 21"),
        ({"sectors": 1}, "with sectors=3 it has 3 or 21"),
        ({"sectors": 2}, "sectors must be 1 or 3"),
        ({"neighbour_load": 0.1}, "no masts outside"),
        ({"high_loss_share": 0.5}, "goes with an indoor_share"),
        ({"n_cells": 3, "sectors": 1, "downtilt_deg": 3}, "goes with sectors=3"),
        ({"path_loss": (30, 3.5)}, "need the height of a mast"),
        ({"indoor_share": 80}, "a share from 0 to 1"),
        ({"layers": 9}, "from 1 to 8"),
    ],
)
def test_a_network_that_cannot_be_is_refused(changes, cause):
    with pytest.raises(ValueError, match=cause):
        OFDMAScenario(**URBAN | changes)
