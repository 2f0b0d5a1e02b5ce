"""Inferring from a Stable-Baselines3 model which scenario and wrappers it was trained with.

Evaluating a model on another scenario, or without its wrappers, silently gives misleading results.
This module stores the scenario as an attribute of the model (the model "carries" it), reads it
back, and detects signs of wrappers that changed the observations or actions.
"""

import base64
import pickle
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from ..core.scenario import BaseScenario
from ..errors import InputValueError
from .normalisation import saw_negative_entries

SCENARIO_ATTRIBUTE = "lsched_scenario"  # the name of the model's attribute that stores its scenario
# Ends each error message below. An empty list declares that evaluation needs no wrappers.
_PASS_WRAPPERS = (
    "Pass all of its wrappers as wrappers=[...], or the wrapped environment as the scenario. If it "
    "can be measured without them, say so with wrappers=[]."
)


def carry_scenario(model: Any, scenario: BaseScenario) -> None:
    """Store the training scenario on a model, so that it is saved in the model's file.

    It is stored as base64 text, so that the model still loads where a custom class that the
    scenario uses cannot be imported.
    """
    text = base64.b64encode(pickle.dumps(scenario)).decode()
    setattr(model, SCENARIO_ATTRIBUTE, {"start_time": model.start_time, "pickle": text})


def stored_scenario(attributes: Mapping[str, Any]) -> BaseScenario | None:
    """Return the scenario stored in a model's attributes, or None.

    The scenario is unpickled, which can run arbitrary code, so the model must be trusted.
    """
    carried = attributes.get(SCENARIO_ATTRIBUTE)
    # Stable-Baselines3 sets `start_time` in each call of `learn`. If it has changed, the model was
    # trained again, perhaps on another scenario, so the stored one is not reliable.
    if not carried or carried["start_time"] != attributes.get("start_time"):
        return None
    try:
        scenario: BaseScenario = pickle.loads(base64.b64decode(carried["pickle"]))
    except ImportError:  # a custom class, such as a channel, cannot be imported
        return None
    return scenario


def is_learned(agent: Any) -> bool:
    """Whether the agent is a model of Stable-Baselines3, or the policy of one."""
    is_model = hasattr(agent, "get_env")
    return is_model or hasattr(agent, "set_training_mode")  # a policy has this method


def custom_wrapper_message(wrapper: str) -> str:
    """Return the error message for an evaluation that would lose a model's custom wrapper.

    The model's training environment has the wrapper, whose class is named `wrapper`. To evaluate on
    another scenario, a new environment must be built from that scenario alone. It would lack the
    wrapper, which cannot be moved over.
    """
    return (
        f"the model's environment has {wrapper}, which a scenario does not include. "
        f"{_PASS_WRAPPERS}"
    )


def check_plain_training(agent: Any, action_space: spaces.Space[Any]) -> None:
    """Refuse a model that is about to run without wrappers, but seems trained with some."""
    if not is_learned(agent):
        return
    # Raw observations are never negative, so a negative entry in the model's last training
    # observation reveals a wrapper. Skip that test if the model has its own `VecNormalize`, which
    # subtracts the mean and so produces negative entries without any other wrapper.
    normaliser = agent.get_vec_normalize_env() if hasattr(agent, "get_vec_normalize_env") else None
    saw_changed_observations = not normaliser and saw_negative_entries(agent)
    observation_space = getattr(agent, "observation_space", None)
    if saw_changed_observations or _allows_negative_entries(observation_space):
        raise InputValueError(
            "the model was trained behind a wrapper that changes its observations. If that is "
            f"NormalizeObservation, pass the trained wrapper as normalize=. {_PASS_WRAPPERS}"
        )
    trained_space = getattr(agent, "action_space", None)
    is_box_of_same_shape = (
        isinstance(trained_space, spaces.Box) and trained_space.shape == action_space.shape
    )
    if is_box_of_same_shape and trained_space != action_space:
        raise InputValueError(
            f"the model was trained behind a wrapper that rescales its actions. {_PASS_WRAPPERS}"
        )


def _allows_negative_entries(space: Any) -> bool:
    if isinstance(space, spaces.Dict):
        return any(_allows_negative_entries(part) for part in space.values())
    return isinstance(space, spaces.Box) and bool(np.min(space.low) < 0)
