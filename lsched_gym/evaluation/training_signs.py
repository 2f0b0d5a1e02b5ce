"""What a Stable-Baselines3 model shows of its training: its scenario, and its wrappers."""

import base64
import pickle
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from ..core.scenario import BaseScenario
from ..errors import InputError
from .normalisation import saw_negative_entries

CARRIED = "lsched_scenario"  # the attribute of a model, which is saved with it
_PASS_WRAPPERS = (
    "Pass all of its wrappers as wrappers=[...], or the wrapped environment as the scenario. If it "
    "needs none to be measured, say so with wrappers=[]."
)


def carry_scenario(model: Any, scenario: BaseScenario) -> None:
    """Let a model's file hold the scenario on which it is being trained.

    It is held as text, so that the model still opens where the scenario's code is missing.
    """
    text = base64.b64encode(pickle.dumps(scenario)).decode()
    setattr(model, CARRIED, {"start_time": model.start_time, "pickle": text})


def carried_scenario(attributes: Mapping[str, Any]) -> BaseScenario | None:
    """The scenario among a model's attributes, or None. This runs the model's pickled code."""
    carried = attributes.get(CARRIED)
    # Each call of `learn` sets the time anew, and a later one may have had another scenario.
    if not carried or carried["start_time"] != attributes.get("start_time"):
        return None
    try:
        scenario: BaseScenario = pickle.loads(base64.b64decode(carried["pickle"]))
    except ImportError:  # the code of the user's channel is gone
        return None
    return scenario


def is_learned(agent: Any) -> bool:
    """Whether it is a model of Stable-Baselines3, or the policy of one."""
    return hasattr(agent, "get_env") or hasattr(agent, "set_training_mode")


def wrappers_elsewhere(wrapper: str) -> str:
    """Why a model cannot be measured on another scenario than that of its wrapped environment."""
    return (
        f"the model's environment has {wrapper}, which is no part of a scenario. {_PASS_WRAPPERS}"
    )


def check_plain_training(agent: Any, action_space: spaces.Space[Any]) -> None:
    """Refuse a model that shows signs of a wrapper, where it would be played without any."""
    if not is_learned(agent):
        return
    # The environments give no negative entry, so one that a model knows of came from a wrapper.
    has_statistics = hasattr(agent, "get_vec_normalize_env") and agent.get_vec_normalize_env()
    saw_changed_observations = not has_statistics and saw_negative_entries(agent)
    observation_space = getattr(agent, "observation_space", None)
    if saw_changed_observations or _allows_negative_entries(observation_space):
        raise InputError(
            "the model was trained behind a wrapper that changes its observations. If that is "
            f"NormalizeObservation, pass the trained wrapper as normalize=. {_PASS_WRAPPERS}"
        )
    trained_space = getattr(agent, "action_space", None)
    is_box = isinstance(trained_space, spaces.Box) and trained_space.shape == action_space.shape
    if is_box and trained_space != action_space:
        raise InputError(
            f"the model was trained behind a wrapper that rescales its actions. {_PASS_WRAPPERS}"
        )


def _allows_negative_entries(space: Any) -> bool:
    if isinstance(space, spaces.Dict):
        return any(_allows_negative_entries(part) for part in space.values())
    return isinstance(space, spaces.Box) and bool(np.min(space.low) < 0)
