"""Stable-Baselines3's learners, set up for this environment."""

from pathlib import Path
from typing import Any

import gymnasium as gym
import torch
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.utils import LinearSchedule

from lsched_gym.core.scenario import BaseScenario, scenarios_of

from ..catalogue import catalogue_of
from ..recipe import Recipe
from .adapter import VecEnvAdapter, spread_seed
from .algorithms import load_model, use_quick_mode
from .inputs import reward_of
from .per_user import PerUserPPO


def policy_kwargs(env: Any) -> dict[str, Any]:
    """The `policy_kwargs` of `SharedPolicy` for an environment, or of `CarrierPolicy` on a carrier.

    Args:
        env: A single or vector environment, or a `VecEnv`. It is neither reset nor stepped.

    Returns:
        The sizes of the cell, and the scales of the network's inputs.

    Raises:
        TypeError: If `env` is not one of this package's environments.
    """
    scenarios = scenarios_of(BaseScenario, env)
    return catalogue_of(scenarios[0]).policy_kwargs(scenarios, reward_of(env))


def environments(scenario: Any, recipe: Recipe, settings: dict[str, Any]) -> VecEnvAdapter:
    envs = gym.make_vec(
        recipe.env_id(scenario),
        settings["n_envs"],
        scenario=recipe.training_scenarios(scenario),
        reward=recipe.reward,
        start=settings.get("start", "random"),
        max_episode_steps=settings["episode_steps"],
    )
    if not recipe.is_stock:
        envs = catalogue_of(scenario).training_envs(envs, recipe.advantage)
    return VecEnvAdapter(envs)


def _learner(recipe: Recipe) -> Any:
    if recipe.algo == "maskable-ppo":
        from sb3_contrib import MaskablePPO

        return MaskablePPO
    if recipe.algo == "a2c":
        return A2C
    if recipe.advantage == "per-user":
        return PerUserPPO
    return PPO


def new_model(
    scenario: Any, recipe: Recipe, shape: dict[str, Any] | None = None
) -> OnPolicyAlgorithm:
    """`shape` holds the shared policy's arguments, in place of those that suit the scenario."""
    torch.set_num_threads(1)  # the networks are so small that a second thread only adds waiting
    settings = recipe.hyperparameters(scenario)
    adapter = environments(scenario, recipe, settings)
    catalogue = catalogue_of(scenario)
    policy = "MlpPolicy"
    arguments: dict[str, Any] = {"optimizer_kwargs": {"eps": 1e-5, "fused": True}}
    if recipe.policy == "shared":
        policy = catalogue.shared_policy(recipe.algo)
        arguments |= shape or policy_kwargs(adapter)
    if recipe.advantage == "per-user":
        arguments |= catalogue.per_user_kwargs
    if recipe.is_stock:
        # With the default of 0, a third of the real-valued actions would lie outside their box.
        arguments["log_std_init"] = -1
    for name in ("n_envs", "episode_steps", "start"):
        settings.pop(name, None)
    if not recipe.is_stock:
        first_rate = settings["learning_rate"]
        settings["learning_rate"] = LinearSchedule(first_rate, first_rate / 50, end_fraction=1)
    model: OnPolicyAlgorithm = _learner(recipe)(
        policy,
        adapter,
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
    learner = _learner(recipe)
    model: OnPolicyAlgorithm = load_model(path, learner, env=envs)
    # The run's original seed would replay its first episodes, so a new one is derived.
    model.set_random_seed(spread_seed(recipe.seed + (model.num_timesteps << 32)) % 2**32)
    return model
