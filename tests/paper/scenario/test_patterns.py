"""The traffic patterns, as the environment plays them."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import play

from lsched_gym import Scenario, optimum, unpack
from lsched_gym.traffic import Bernoulli, Bursty, Periodic

RATES = (0.05, 0.3, 0.8)


def arrivals(pattern, n_slots=3000, n_envs=32):
    """slots × environments × users, from the environment itself."""
    scenario = Scenario(n_rt=3, n_nrt=1, rt_arrival_rate=RATES, rt_traffic=pattern)
    envs = gym.make_vec(
        "LambertSched-v0", n_envs, scenario=scenario, start="empty", max_episode_steps=-1
    )
    first, _ = envs.reset(seed=0)
    steps = play(envs, np.zeros((n_slots - 1, n_envs, 4), int))
    later = [obs for obs, *_ in steps]
    return unpack(np.array([first, *later]), scenario).rt_arrivals


@pytest.mark.parametrize(
    ("pattern", "run_lengths"),
    [(Bernoulli(), 1 / (1 - np.array(RATES))), (Bursty(6), [6] * 3), (Periodic(), [1, 1, 4])],
)
def test_rates_and_run_lengths(pattern, run_lengths):
    flags = arrivals(pattern)
    np.testing.assert_allclose(flags.mean(axis=(0, 1)), RATES, rtol=0.1)
    n_runs = (flags[1:] & ~flags[:-1]).sum(axis=(0, 1))
    np.testing.assert_allclose(flags[1:].sum(axis=(0, 1)) / n_runs, run_lengths, rtol=0.08)
    first_slot = arrivals(pattern, n_slots=1, n_envs=2000)[0]
    np.testing.assert_allclose(first_slot.mean(axis=0), RATES, atol=0.03)


def test_periodic_packets_never_drift_and_phases_differ():
    flags = arrivals("periodic", 1000, 4)
    expected_counts = np.arange(1, 1001)[:, None, None] * RATES
    assert abs(flags.cumsum(axis=0) - expected_counts).max() <= 1
    first_arrivals = flags[:, :, 0].argmax(axis=0)
    assert len(set(first_arrivals)) > 1


def test_bursts_too_short_for_the_rate_are_refused():
    with pytest.raises(ValueError, match="bursts of at least 4 slots"):
        Scenario(rt_traffic=Bursty(2))


class Always:
    def sample(self, rng, n_slots, rates, state):
        return np.ones((n_slots, len(rates)), int), None


def test_a_users_pattern_is_played_and_must_keep_its_rate_to_be_scored():
    assert arrivals(Always(), 300, 1).all()
    with pytest.raises(ValueError, match=r"rt_arrival_rate says 0\.8"):
        optimum(Scenario(rt_traffic=Always()))
