"""The environment and the agents with the real Stable-Baselines3."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import TINY, sampled_actions
from stable_baselines3.common.distributions import MultiCategoricalDistribution
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

from lsched_agents import LambertStrict, RandomAgent
from lsched_agents.sb3 import VecEnvAdapter
from lsched_agents.sb3.distribution import PowerDistribution, SetDistribution
from lsched_agents.sb3.network import SharedNetwork
from lsched_gym.paper.envs.layouts import DISCRETE_ENV_ID, POWER_ENV_ID, action_layout_of
from lsched_gym.paper.step.records import Constants

pytestmark = pytest.mark.slow


def layout_of(n_rt, n_nrt, env_id=DISCRETE_ENV_ID):
    """The layout of an action, if all deadlines are 1."""
    return action_layout_of(Constants(n_rt, n_nrt), [1] * n_rt, env_id)


def test_evaluate_policy_takes_the_baselines_as_they_are(env_id):
    envs = make_vec_env(env_id, 2, seed=0, env_kwargs=TINY)
    strict_reward, _ = evaluate_policy(LambertStrict(envs), envs, 2)
    random_reward, _ = evaluate_policy(RandomAgent(envs), envs, 2)
    assert strict_reward > 0 > random_reward


@pytest.mark.parametrize("mode", gym.vector.AutoresetMode)
def test_the_adapter_matches_dummy_vec_env_across_truncations(env_id, mode):
    fields = TINY | {"max_episode_steps": 9}
    adapter = VecEnvAdapter(gym.make_vec(env_id, 3, autoreset_mode=mode, **fields))
    with warnings.catch_warnings(action="ignore"):
        dummy = make_vec_env(env_id, 3, seed=adapter.seed(4)[0], env_kwargs=fields)
    np.testing.assert_equal(adapter.reset(), dummy.reset())
    n_episodes = 0
    for actions in sampled_actions(adapter.envs.action_space, 30):
        expected = dummy.step(actions)
        for info in expected[-1]:
            if info.pop("episode", None) is not None:  # only the dummy's `Monitor` adds this
                n_episodes += 1
        np.testing.assert_equal(adapter.step(actions), expected)
    assert n_episodes == 9


def test_neighbouring_training_seeds_share_no_stream():
    adapter = VecEnvAdapter(gym.make_vec("LambertSched-v0", 64))
    env_seeds = []
    for run_seed in range(50):
        env_seeds += adapter.seed(run_seed)
    assert len(set(env_seeds)) == 50 * 64
    assert max(env_seeds) < 2**61


def test_the_set_distribution_is_the_stock_one():
    torch.manual_seed(0)
    logits = torch.randn(1, 7).expand(20_000, 7)
    distribution = SetDistribution(layout_of(3, 3)).proba_distribution(logits)
    # The stock class also takes each RT user's logit of sending nothing, which is 0.
    rt_logits = torch.stack([torch.zeros(20_000, 3), logits[:, :3]], 2).flatten(1)
    stock = MultiCategoricalDistribution([2, 2, 2, 4])
    stock.proba_distribution(torch.cat([rt_logits, logits[:, 3:]], 1))
    actions = distribution.sample()
    torch.testing.assert_close(distribution.log_prob(actions), stock.log_prob(actions))
    torch.testing.assert_close(distribution.entropy(), stock.entropy())
    torch.testing.assert_close(distribution.mode(), stock.mode())
    sampled_entropy = -distribution.log_prob(actions).mean().item()
    assert sampled_entropy == pytest.approx(stock.entropy()[0].item(), rel=0.02)


def test_reordering_users_reorders_the_networks_outputs():
    torch.manual_seed(0)
    scales = [[0.0] * 16, [1.0] * 16]
    network = SharedNetwork(Constants(3, 2), [1, 1, 1], layout_of(3, 2), width=8, scales=scales)
    obs = torch.rand(5, 16)
    swapped = obs[:, [2, 1, 0, 5, 4, 3, 8, 7, 6, 10, 9, 12, 11, 14, 13, 15]]
    expected = network.forward_actor(obs)[:, [2, 1, 0, 3, 5, 4]]
    torch.testing.assert_close(network.forward_actor(swapped), expected)


def test_masked_choices_are_never_sampled_and_carry_no_entropy():
    masks = np.tile([1, 0, 1, 1, 1, 0, 1], (500, 1))
    distribution = SetDistribution(layout_of(2, 2)).proba_distribution(torch.zeros(500, 5))
    distribution.apply_masking(masks)
    actions = {tuple(action) for action in distribution.sample().tolist()}
    assert actions == {(0, 0, 0), (0, 0, 2), (0, 1, 0), (0, 1, 2)}
    assert distribution.entropy()[0].item() == pytest.approx(np.log(4))


def test_the_power_distribution_is_the_set_one_times_the_chosen_users_gaussians():
    torch.manual_seed(0)
    logits = torch.randn(200, 11)
    log_spread = torch.tensor([-1.0])
    distribution = PowerDistribution(layout_of(3, 2), layout_of(3, 2, POWER_ENV_ID), log_spread)
    distribution.proba_distribution(logits)
    actions = distribution.sample()
    levels, claims = actions.chunk(2, 1)

    nrt_user = torch.cat([torch.zeros(200, 1), claims[:, 3:]], 1).argmax(1, keepdim=True)
    set_actions = torch.cat([claims[:, :3] > 0, nrt_user], 1)
    set_distribution = SetDistribution(layout_of(3, 2)).proba_distribution(logits[:, :6])
    normal = torch.distributions.Normal(logits[:, 6:], log_spread.exp())
    chosen_log_densities = normal.log_prob(levels) * (claims > 0)
    expected = set_distribution.log_prob(set_actions) + chosen_log_densities.sum(1)
    torch.testing.assert_close(distribution.log_prob(actions), expected)
