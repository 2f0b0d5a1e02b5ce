"""Turning a model into plain weights for the package, and those into a model."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.utils import ConstantSchedule

from lsched_gym.core.scenario import BaseScenario, as_scenario

from ..pretrained import entries, weights_file
from ..recipe import Recipe
from .learners import environments, new_model
from .transfer import transferred

# Further training takes this share of the first learning rate. All of it would undo the training.
_FURTHER_RATE_SHARE = 0.05


def save_weights(model: OnPolicyAlgorithm, task: str) -> None:
    """Write the policy's weights into the package, as those of the task's pretrained agent."""
    weights = model.policy.state_dict()
    arrays: dict[str, Any] = {name: tensor.numpy() for name, tensor in weights.items()}
    np.savez_compressed(weights_file(task), **arrays)


def pretrained_model(task: str, scenario: BaseScenario | None) -> Any:
    """A task's pretrained agent, with environments on which it can train further.

    Args:
        task: The agent's task, such as `xr`.
        scenario: The scenario that it is to play, to which it is transferred if it must be. None
            is the task's own preset.

    Raises:
        InputError: If the agent cannot be transferred to the scenario.
    """
    entry = entries()[task]
    preset = as_scenario(entry.preset)
    # With its own seed it would replay its first episodes, and reseed the user's generators.
    recipe_fields: dict[str, Any] = entry.training | {"seed": None}
    recipe = Recipe(**recipe_fields)
    model: Any = new_model(preset, recipe, entry.policy)
    with np.load(weights_file(task)) as arrays:
        weights = {name: torch.from_numpy(arrays[name]) for name in arrays}
    model.policy.load_state_dict(weights)

    settings = recipe.hyperparameters(preset)
    schedule = ConstantSchedule(_FURTHER_RATE_SHARE * settings["learning_rate"])
    model.learning_rate = schedule
    model.lr_schedule = schedule

    if scenario is not None and scenario != preset:
        if not model.policy.is_made_for(scenario):
            model = transferred(model, scenario)
        model.set_env(environments(scenario, recipe, settings))
    model.policy.scenario = scenario or preset  # on which `evaluate(model)` scores it
    return model
