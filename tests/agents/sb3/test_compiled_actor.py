"""The compiled actor, against torch's."""

from unittest.mock import patch

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import TINY
from stable_baselines3 import PPO
from torch.nn.utils import prune

from lsched_agents.sb3 import SharedPolicy, load, policy_kwargs
from lsched_agents.sb3.compiled_actor import actor_outputs
from lsched_gym import Scenario

FIELDS = [
    {},
    {"n_rt": 0},
    {"n_nrt": 0, "deadline": 2},
    {"deadline": [3, 2, 1], "link": {"report_correlation": 0.9}, "fairness": 1},
    {"deadline": 40, "history": 3},
]


@pytest.mark.parametrize("env_id", ["LambertSched-v0", "LambertSchedPower-v0"])
@pytest.mark.parametrize("fields", FIELDS)
def test_it_gives_the_networks_outputs_and_actions_as_the_weights_change(fields, env_id):
    scenario = Scenario(**TINY | fields)
    env = gym.make(env_id, scenario=scenario)
    envs = gym.make_vec(env_id, 7, scenario=scenario)
    policy = PPO(SharedPolicy, env, policy_kwargs=policy_kwargs(env), seed=0).policy
    policy.set_training_mode(False)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    rng = np.random.default_rng(0)
    for _ in range(5):
        policy.load_from_vector(rng.normal(0, 0.3, len(policy.parameters_to_vector())))
        observations = envs.step(envs.action_space.sample())[0]
        with torch.no_grad():
            expected = policy.mlp_extractor.forward_actor(torch.tensor(observations))
            with patch.object(policy.mlp_extractor, "forward_actor", side_effect=AssertionError):
                outputs = actor_outputs(policy.mlp_extractor, observations)
        np.testing.assert_allclose(outputs, expected, rtol=1e-3, atol=1e-3)
        one_by_one = [policy.predict(row, deterministic=True)[0] for row in observations]
        batch = policy.predict(observations, deterministic=True)[0]
        np.testing.assert_allclose(batch, one_by_one, atol=1e-3)


@pytest.mark.parametrize(
    "change",
    [
        lambda head: setattr(head, "activation", torch.nn.Tanh()),
        lambda head: head.encoder.append(torch.nn.LayerNorm(16)),
        lambda head: head.output.register_forward_hook(lambda module, inputs, output: -output),
        lambda head: prune.l1_unstructured(head.own, "weight", 0.5),
        lambda head: prune.remove(prune.l1_unstructured(head.own, "weight", 0.5), "weight"),
    ],
)
def test_it_follows_a_users_changes_to_the_network(change):
    model = load("pretrained:small")
    network = model.policy.mlp_extractor
    observations = model.env.reset()
    with torch.no_grad():
        before = actor_outputs(network, observations)
        change(network.rt)
        outputs = actor_outputs(network, observations)
        expected = network.forward_actor(torch.tensor(observations))
    np.testing.assert_allclose(outputs, expected, rtol=1e-3, atol=1e-3)
    assert abs(outputs - before).max() > 0.1
