"""The shared network behaves as any torch module does."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import TINY, play, sampled_actions
from stable_baselines3.common.policies import BasePolicy
from torch import nn

from lsched_agents.sb3 import SharedPolicy, policy_kwargs

pytestmark = pytest.mark.slow


@pytest.fixture(params=[1, (1, 2, 3)], ids=["paper", "deadlines"])
def policy_and_rows(request, env_id):
    env = gym.make(env_id, **TINY, deadline=request.param)
    torch.manual_seed(0)
    policy = SharedPolicy(
        env.observation_space, env.action_space, lambda _: 0, **policy_kwargs(env)
    )
    with torch.no_grad():
        for weights in policy.parameters():
            weights.normal_(0, 0.4)
    env.reset(seed=0)
    steps = play(env, sampled_actions(env.action_space, 60))
    rows = np.array([observation for observation, *_ in steps])
    return policy, rows


def test_every_replaced_activation_changes_what_the_policy_computes(policy_and_rows):
    policy, rows = policy_and_rows
    network = policy.mlp_extractor
    observations = torch.tensor(rows)
    names = [name for name, module in network.named_modules() if type(module) is nn.ReLU]
    for name in set(names) - {"critic.nrt.activation"}:  # released critics only encode NRT users
        before = torch.cat(network(observations), 1)
        network.set_submodule(name, nn.Tanh())
        assert not torch.allclose(torch.cat(network(observations), 1), before), name
        stock, _ = BasePolicy.predict(policy, rows, deterministic=True)
        np.testing.assert_allclose(policy.predict(rows, deterministic=True)[0], stock, atol=1e-5)


@pytest.mark.parametrize("name", ["rt.encoder.0", "rt.encoder.3", "nrt", "context", "idle"])
def test_hooks_fire_in_predict(policy_and_rows, name):
    policy, rows = policy_and_rows
    calls = []
    module = policy.mlp_extractor.get_submodule(name)
    module.register_forward_hook(lambda module, inputs, output: calls.append(type(output)))
    policy.predict(rows, deterministic=True)
    assert calls == [torch.Tensor]


@pytest.mark.filterwarnings("ignore")
def test_a_traced_policy_takes_any_batch_size(policy_and_rows):
    policy, rows = policy_and_rows

    class Greedy(nn.Module):
        def __init__(self):
            super().__init__()
            self.policy = policy

        def forward(self, observations):
            return self.policy(observations, deterministic=True)

    traced = torch.jit.trace(Greedy(), torch.tensor(rows[:1]))
    torch.testing.assert_close(traced(torch.tensor(rows)), Greedy()(torch.tensor(rows)))


def test_the_distribution_shows_its_torch_distributions(policy_and_rows):
    policy, rows = policy_and_rows
    choice = policy.get_distribution(torch.tensor(rows))
    actions = choice.sample()
    if isinstance(policy.action_space, gym.spaces.Box):
        torch.testing.assert_close(choice.distribution.mean, choice.mode()[:, :5])
        return
    categoricals = choice.distribution
    sizes = [categorical.probs.shape[1] for categorical in categoricals]
    assert sizes == policy.action_space.nvec.tolist()
    log_probs = [
        categorical.log_prob(entry)
        for categorical, entry in zip(categoricals, actions.T, strict=True)
    ]
    torch.testing.assert_close(sum(log_probs), choice.log_prob(actions))
