"""The registry of models, which also registers their environments with Gymnasium.

A model is one simulated system, such as the OFDMA downlink, with its own scenario class (its
parameters) and environments. Each model is added by one call of `register`. Shared code looks
models up here by name or by environment id, and so need not import them.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import gymnasium as gym

if TYPE_CHECKING:
    from .model import Model
    from .scenario import BaseScenario

EPISODE_STEPS = 1000  # the default number of steps after which an episode is truncated


class Registration(NamedTuple):
    """A model, and the classes of its environments."""

    model: type["Model[Any]"]
    environments: tuple[type, ...]  # the single and the vector environments


_registrations: dict[str, Registration] = {}  # by the model's name; the first is the default


def register(model: type["Model[Any]"], environments: Mapping[Any, Any]) -> None:
    """Make a model known to this package, and its environments to Gymnasium.

    Args:
        model: The model's class.
        environments: Maps each of the model's `SingleEnv` classes to the matching `BatchEnv` class.
    """
    classes = (*environments.keys(), *environments.values())
    model_name = model.scenario_type.model  # a scenario class holds its model's name
    _registrations[model_name] = Registration(model, classes)
    for single, batch in environments.items():
        gym.register(
            single.env_id,
            entry_point=f"{single.__module__}:{single.__name__}",
            vector_entry_point=f"{batch.__module__}:{batch.__name__}",
            max_episode_steps=EPISODE_STEPS,
            # Gymnasium's `PassiveEnvChecker` and `OrderEnforcing` wrappers treat a first `reset`
            # that raised an error as if it had succeeded. They are turned off, and the environment
            # checks its input and the order of calls itself.
            disable_env_checker=True,
            order_enforce=False,
        )


def default_model_name() -> str:
    """The model of a scenario that names none."""
    return next(iter(_registrations))


def model_named(name: str) -> type["Model[Any]"]:
    return _registrations[name].model


def model_for(env_id: str) -> type["Model[Any]"]:
    """Return the model class of an environment id, or the default model for a custom id."""
    for registration in _registrations.values():
        if env_id in registration.model.env_ids:
            return registration.model
    return model_named(default_model_name())


def scenario_types() -> dict[str, type["BaseScenario"]]:
    """The class of each model's scenarios, by the model's name. The default model comes first."""
    return {name: entry.model.scenario_type for name, entry in _registrations.items()}


def is_built_in_env(env_class: type) -> bool:
    """Whether this is the class of a model's environment, and not a subclass or a wrapper."""
    return any(env_class in entry.environments for entry in _registrations.values())
