"""Jakes fading against its formulas."""

import numpy as np
import pytest
from scipy import interpolate, linalg, special, stats

from lsched_gym.channels import GaussMarkov, Jakes


def path(channel, n_slots, n_users, block=250):
    rng, state, blocks = np.random.default_rng(0), None, []
    for _ in range(n_slots // block):
        fading, state = channel.sample(rng, block, n_users, state)
        blocks.append(fading)
    return np.concatenate(blocks)


def correlations(gains, lags):
    centred = gains - gains.mean()
    return [np.mean(centred[lag:] * centred[:-lag]) / centred.var() for lag in lags]


@pytest.mark.parametrize("doppler", [0.002, 0.024, 0.125, 0.3, 1.7])
def test_the_gains_autocorrelation_is_the_square_of_j0(doppler):
    lags = np.unique(np.ceil(np.array([0.05, 0.1, 0.2, 0.38, 0.6, 1.1, 2.1]) / doppler)).astype(int)
    expected = special.j0(2 * np.pi * doppler * lags) ** 2
    assert correlations(path(Jakes(doppler), 20_000, 200), lags) == pytest.approx(
        expected, abs=0.02
    )


@pytest.mark.parametrize("level_db", [-15, -5, 0, 4])
def test_levels_are_crossed_at_rices_rate(level_db):
    level, gains = 10 ** (level_db / 10), path(Jakes(0.01), 20_000, 100)
    crossings = np.mean((gains[:-1] < level) & (gains[1:] >= level))
    assert crossings == pytest.approx(np.sqrt(2 * np.pi * level) * 0.01 * np.exp(-level), rel=0.03)


@pytest.mark.parametrize("doppler", [1e-5, 0.024, 0.0625, 0.4])
def test_every_slot_has_the_distribution_that_the_optimum_assumes(doppler):
    gains = path(Jakes(doppler), 50, 20_000, block=25)
    levels = np.array([0.003, 0.1, 0.5, 0.9])
    assumed = Jakes(doppler).from_uniform(1 - levels)
    assert assumed == pytest.approx(stats.expon.ppf(levels))
    for slot in (0, 1, 3, 49):
        noise = np.sqrt(levels * (1 - levels) / 20_000)
        assert (abs((gains[slot, :, None] < assumed).mean(axis=0) - levels) < 4 * noise).all()


def test_each_user_has_its_own_speed_and_users_are_independent():
    moving, markov = (
        path(each, 100_000, 2) for each in (Jakes([0.05, 0.2]), GaussMarkov([0.9, 0.3]))
    )
    found = [correlations(gains[:, user], [1])[0] for gains in (moving, markov) for user in (0, 1)]
    assert found == pytest.approx([0.9516, 0.4128, 0.81, 0.09], abs=0.02)
    assert abs(np.corrcoef(moving.T)[0, 1]) < 0.03


@pytest.mark.parametrize("doppler", [0.004, 0.03, 0.125, 0.4])
def test_a_path_is_the_gaussian_process_of_j0_read_between_its_samples(doppler):
    """One Cholesky factor gives the first 129 samples, and SciPy the polynomial through six."""
    step = min(8 * doppler, 1)
    covariance = linalg.toeplitz(special.j0(2 * np.pi * doppler / step * np.arange(129)))
    root = np.linalg.cholesky((1 - 1e-6) * covariance + 1e-6 * np.eye(129))
    rng = np.random.default_rng(0)
    normals = np.hstack([rng.standard_normal((2, 128)), rng.standard_normal((2, 1))])
    samples = np.array([1, 1j]) @ normals @ root.T
    times = np.arange(0, 2, step)
    windows = (np.arange(122, 128) + int(time) for time in times)
    amplitudes = [
        interpolate.barycentric_interpolate(window, samples[window], 124 + time)
        for window, time in zip(windows, times, strict=True)
    ]
    gains = path(Jakes(doppler), len(times), 1, block=len(times))
    assert gains[:, 0] == pytest.approx(np.abs(amplitudes) ** 2 / 2, rel=1e-6)
