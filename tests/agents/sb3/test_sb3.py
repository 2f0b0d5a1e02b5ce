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
from lsched_gym.paper.envs.layouts import POWER_ENV_ID, SET_ENV_ID, action_of
from lsched_gym.paper.step.records import Cell

pytestmark = pytest.mark.slow


def test_evaluate_policy_takes_the_baselines_as_they_are(env_id):
    envs = make_vec_env(env_id, 2, seed=0, env_kwargs=TINY)
    strict, _ = evaluate_policy(LambertStrict(envs), envs, 2)
    chance, _ = evaluate_policy(RandomAgent(envs), envs, 2)
    assert strict > 0 > chance


@pytest.mark.parametrize("mode", gym.vector.AutoresetMode)
def test_the_adapter_matches_dummy_vec_env_across_truncations(env_id, mode):
    fields = TINY | {"max_episode_steps": 9}
    adapter = VecEnvAdapter(gym.make_vec(env_id, 3, autoreset_mode=mode, **fields))
    with warnings.catch_warnings(action="ignore"):
        dummy = make_vec_env(env_id, 3, seed=adapter.seed(4)[0], env_kwargs=fields)
    np.testing.assert_equal(adapter.reset(), dummy.reset())
    ends = 0
    for actions in sampled_actions(adapter.envs.action_space, 30):
        expected = dummy.step(actions)
        ends += sum(info.pop("episode", None) is not None for info in expected[-1])
        np.testing.assert_equal(adapter.step(actions), expected)
    assert ends == 9


def test_neighbouring_training_seeds_share_no_stream():
    adapter = VecEnvAdapter(gym.make_vec("LambertSched-v0", 64))
    seeds = [each for seed in range(50) for each in adapter.seed(seed)]
    assert len(set(seeds)) == 50 * 64 and max(seeds) < 2**61


def test_the_set_distribution_is_the_stock_one():
    torch.manual_seed(0)
    logits = torch.randn(1, 7).expand(20_000, 7)
    ours = SetDistribution(action_of(Cell(3, 3), [1] * 3, SET_ENV_ID)).proba_distribution(logits)
    pairs = torch.stack([torch.zeros(20_000, 3), logits[:, :3]], 2).flatten(1)
    stock = MultiCategoricalDistribution([2, 2, 2, 4])
    stock.proba_distribution(torch.cat([pairs, logits[:, 3:]], 1))
    actions = ours.sample()
    torch.testing.assert_close(ours.log_prob(actions), stock.log_prob(actions))
    torch.testing.assert_close(ours.entropy(), stock.entropy())
    torch.testing.assert_close(ours.mode(), stock.mode())
    assert -ours.log_prob(actions).mean().item() == pytest.approx(
        stock.entropy()[0].item(), rel=0.02
    )


def test_reordering_users_reorders_the_networks_outputs():
    torch.manual_seed(0)
    network = SharedNetwork(
        Cell(3, 2),
        [1, 1, 1],
        action_of(Cell(3, 2), [1, 1, 1], SET_ENV_ID),
        8,
        [[0.0] * 16, [1.0] * 16],
    )
    obs = torch.rand(5, 16)
    swapped = obs[:, [2, 1, 0, 5, 4, 3, 8, 7, 6, 10, 9, 12, 11, 14, 13, 15]]
    expected = network.forward_actor(obs)[:, [2, 1, 0, 3, 5, 4]]
    torch.testing.assert_close(network.forward_actor(swapped), expected)


def test_masked_choices_are_never_sampled_and_carry_no_entropy():
    masks = np.tile([1, 0, 1, 1, 1, 0, 1], (500, 1))
    choice = SetDistribution(action_of(Cell(2, 2), [1] * 2, SET_ENV_ID)).proba_distribution(
        torch.zeros(500, 5)
    )
    choice.apply_masking(masks)
    assert {tuple(action) for action in choice.sample().tolist()} == {
        (0, rt, nrt) for rt in (0, 1) for nrt in (0, 2)
    }
    assert choice.entropy()[0].item() == pytest.approx(np.log(4))


def test_the_power_distribution_is_the_set_one_times_the_chosen_users_gaussians():
    torch.manual_seed(0)
    logits, spread = torch.randn(200, 11), torch.tensor([-1.0])
    layouts = (action_of(Cell(3, 2), [1, 1, 1], each) for each in (SET_ENV_ID, POWER_ENV_ID))
    ours = PowerDistribution(*layouts, spread).proba_distribution(logits)
    levels, claims = (actions := ours.sample()).chunk(2, 1)
    nrt = torch.cat([torch.zeros(200, 1), claims[:, 3:]], 1).argmax(1, keepdim=True)
    sets = SetDistribution(action_of(Cell(3, 2), [1] * 3, SET_ENV_ID)).proba_distribution(
        logits[:, :6]
    )
    densities = torch.distributions.Normal(logits[:, 6:], spread.exp()).log_prob(levels)
    expected = sets.log_prob(torch.cat([claims[:, :3] > 0, nrt], 1)) + (
        densities * (claims > 0)
    ).sum(1)
    torch.testing.assert_close(ours.log_prob(actions), expected)
