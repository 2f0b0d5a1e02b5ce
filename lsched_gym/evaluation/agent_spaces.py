"""Which environment, wrappers and normalisation an agent expects."""

from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
from gymnasium import spaces, vector

from ..envs import POWER_ENV_ID, SET_ENV_ID
from ..envs.controls import sets_power
from ..observation import observation_space
from ..scenario.fields import Scenario
from ..wrappers import BoxActions, DictObservation, DiscreteActions

Wrap = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]
_OURS = (BoxActions, DictObservation, DiscreteActions)
_TRANSFORMS = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    vector.VectorObservationWrapper,
    vector.VectorActionWrapper,
)


def env_id_for(agent: Any, scenario: Scenario) -> str:
    """The power environment for an agent with two real numbers a user, on whatever scale."""
    actions = getattr(agent, "action_space", None)
    shape = (2 * (scenario.n_rt + scenario.n_nrt),)
    return (
        POWER_ENV_ID if isinstance(actions, spaces.Box) and actions.shape == shape else SET_ENV_ID
    )


def wrappers_for(agent: Any, scenario: Scenario) -> list[Wrap]:
    """This package's wrappers that the agent's spaces show it to have been trained behind."""
    actions, wrappers = getattr(agent, "action_space", None), list[Wrap]()
    if isinstance(actions, spaces.Discrete):
        wrappers.append(DiscreteActions)
    elif isinstance(actions, spaces.Box) and env_id_for(agent, scenario) == SET_ENV_ID:
        wrappers.append(BoxActions)
    if isinstance(getattr(agent, "observation_space", None), spaces.Dict):
        wrappers.append(DictObservation)
    return wrappers


def _layers(env: Any) -> Iterator[Any]:
    """From the outermost wrapper, Gymnasium's or Stable-Baselines3's, inwards."""
    while env is not None:
        yield env
        inner = next(
            (vars(env)[name] for name in ("env", "venv", "envs") if name in vars(env)), None
        )
        env = inner[0] if isinstance(inner, list) else inner


def implied_options(
    env: Any, agent: Any, scenario: Scenario, given: dict[str, Any]
) -> dict[str, Any]:
    """`evaluate`'s options, completed from an environment that was passed as the scenario."""
    options, layers = dict(given), list(_layers(env))
    if isinstance(getattr(agent, "scenario", None), Scenario) and hasattr(agent, "action_space"):
        return options  # a baseline takes plain observations, whatever the environment
    if options["normalize"] is None:
        options["normalize"] = next(
            (each for each in layers if hasattr(type(each), "normalize_obs")), None
        )
    if options["env_id"] is None and not hasattr(agent, "action_space"):
        options["env_id"] = POWER_ENV_ID if sets_power(env.unwrapped, scenario) else SET_ENV_ID
    if options["wrappers"] is None:
        plain = observation_space(scenario).shape
        for layer in reversed(layers):
            seen = getattr(layer, "single_observation_space", layer.observation_space)
            is_reshaped = isinstance(seen, spaces.Box) and seen.shape != plain
            if not isinstance(layer, _OURS) and (isinstance(layer, _TRANSFORMS) or is_reshaped):
                raise ValueError(
                    f"evaluate makes its own environments, and cannot copy {type(layer).__name__} "
                    "from this one. Pass wrappers=[...] to have it applied, or pass the scenario "
                    "(env.unwrapped.scenario) if the agent does not need it."
                )
        options["wrappers"] = [
            type(each) for each in layers[::-1] if isinstance(each, _OURS)
        ] or None
    return options
