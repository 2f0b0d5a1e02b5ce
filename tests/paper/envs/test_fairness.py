"""Fair admission and rewards, and the history of reports, against plain loops."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import TINY, play, sampled_actions

from lsched_agents import LambertStrict
from lsched_gym import Scenario, unpack

CELL = Scenario(
    **TINY | {"n_nrt": 4},
    nrt_arrival_rate=[0.9, 0, 0.5, 1],
    nrt_batch=[1, 1, 2, 3],
    mean_gain=[1, 1, 1, 8, 1, 1, 0.2],
)


@pytest.mark.parametrize("alpha", [0.5, 1, 3])
def test_admission_and_the_throughput_reward_follow_the_weights(env_id, alpha):
    env = gym.make(env_id, scenario=CELL, fairness=alpha, reward="throughput", start="empty")
    means, active = np.array([0.9, 0, 0.2, 0.05]), [0, 2, 3]
    obs, _ = env.reset(seed=0, options={"state": {"nrt_mean_rates": means, "nrt_backlog": 6}})
    turned_away = 0
    for action in sampled_actions(env.action_space, 400):
        now, rates, weights = unpack(obs, env), means[active], np.ones(4)
        typical = (
            np.exp(np.log(rates).mean())
            if alpha == 1
            else np.mean(rates ** (1 - alpha)) ** (1 / (1 - alpha))
        )
        weights[active] = ((typical / rates) ** alpha).clip(0.01, 100)
        np.testing.assert_allclose([now.nrt_mean_rates, now.nrt_weights], [means, weights], 1e-5)
        obs, reward, *_, info = env.step(action)
        admitted = now.nrt_arrivals * (now.nrt_backlog < 10 * weights) * CELL.nrt_batch
        assert info["admitted"] == admitted.sum()
        assert reward == pytest.approx(weights @ info["nrt_delivered"])
        means = means + (admitted - means) / 1000
        turned_away += now.nrt_arrivals.sum() - np.count_nonzero(admitted)
    assert turned_away > 100


@pytest.mark.parametrize("reward", ["lyapunov", "priced", "throughput"])
@pytest.mark.slow
def test_every_reward_averages_to_the_fair_throughput(reward):
    cell = CELL.replace(fairness=1, delivery_target=0.7, nrt_batch=[4, 1, 2, 3])
    envs = gym.make_vec(
        "LambertSched-v0", 20, scenario=cell, reward=reward, start="steady", max_episode_steps=-1
    )
    (obs, _), agent, rewards, delivered = envs.reset(seed=0), LambertStrict(cell), [], []
    for _ in range(4000):
        obs, earned, *_, info = envs.step(agent.predict(obs)[0])
        rewards.append(earned), delivered.append(info["nrt_delivered"][:, [0, 2, 3]])
    fair = 3 * np.mean(delivered[1000:], axis=(0, 1)).prod() ** (1 / 3)
    assert np.mean(rewards[1000:]) == pytest.approx(fair, rel=0.02)
    assert fair < 0.95 * np.mean(delivered[1000:], axis=(0, 1)).sum()


def test_an_idle_agent_and_an_empty_start_give_finite_observations():
    env = gym.make(
        "LambertSched-v0", scenario=CELL, fairness=5, start="empty", max_episode_steps=-1
    )
    steps = [(env.reset(seed=0)[0], 0), *play(env, [np.zeros(4, int)] * 3000)]
    assert all(obs in env.observation_space and np.isfinite(reward) for obs, reward, *_ in steps)


def test_the_history_holds_the_earlier_reports():
    env = gym.make("LambertSched-v0", **TINY, history=3, link={"snr_gap_db": 2})
    first, actions = env.reset(seed=0)[0], sampled_actions(env.action_space, 600)
    states = unpack([first, *(step[0] for step in play(env, actions))], env)
    reports = np.hstack([states.rt_gains, states.nrt_gains])
    earlier = np.maximum(np.arange(601)[:, None] - [1, 2, 3], 0)
    np.testing.assert_equal(states.history, reports[earlier].transpose(0, 2, 1))
