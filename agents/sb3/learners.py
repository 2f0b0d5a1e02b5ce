"""Stable-Baselines3's learners, set up for this environment."""

from pathlib import Path
from typing import Any

import gymnasium as gym
import torch
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.utils import LinearSchedule

from ..recipe import Recipe
from .adapter import VecEnvAdapter, spread_seed
from .algorithms import load_model, use_quick_mode
from .families import FAMILIES, policy_kwargs
from .inputs import sizes_of
from .per_user import PerUserPPO
from .transfer import transferred


def environments(scenario: Any, recipe: Recipe, settings: dict[str, Any]) -> VecEnvAdapter:
    envs = gym.make_vec(
        recipe.env_id(scenario),
        settings["n_envs"],
        scenario=recipe.training_cells(scenario),
        reward=recipe.reward,
        start=settings.get("start", "random"),
        max_episode_steps=settings["episode_steps"],
    )
    wrap = FAMILIES[scenario.model].wrappers.get(str(recipe.advantage))
    return VecEnvAdapter(wrap(envs) if wrap else envs)


def _learner_and_shared_policy(scenario: Any, recipe: Recipe) -> tuple[Any, Any]:
    if recipe.algo != "maskable-ppo":
        ppo = PerUserPPO if recipe.advantage == "per-user" else PPO
        return A2C if recipe.algo == "a2c" else ppo, FAMILIES[scenario.model].policy
    from sb3_contrib import MaskablePPO

    from .maskable import MaskableSharedPolicy

    return MaskablePPO, MaskableSharedPolicy


def new_model(
    scenario: Any, recipe: Recipe, shape: dict[str, Any] | None = None
) -> OnPolicyAlgorithm:
    """`shape` holds the shared policy's arguments, in place of those that suit the scenario."""
    torch.set_num_threads(1)  # the networks are so small that a second thread only adds waiting
    settings = recipe.hyperparameters(scenario)
    adapter = environments(scenario, recipe, settings)
    learner, shared_policy = _learner_and_shared_policy(scenario, recipe)
    arguments: dict[str, Any] = {"optimizer_kwargs": {"eps": 1e-5, "fused": True}}
    if recipe.policy == "shared":
        arguments |= shape or policy_kwargs(adapter)
    if recipe.advantage == "per-user":
        arguments |= FAMILIES[scenario.model].per_user_arguments
    for name in ("n_envs", "episode_steps", "start"):
        settings.pop(name, None)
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


def resumed_model(
    path: Path, scenario: Any, recipe: Recipe, settings: dict[str, Any]
) -> OnPolicyAlgorithm:
    envs = environments(scenario, recipe, settings)
    cell: Any = recipe.training_cell(scenario)
    model: OnPolicyAlgorithm
    learner, _ = _learner_and_shared_policy(scenario, recipe)
    if cell == scenario:
        model = load_model(path, learner, env=envs)
    else:
        model = transferred(load_model(path, learner), cell, units=sizes_of(scenario), env=envs)
    # The run's original seed would replay its first episodes, so a new one is derived.
    model.set_random_seed(spread_seed(recipe.seed + (model.num_timesteps << 32)) % 2**32)
    return model


def for_scenario(model: OnPolicyAlgorithm, scenario: Any, recipe: Recipe) -> OnPolicyAlgorithm:
    """The model that is being trained, transferred if its training cell is a smaller one."""
    cell: Any = recipe.training_cell(scenario)
    return model if cell == scenario else transferred(model, scenario, units=sizes_of(cell))
