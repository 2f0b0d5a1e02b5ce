"""Converts between Stable-Baselines3 models and the NumPy weight files shipped in the package.

There is one pretrained agent per *task*. A task is the name of a preset (a built-in scenario),
followed by `-power` if the agent also sets the transmit power.

A "model" is a Stable-Baselines3 agent, and a "system model" is the simulated radio system.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.utils import ConstantSchedule

from lsched_gym.core.model import model_of
from lsched_gym.core.scenario import BaseScenario, as_scenario
from lsched_gym.errors import InputValueError

from ..pretrained import entries, weights_file
from ..recipe import Recipe
from .learners import environments, new_model
from .transfer import transferred

# Fine-tuning uses this fraction of the initial learning rate. The full rate would undo the
# pretraining.
_FINE_TUNING_RATE_SHARE = 0.05


def save_weights(model: OnPolicyAlgorithm, task: str) -> None:
    """Write the policy's weights into the package, as those of the task's pretrained agent."""
    weights = model.policy.state_dict()
    arrays: dict[str, Any] = {name: tensor.numpy() for name, tensor in weights.items()}
    np.savez_compressed(weights_file(task), **arrays)


def _check_spaces(model: OnPolicyAlgorithm, env_id: str, scenario: BaseScenario) -> None:
    """Refuse a scenario whose observation or action space differs from the agent's.

    This is for a "stock network": one of Stable-Baselines3's own, which has a fixed input and
    output size.
    """
    system_model = model_of(scenario).for_env(env_id)  # observations can differ by environment
    observation_space = system_model.observation().space()
    action_space = system_model.action(env_id).space()
    if (observation_space, action_space) != (model.observation_space, model.action_space):
        raise InputValueError(
            "this pretrained agent has a stock network, which needs as many slices and RT users as "
            "its own preset has"
        )


def pretrained_model(task: str, scenario: BaseScenario | None) -> Any:
    """A task's pretrained agent, with environments on which it can train further.

    Args:
        task: The agent's task, such as `xr`.
        scenario: The scenario to play. None means the task's own preset. If the network does not
            fit the scenario, the agent is *transferred*: rebuilt for it with the same weights.

    Raises:
        InputValueError: If the agent cannot be transferred to the scenario.
    """
    entry = entries()[task]  # how the agent was trained: its preset, recipe and policy
    preset = as_scenario(entry.preset)
    # Leave out the seed. It would replay the first training episodes, and reseed the caller's
    # global random generators.
    recipe_fields: dict[str, Any] = entry.training | {"seed": None}
    recipe = Recipe(**recipe_fields)
    model: Any = new_model(preset, recipe, entry.policy)
    with np.load(weights_file(task)) as arrays:
        weights = {name: torch.from_numpy(arrays[name]) for name in arrays}
    model.policy.load_state_dict(weights)

    settings = recipe.hyperparameters(preset)
    schedule = ConstantSchedule(_FINE_TUNING_RATE_SHARE * settings["learning_rate"])
    model.learning_rate = schedule
    model.lr_schedule = schedule  # `learn` reads this, and not `learning_rate`

    if scenario is not None and scenario != preset:
        # Only this package's policies have `is_made_for`, and can be rebuilt for a scenario. One of
        # Stable-Baselines3's own plays the scenario unchanged, which needs the same spaces.
        has_stock_network = not hasattr(model.policy, "is_made_for")
        if has_stock_network:
            _check_spaces(model, recipe.env_id(scenario), scenario)
        elif not model.policy.is_made_for(scenario):
            model = transferred(model, scenario)
        model.set_env(environments(scenario, recipe, settings))
    model.policy.scenario = scenario or preset  # the default scenario of `evaluate(model)`
    return model
