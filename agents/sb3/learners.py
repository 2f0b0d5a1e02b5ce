"""Stable-Baselines3's learners, set up for this environment."""

from typing import Any

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.utils import LinearSchedule

from lsched_gym import Scenario
from lsched_gym.envs import SET_ENV_ID

from ..recipe import EPISODE_STEPS, N_ENVS, Recipe
from .adapter import VecEnvAdapter
from .network import input_scales
from .policy import SharedPolicy


def new_model(scenario: Scenario, recipe: Recipe) -> OnPolicyAlgorithm:
    # The networks are so small that a second thread only adds waiting.
    torch.set_num_threads(1)
    envs = gym.make_vec(SET_ENV_ID, N_ENVS, scenario=scenario, max_episode_steps=EPISODE_STEPS)
    policy: Any = "MlpPolicy"
    policy_kwargs: dict[str, Any] = {"optimizer_kwargs": {"eps": 1e-5, "fused": True}}
    if recipe.policy == "shared":
        policy = SharedPolicy
        scales = input_scales(envs.reset(seed=0)[0], scenario.n_rt, scenario.n_nrt)
        policy_kwargs |= {"n_rt": scenario.n_rt, "scales": scales, "width": 16}
    settings = recipe.hyperparameters()
    first_rate = settings.pop("learning_rate")
    return PPO(
        policy,
        VecEnvAdapter(envs),
        learning_rate=LinearSchedule(first_rate, first_rate / 50, end_fraction=1),
        policy_kwargs=policy_kwargs,
        seed=recipe.seed,
        device="cpu",
        **settings,
    )
