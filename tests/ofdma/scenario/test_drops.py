"""A drop's users are those of a cell in an endless network."""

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
