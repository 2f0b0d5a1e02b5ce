"""Jakes fading against its formulas."""

import numpy as np
import pytest
from scipy import interpolate, linalg, special, stats

from lsched_gym.channels import GaussMarkov, Jakes


def draw_gains(channel, n_slots, n_users, block=250):
    """One episode's fading, slots × users, drawn in blocks of slots as an environment does."""
    rng = np.random.default_rng(0)
    state = None
    blocks = []
    for _ in range(n_slots // block):
        fading, state = channel.sample(rng, block, n_users, state)
        blocks.append(fading)
    return np.concatenate(blocks)


def correlations(gains, lags):
    centred = gains - gains.mean()
    return [np.mean(centred[lag:] * centred[:-lag]) / centred.var() for lag in lags]


@pytest.mark.parametrize("doppler", [0.002, 0.024, 0.125, 0.3, 1.7])
def test_the_gains_autocorrelation_is_the_square_of_j0(doppler):
    doppler_cycles = np.array([0.05, 0.1, 0.2, 0.38, 0.6, 1.1, 2.1])
    lags = np.unique(np.ceil(doppler_cycles / doppler)).astype(int)
    gains = draw_gains(Jakes(doppler), 20_000, 200)
    expected = special.j0(2 * np.pi * doppler * lags) ** 2
    assert correlations(gains, lags) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("level_db", [-15, -5, 0, 4])
def test_levels_are_crossed_at_rices_rate(level_db):
    doppler = 0.01
    level = 10 ** (level_db / 10)
    gains = draw_gains(Jakes(doppler), 20_000, 100)
    crosses_upwards = (gains[:-1] < level) & (gains[1:] >= level)
    rices_rate = np.sqrt(2 * np.pi * level) * doppler * np.exp(-level)
    assert crosses_upwards.mean() == pytest.approx(rices_rate, rel=0.03)


@pytest.mark.parametrize("doppler", [1e-5, 0.024, 0.0625, 0.4])
def test_every_slot_has_the_distribution_that_the_optimum_assumes(doppler):
    n_users = 20_000
    gains = draw_gains(Jakes(doppler), 50, n_users, block=25)
    levels = np.array([0.003, 0.1, 0.5, 0.9])
    quantiles = Jakes(doppler).from_uniform(1 - levels)
    assert quantiles == pytest.approx(stats.expon.ppf(levels))

    standard_errors = np.sqrt(levels * (1 - levels) / n_users)
    for slot in (0, 1, 3, 49):
        shares_below = (gains[slot, :, None] < quantiles).mean(axis=0)
        assert (abs(shares_below - levels) < 4 * standard_errors).all()


def test_each_user_has_its_own_speed_and_users_are_independent():
    jakes_gains = draw_gains(Jakes([0.05, 0.2]), 100_000, 2)
    markov_gains = draw_gains(GaussMarkov([0.9, 0.3]), 100_000, 2)
    series = [*jakes_gains.T, *markov_gains.T]
    next_slot_correlations = [correlations(gains, lags=[1])[0] for gains in series]
    assert next_slot_correlations == pytest.approx([0.9516, 0.4128, 0.81, 0.09], abs=0.02)
    assert abs(np.corrcoef(jakes_gains.T)[0, 1]) < 0.03


@pytest.mark.parametrize("doppler", [0.004, 0.03, 0.125, 0.4])
def test_a_path_is_the_gaussian_process_of_j0_read_between_its_samples(doppler):
    """One Cholesky factor gives the first 129 samples, and SciPy the polynomial through six."""
    samples_per_slot = min(8 * doppler, 1)
    phases = 2 * np.pi * doppler / samples_per_slot * np.arange(129)
    covariance = linalg.toeplitz(special.j0(phases))
    root = np.linalg.cholesky((1 - 1e-6) * covariance + 1e-6 * np.eye(129))
    rng = np.random.default_rng(0)
    normals = np.hstack([rng.standard_normal((2, 128)), rng.standard_normal((2, 1))])
    samples = np.array([1, 1j]) @ normals @ root.T

    times = np.arange(0, 2, samples_per_slot)
    amplitudes = []
    for time in times:
        window = np.arange(122, 128) + int(time)
        amplitudes.append(interpolate.barycentric_interpolate(window, samples[window], 124 + time))

    gains = draw_gains(Jakes(doppler), len(times), 1, block=len(times))
    assert gains[:, 0] == pytest.approx(np.abs(amplitudes) ** 2 / 2, rel=1e-6)
