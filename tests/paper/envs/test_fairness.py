"""Fair admission and rewards, and the history of reports, against plain loops."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import TINY, play, sampled_actions

from lsched_agents import LambertStrict
from lsched_gym import Scenario, unpack

SCENARIO = Scenario(
    **TINY | {"n_nrt": 4},
    nrt_arrival_rate=[0.9, 0, 0.5, 1],
    nrt_batch=[1, 1, 2, 3],
    mean_gain=[1, 1, 1, 8, 1, 1, 0.2],
)


ACTIVE = [0, 2, 3]  # the NRT users that have traffic


def stated_weights(means, alpha):
    """The weights of docs/4-reference/cell.md, "Fairness", for these running means."""
    rates = means[ACTIVE]
    if alpha == 1:
        fair_mean = np.exp(np.log(rates).mean())
    else:
        fair_mean = np.mean(rates ** (1 - alpha)) ** (1 / (1 - alpha))
    weights = np.ones(len(means))
    weights[ACTIVE] = ((fair_mean / rates) ** alpha).clip(0.01, 100)
    return weights


@pytest.mark.parametrize("alpha", [0.5, 1, 3])
def test_admission_and_the_throughput_reward_follow_the_weights(env_id, alpha):
    env = gym.make(env_id, scenario=SCENARIO, fairness=alpha, reward="throughput", start="empty")
    means = np.array([0.9, 0, 0.2, 0.05])
    obs, _ = env.reset(seed=0, options={"state": {"nrt_mean_rates": means, "nrt_backlog": 6}})
    turned_away = 0
    for action in sampled_actions(env.action_space, 400):
        state = unpack(obs, env)
        weights = stated_weights(means, alpha)
        np.testing.assert_allclose(state.nrt_mean_rates, means, rtol=1e-5)
        np.testing.assert_allclose(state.nrt_weights, weights, rtol=1e-5)

        obs, reward, *_, info = env.step(action)
        is_admitted = state.nrt_arrivals & (state.nrt_backlog < 10 * weights)
        admitted = np.where(is_admitted, SCENARIO.nrt_batch, 0)
        assert info["admitted"] == admitted.sum()
        assert reward == pytest.approx(weights @ info["nrt_delivered"])
        means = means + (admitted - means) / 1000
        turned_away += state.nrt_arrivals.sum() - np.count_nonzero(admitted)
    assert turned_away > 100


@pytest.mark.parametrize("reward", ["lyapunov", "priced", "throughput"])
@pytest.mark.slow
def test_every_reward_averages_to_the_fair_throughput(reward):
    scenario = SCENARIO.replace(fairness=1, delivery_target=0.7, nrt_batch=[4, 1, 2, 3])
    envs = gym.make_vec(
        "LambertSched-v0",
        20,
        scenario=scenario,
        reward=reward,
        start="steady",
        max_episode_steps=-1,
    )
    agent = LambertStrict(scenario)
    obs, _ = envs.reset(seed=0)
    rewards = []
    delivered = []
    for _ in range(4000):
        actions, _ = agent.predict(obs)
        obs, slot_rewards, *_, info = envs.step(actions)
        rewards.append(slot_rewards)
        delivered.append(info["nrt_delivered"][:, ACTIVE])

    rates = np.mean(delivered[1000:], axis=(0, 1))
    fair_throughput = 3 * rates.prod() ** (1 / 3)
    assert np.mean(rewards[1000:]) == pytest.approx(fair_throughput, rel=0.02)
    assert fair_throughput < 0.95 * rates.sum()


def test_an_idle_agent_and_an_empty_start_give_finite_observations():
    env = gym.make(
        "LambertSched-v0", scenario=SCENARIO, fairness=5, start="empty", max_episode_steps=-1
    )
    obs, _ = env.reset(seed=0)
    assert obs in env.observation_space
    for obs, reward, *_ in play(env, [np.zeros(4, int)] * 3000):
        assert obs in env.observation_space
        assert np.isfinite(reward)


def test_the_history_holds_the_earlier_reports():
    env = gym.make("LambertSched-v0", **TINY, history=3, link={"snr_gap_db": 2})
    first, _ = env.reset(seed=0)
    steps = play(env, sampled_actions(env.action_space, 600))
    later = [observation for observation, *_ in steps]
    states = unpack([first, *later], env)
    reports = np.hstack([states.rt_gains, states.nrt_gains])
    # The slots before the first read as the first does.
    earlier_slots = np.maximum(np.arange(601)[:, None] - [1, 2, 3], 0)
    np.testing.assert_equal(states.history, reports[earlier_slots].transpose(0, 2, 1))
