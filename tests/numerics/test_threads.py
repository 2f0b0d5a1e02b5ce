"""Threads change no result, and the random numbers are what they should be."""

import multiprocessing
import threading

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from lsched_agents import LambertStrict
from lsched_gym import Scenario, unpack
from lsched_gym.numerics import threads
from lsched_gym.numerics.draws import splitmix
from lsched_gym.paper.bound.relaxation import SlotBySlot


@pytest.fixture
def limit(monkeypatch):
    def set_limit(count):
        monkeypatch.setenv("LSCHED_THREADS", str(count))
        threads.thread_limit.cache_clear()

    yield set_limit
    threads.thread_limit.cache_clear()


def run_large_batch(env_id="LambertSched-v0"):
    envs = gym.make_vec(env_id, 1601, max_episode_steps=20)
    agent = LambertStrict(envs)
    obs, _ = envs.reset(seed=0)
    for _ in range(40):
        obs, *rest = envs.step(agent.predict(obs)[0])
    return obs, rest


def test_threads_change_no_result(limit, env_id):
    runs = []
    for count in (1, 3):
        limit(count)
        runs.append(run_large_batch(env_id))
    np.testing.assert_equal(*runs)


def test_threads_change_no_bound(limit):
    relaxation = SlotBySlot(Scenario())
    supplies = []
    for count in (1, 3):
        limit(count)
        supplies.append(relaxation.balance_at(np.ones(21), relaxation.draw(2**13, 0)).supply)
    np.testing.assert_equal(*supplies)


def test_the_limit_is_kept(limit):
    for count in (1, 2):
        limit(count)
        thread_ids = threads.split_over_threads(lambda _: threading.get_ident(), 10**6, 20)
        assert len(set(thread_ids)) == count
    limit("many")
    with pytest.raises(ValueError, match="LSCHED_THREADS"):
        threads.thread_limit()


@pytest.mark.filterwarnings("ignore:This process")
def test_a_child_forked_after_threads_ran_has_its_own(limit):
    limit(2)
    expected = run_large_batch()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_equal(pool.apply_async(run_large_batch).get(120), expected)


def test_a_row_of_a_large_batch_is_the_single_environment():
    envs = gym.make_vec("LambertSched-v0", 1200)
    env = gym.make("LambertSched-v0")
    envs.reset(seed=0)
    env.reset(seed=1199)
    for _ in range(300):
        observations, *_ = envs.step(np.ones((1200, 11), int))
        observation, *_ = env.step([1] * 11)
        np.testing.assert_equal(observations[-1], observation)


def test_the_generator_gives_splitmix64s_published_outputs():
    assert [splitmix(k) for k in (1, 2)] == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


def test_gains_are_exponential_and_independent_across_slots_users_and_environments():
    envs = gym.make_vec("LambertSched-v0", 40, start="empty")
    envs.reset(seed=0)
    idle_actions = np.zeros((40, 11), int)
    observations = [envs.step(idle_actions)[0] for _ in range(900)]
    states = unpack(observations, envs)
    assert stats.kstest(states.rt_gains.ravel(), "expon").pvalue > 0.01
    for values, mean, variance in ((states.rt_gains, 1, 1), (states.rt_arrivals, 0.8, 0.16)):
        deviations = values - mean
        for axis in range(3):
            products = deviations * np.roll(deviations, 1, axis) / variance
            assert abs(products.mean()) < 4 / np.sqrt(products.size)
