"""A shipped agent keeps the contracts of Stable-Baselines3's own PPO, with which it is compared."""

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.logger import Logger

from lsched_agents.sb3 import load
from lsched_gym import evaluate
from lsched_gym.ofdma import PerCell, parallel_env

ENV_IDS = {"xr": "LambertSchedOFDMAWeights-v0", "deadlines": "LambertSched-v0"}
STEP_LOCALS = ("actions", "clipped_actions", "values", "log_probs", "obs_tensor", "new_obs")
STEP_LOCALS += ("rewards", "dones", "infos", "n_steps")
on_both_models = pytest.mark.parametrize("task", ENV_IDS)


class Watcher(BaseCallback):
    def __init__(self):
        super().__init__()
        self.rewards = []

    def _on_step(self):
        self.shapes = {name: np.shape(self.locals[name]) for name in STEP_LOCALS}
        self.rewards.append(self.locals["rewards"].copy())
        return True


def ordinary_envs(task):
    arguments = {"scenario": task, "max_episode_steps": 20}
    return make_vec_env(ENV_IDS[task], n_envs=4, seed=0, env_kwargs=arguments)


def on_ordinary_envs(task, tmp_path, algorithm=None, **settings):
    """The shipped agent, opened with 4 environments of `make_vec_env`."""
    shipped = load(f"pretrained:{task}")
    shipped.save(tmp_path / "model")
    settings = {"n_steps": 32, "batch_size": 32} | settings
    model = (algorithm or type(shipped)).load(tmp_path / "model", ordinary_envs(task), **settings)
    model.set_logger(Logger(folder=None, output_formats=[]))
    return model


@on_both_models
def test_callbacks_and_the_logger_get_what_they_get_from_ppo(task, tmp_path):
    seen = []
    for algorithm in (None, PPO):
        watcher = Watcher()
        model = on_ordinary_envs(task, tmp_path, algorithm).learn(1, watcher)
        seen.append((watcher.shapes, set(model.logger.name_to_value), len(model.ep_info_buffer)))
    assert seen[0] == seen[1]


@on_both_models
def test_the_rollout_buffer_has_the_rollout(task, tmp_path):
    watcher = Watcher()
    model = on_ordinary_envs(task, tmp_path).learn(1, watcher)
    np.testing.assert_allclose(model.rollout_buffer.rewards, watcher.rewards)
    assert model.rollout_buffer.returns.any()


@on_both_models
def test_target_kl_stops_an_update(task, tmp_path):
    settings = {"n_epochs": 5, "learning_rate": 1e-2}
    free = on_ordinary_envs(task, tmp_path, **settings)
    held = on_ordinary_envs(task, tmp_path, target_kl=1e-6, **settings)
    n_updates = [model.learn(1)._n_updates for model in (free, held)]
    assert n_updates == [5, 1]


@on_both_models
def test_it_trains_on_any_number_of_ordinary_environments(task):
    model = load(f"pretrained:{task}")
    model.set_env(ordinary_envs(task))
    weights = model.policy.parameters_to_vector()
    assert (model.learn(1).policy.parameters_to_vector() != weights).any()
    assert model.num_timesteps == 4 * model.n_steps


@on_both_models
def test_the_distribution_agrees_with_the_policy(task):
    model = load(f"pretrained:{task}")
    observations = model.env.reset()
    for _ in range(10):  # a carrier starts with no packets
        observations, *_ = model.env.step(model.predict(observations)[0])
    tensor = torch.as_tensor(observations)
    distribution = model.policy.get_distribution(tensor)
    actions = distribution.sample()
    log_probs = distribution.log_prob(actions)
    entropies = distribution.entropy()
    best_actions, _ = model.predict(observations, deterministic=True)
    np.testing.assert_allclose(distribution.mode().detach(), best_actions, atol=1e-6)
    _, expected_log_probs, expected_entropies = model.policy.evaluate_actions(tensor, actions)
    torch.testing.assert_close((log_probs, entropies), (expected_log_probs, expected_entropies))


def test_an_agent_of_all_cells_says_that_it_cannot_play_one():
    model = load("pretrained:three-cells")
    env = parallel_env("three-cells", "weights")
    observations, _ = env.reset(seed=0)
    brief = {"slots": 5, "burn_in": 0, "bound": False}
    attempts = [
        lambda: model.predict(observations["cell_0"]),
        lambda: evaluate(model, env, **brief),
        lambda: evaluate(PerCell(model, "three-cells"), **brief),
    ]
    for attempt in attempts:
        with pytest.raises(ValueError, match=r"cannot play one cell of parallel_env.*multi_agent"):
            attempt()
