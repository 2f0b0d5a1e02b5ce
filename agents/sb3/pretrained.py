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

_FURTHER_RATE = 0.05  # of the recipe's first learning rate, which would undo the training


def save_weights(model: OnPolicyAlgorithm, task: str) -> None:
    weights = model.policy.state_dict()
    arrays: dict[str, Any] = {name: value.numpy() for name, value in weights.items()}
    np.savez_compressed(weights_file(task), **arrays)


def pretrained_model(task: str, scenario: BaseScenario | None) -> Any:
    """The task's agent, with environments of the scenario, or else of the task, to train on."""
    entry = entries()[task]
    # With its own seed it would replay its first episodes, and reseed the user's generators.
    unseeded: dict[str, Any] = entry.training | {"seed": None}
    own, recipe = as_scenario(entry.preset), Recipe(**unseeded)
    model: Any = new_model(own, recipe, entry.policy)
    with np.load(weights_file(task)) as arrays:
        model.policy.load_state_dict({name: torch.from_numpy(arrays[name]) for name in arrays})
    settings = recipe.hyperparameters(own)
    model.learning_rate = model.lr_schedule = ConstantSchedule(
        _FURTHER_RATE * settings["learning_rate"]
    )
    if scenario is not None and scenario != own:
        if not model.policy.is_made_for(scenario):
            model = transferred(model, scenario)
        model.set_env(environments(scenario, recipe, settings))
    model.policy.scenario = scenario or own
    return model
