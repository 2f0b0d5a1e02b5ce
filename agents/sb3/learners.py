"""Stable-Baselines3's learners, set up for this environment."""

from pathlib import Path
from typing import Any

import gymnasium as gym
import torch
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.utils import LinearSchedule

from ..runs.recipe import Recipe
from .adapter import VecEnvAdapter, spread_seed
from .algorithms import load_model, use_quick_mode
from .families import FAMILIES, policy_kwargs
from .inputs import sizes_of
from .transfer import transferred


def _environments(scenario: Any, recipe: Recipe) -> VecEnvAdapter:
    settings = recipe.hyperparameters(scenario)
    envs = gym.make_vec(
        recipe.env_id(scenario),
        settings["n_envs"],
        scenario=recipe.training_cells(scenario),
        reward=recipe.reward,
        max_episode_steps=settings["episode_steps"],
    )
    return VecEnvAdapter(FAMILIES[scenario.model].shaped(envs))


def _learner_and_shared_policy(scenario: Any, recipe: Recipe) -> tuple[Any, Any]:
    if recipe.algo != "maskable-ppo":
        own = FAMILIES[scenario.model]
        return (
            A2C if recipe.algo == "a2c" else own.ppo if recipe.policy == "shared" else PPO,
            own.policy,
        )
    from sb3_contrib import MaskablePPO

    from .maskable import MaskableSharedPolicy

    return MaskablePPO, MaskableSharedPolicy


def new_model(scenario: Any, recipe: Recipe) -> OnPolicyAlgorithm:
    torch.set_num_threads(1)  # the networks are so small that a second thread only adds waiting
    adapter = _environments(scenario, recipe)
    learner, shared_policy = _learner_and_shared_policy(scenario, recipe)
    arguments: dict[str, Any] = {"optimizer_kwargs": {"eps": 1e-5, "fused": True}}
    if recipe.policy == "shared":
        arguments |= policy_kwargs(adapter)
    settings = recipe.hyperparameters(scenario)
    del settings["n_envs"], settings["episode_steps"]
    first_rate = settings.pop("learning_rate")
    model: OnPolicyAlgorithm = learner(
        shared_policy if recipe.policy == "shared" else "MlpPolicy",
        adapter,
        learning_rate=LinearSchedule(first_rate, first_rate / 50, end_fraction=1),
        policy_kwargs=arguments,
        seed=recipe.seed,
        device="cpu",
        **settings,
    )
    use_quick_mode(model)
    return model


def resumed_model(path: Path, scenario: Any, recipe: Recipe) -> OnPolicyAlgorithm:
    envs = _environments(scenario, recipe)
    cell: Any = recipe.training_cell(scenario)
    model: OnPolicyAlgorithm
    if cell == scenario:
        model = load_model(path, _learner_and_shared_policy(scenario, recipe)[0], env=envs)
    else:
        model = transferred(load_model(path), cell, sizes_of(scenario), env=envs)
    # The run's original seed would replay its first episodes, so a new one is derived.
    model.set_random_seed(spread_seed(recipe.seed + (model.num_timesteps << 32)) % 2**32)
    return model


def for_scenario(model: OnPolicyAlgorithm, scenario: Any, recipe: Recipe) -> OnPolicyAlgorithm:
    """The model that is being trained, transferred if its training cell is a smaller one."""
    cell: Any = recipe.training_cell(scenario)
    return model if cell == scenario else transferred(model, scenario, sizes_of(cell))
