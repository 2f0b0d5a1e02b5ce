"""Opening a saved model, whichever algorithm wrote it."""

import importlib
import json
import zipfile
from pathlib import Path
from typing import Any

import gymnasium as gym
import stable_baselines3
import torch

from lsched_gym import Scenario
from lsched_gym.evaluation.agent_spaces import env_id_for, wrappers_for
from lsched_gym.support.validation import require_extra


def _algorithm(path: Path) -> Any:
    """The class that saved the model, told from the settings that only it has."""
    try:
        with zipfile.ZipFile(path) as archive:
            settings = json.loads(archive.read("data"))
    except (zipfile.BadZipFile, KeyError, ValueError):
        raise ValueError(f"{path} is not a saved Stable-Baselines3 model") from None
    module = str(settings.get("policy_class", {}).get("__module__"))
    for mark, name in (("maskable", "MaskablePPO"), ("recurrent", "RecurrentPPO")):
        if mark in module:
            require_extra("sb3_contrib", "train", f"Loading a {name} model")
            return getattr(importlib.import_module("sb3_contrib"), name)
    marks = {"clip_range": "PPO", "exploration_rate": "DQN", "target_entropy": "SAC"}
    marks |= {"policy_delay": "TD3", "gae_lambda": "A2C"}
    for mark, name in marks.items():
        if mark in settings:
            return getattr(stable_baselines3, name)
    raise ValueError(f"the algorithm of {path} is unknown; load it in a file.py:attribute agent")


def load_model(path: Path, **options: Any) -> Any:
    torch.set_num_threads(1)
    return _algorithm(path).load(path, device="cpu", **options)


def load_for(scenario: Scenario, path: Path) -> Any:
    """The model, if it fits the scenario."""
    model = load_model(path)
    env = gym.make(env_id_for(model, scenario), scenario=scenario)
    for wrap in wrappers_for(model, scenario):
        env = wrap(env)
    if (model.observation_space, model.action_space) != (env.observation_space, env.action_space):
        raise ValueError(
            f"the model does not fit a scenario with n_rt={scenario.n_rt} and n_nrt="
            f"{scenario.n_nrt}; give its run's config.json as --scenario to use its own"
        )
    return model
