"""Builds Stable-Baselines3 algorithms and their training environments from a `Recipe`.

A recipe holds the training options of `lsched train`. Three of its attributes matter most here:

- `is_stock`: train Stable-Baselines3's standard network, without this package's training wrappers.
- `policy`: "shared" applies one small network to every user, and "mlp" is one network for all.
- `advantage`: "per-user" judges each user's choice by that user's own part of the reward.

There are two system models, the paper's single cell and the OFDMA carrier. Each has a *catalogue*,
an object that supplies the model's policy classes, their arguments and the training wrappers.
"""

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
from .algorithms import load_model
from .inputs import reward_of
from .per_user import PerUserPPO
from .quick_mode import use_quick_mode

# The hyperparameters that configure the environments. All others are passed to the algorithm.
_ENVIRONMENT_SETTINGS = ("n_envs", "episode_steps", "start")
_FIRST_TO_LAST_RATE = 50  # the learning rate falls linearly, by this factor over the training


def policy_kwargs(env: Any) -> dict[str, Any]:
    """Return the keyword arguments of `SharedPolicy`, or of `CarrierPolicy` for OFDMA.

    Args:
        env: A single or vector environment, or a `VecEnv`. It is neither reset nor stepped.

    Returns:
        What the network must know about the scenario, such as its number of real-time users and
        the constants that standardise its inputs.

    Raises:
        TypeError: If `env` is not one of this package's environments.
    """
    scenarios = scenarios_of(BaseScenario, env)
    catalogue = catalogue_of(scenarios[0])
    return catalogue.policy_kwargs(scenarios, reward_of(env))


def environments(scenario: Any, recipe: Recipe, settings: dict[str, Any]) -> VecEnvAdapter:
    """The batch of environments on which a recipe trains. `settings` are its hyperparameters."""
    envs = gym.make_vec(
        recipe.env_id(scenario),
        settings["n_envs"],
        scenario=recipe.training_scenarios(scenario),
        reward=recipe.reward,
        start=settings.get("start", "random"),
        max_episode_steps=settings["episode_steps"],
    )
    if not recipe.is_stock:
        # Add the wrappers that help training, such as reward shaping.
        envs = catalogue_of(scenario).training_envs(envs, recipe)
    return VecEnvAdapter(envs)


def new_model(
    scenario: Any, recipe: Recipe, network_kwargs: dict[str, Any] | None = None
) -> OnPolicyAlgorithm:
    """An untrained model, with its environments.

    Args:
        scenario: The scenario to train on.
        recipe: A recipe with all of its settings filled in, as `Recipe.suited_to` returns it.
        network_kwargs: The shared policy's arguments. None calls `policy_kwargs` for them.
    """
    torch.set_num_threads(1)  # the networks are so small that a second thread only adds waiting
    settings = recipe.hyperparameters(scenario)
    envs = environments(scenario, recipe, settings)
    catalogue = catalogue_of(scenario)

    policy = "MlpPolicy"
    # Fused Adam is faster. Passing any optimizer argument drops Stable-Baselines3's default `eps`,
    # so that default is repeated here.
    policy_arguments: dict[str, Any] = {"optimizer_kwargs": {"eps": 1e-5, "fused": True}}
    if recipe.policy == "shared":
        policy = catalogue.shared_policy(recipe.algo)
        policy_arguments |= network_kwargs or policy_kwargs(envs)
    if recipe.advantage == "per-user":
        policy_arguments |= catalogue.per_user_kwargs
    if recipe.is_stock:
        # The one change to the standard network. Continuous actions range from −1 to 1, and with
        # the default log σ of 0, a third of the sampled actions would lie outside that range.
        policy_arguments["log_std_init"] = -1
    elif recipe.policy == "mlp":
        # An MLP that is not stock leaves such changes, including log σ, to the catalogue.
        policy_arguments |= catalogue.mlp_kwargs(scenario, recipe)

    learner = _learner_class(recipe)
    model: OnPolicyAlgorithm = learner(
        policy,
        envs,
        policy_kwargs=policy_arguments,
        seed=recipe.seed,
        device="cpu",
        **_learner_settings(recipe, settings),
    )
    use_quick_mode(model)  # makes the standard policy's deterministic actions faster
    return model


def resumed_model(
    path: Path, scenario: Any, recipe: Recipe, settings: dict[str, Any]
) -> OnPolicyAlgorithm:
    """The saved model of a run, with new environments on which its training goes on.

    Args:
        path: The model's zip file.
        scenario: The run's scenario.
        recipe: The run's recipe.
        settings: The hyperparameters that the run stored.
    """
    envs = environments(scenario, recipe, settings)
    model: OnPolicyAlgorithm = load_model(path, _learner_class(recipe), env=envs)
    # The run's original seed would replay its first episodes. Make a new one by packing that seed
    # (low 32 bits) and the step count (high bits) into one integer, which `spread_seed` hashes.
    seed_and_steps = recipe.seed + model.num_timesteps * 2**32
    hashed_seed = spread_seed(seed_and_steps)
    model.set_random_seed(hashed_seed % 2**32)  # NumPy's global generator takes only 32 bits
    return model


def _learner_class(recipe: Recipe) -> Any:
    if recipe.algo == "maskable-ppo":
        from sb3_contrib import MaskablePPO

        return MaskablePPO
    if recipe.algo == "a2c":
        return A2C
    if recipe.advantage == "per-user":
        return PerUserPPO
    return PPO


def _learner_settings(recipe: Recipe, settings: dict[str, Any]) -> dict[str, Any]:
    """The learner's hyperparameters. The learning rate falls unless the recipe is stock."""
    arguments = dict(settings)
    for name in _ENVIRONMENT_SETTINGS:
        arguments.pop(name, None)
    if not recipe.is_stock:
        first_rate = settings["learning_rate"]
        last_rate = first_rate / _FIRST_TO_LAST_RATE
        arguments["learning_rate"] = LinearSchedule(first_rate, last_rate, end_fraction=1)
    return arguments
