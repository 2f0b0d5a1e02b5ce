"""Stable-Baselines3's learners, set up for this environment."""

from pathlib import Path
from typing import Any

import gymnasium as gym
import torch
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.utils import LinearSchedule

from lsched_gym import Scenario

from ..runs.recipe import Recipe
from .adapter import VecEnvAdapter, spread_seed
from .network import input_scales
from .policy import SharedPolicy
from .saved import load_model

_WIDTH = 16


def _environments(scenario: Scenario, recipe: Recipe) -> VecEnvAdapter:
    settings = recipe.hyperparameters()
    n_envs, length = settings["n_envs"], settings["episode_steps"]
    return VecEnvAdapter(
        gym.make_vec(recipe.env_id, n_envs, scenario=scenario, max_episode_steps=length)
    )


def _learner_and_shared_policy(algo: str) -> tuple[Any, Any]:
    if algo != "maskable-ppo":
        return {"ppo": PPO, "a2c": A2C}[algo], SharedPolicy
    from sb3_contrib import MaskablePPO

    from .maskable import MaskableSharedPolicy

    return MaskablePPO, MaskableSharedPolicy


def new_model(scenario: Scenario, recipe: Recipe) -> OnPolicyAlgorithm:
    torch.set_num_threads(1)  # the networks are so small that a second thread only adds waiting
    adapter = _environments(scenario, recipe)
    learner, shared_policy = _learner_and_shared_policy(recipe.algo)
    policy_kwargs: dict[str, Any] = {"optimizer_kwargs": {"eps": 1e-5, "fused": True}}
    if recipe.policy == "shared":
        scales = input_scales(adapter.envs.reset(seed=0)[0], scenario)
        policy_kwargs |= {"n_rt": scenario.n_rt, "scales": scales, "width": _WIDTH}
    settings = recipe.hyperparameters()
    del settings["n_envs"], settings["episode_steps"]
    first_rate = settings.pop("learning_rate")
    model: OnPolicyAlgorithm = learner(
        shared_policy if recipe.policy == "shared" else "MlpPolicy",
        adapter,
        learning_rate=LinearSchedule(first_rate, first_rate / 50, end_fraction=1),
        policy_kwargs=policy_kwargs,
        seed=recipe.seed,
        device="cpu",
        **settings,
    )
    return model


def resumed_model(path: Path, scenario: Scenario, recipe: Recipe) -> OnPolicyAlgorithm:
    model: OnPolicyAlgorithm = load_model(path, env=_environments(scenario, recipe))
    # Under its first seed it would meet the run's first episodes again.
    model.set_random_seed(spread_seed(recipe.seed + (model.num_timesteps << 32)) % 2**32)
    return model
