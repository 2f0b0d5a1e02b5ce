"""Which environment, wrappers and normalisation an agent expects."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium import spaces, vector

from ..envs import POWER_ENV_ID, SET_ENV_ID
from ..envs.controls import PowerControl, sets_power
from ..observation import observation_space
from ..scenario.fields import Scenario
from ..wrappers import ACTION_WRAPPERS, BoxActions, DictObservation, DiscreteActions

Wrap = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]
_OURS = (BoxActions, DictObservation, DiscreteActions)
_VECTOR_TRANSFORMS = (vector.VectorObservationWrapper, vector.VectorActionWrapper)
_TRANSFORMS = (gym.ObservationWrapper, gym.ActionWrapper, *_VECTOR_TRANSFORMS)


class Connection(NamedTuple):
    """How an agent is connected to its environments. None is whatever the agent shows."""

    env_id: str | None = None
    wrappers: Sequence[Wrap] | Wrap | None = None
    normalize: Any = None
    deterministic: bool = True


def env_id_for(agent: Any, scenario: Scenario) -> str:
    """The power environment for an agent with two real numbers a user, on whatever scale."""
    actions = getattr(agent, "action_space", None)
    shape = actions.shape if isinstance(actions, spaces.Box) else None
    return POWER_ENV_ID if shape == PowerControl(scenario).space().shape else SET_ENV_ID


def wrappers_for(agent: Any, scenario: Scenario) -> list[Wrap]:
    """This package's wrappers that the agent's spaces show it to have been trained behind."""
    kind, wrappers = type(getattr(agent, "action_space", None)), list[Wrap]()
    if kind in ACTION_WRAPPERS and env_id_for(agent, scenario) == SET_ENV_ID:
        wrappers.append(ACTION_WRAPPERS[kind])
    if isinstance(getattr(agent, "observation_space", None), spaces.Dict):
        wrappers.append(DictObservation)
    return wrappers


def _layers(env: Any) -> Iterator[Any]:
    """From the outermost wrapper, Gymnasium's or Stable-Baselines3's, inwards."""
    while env is not None:
        yield env
        inner = vars(env).get("env") or vars(env).get("venv") or vars(env).get("envs")
        env = inner[0] if isinstance(inner, list) else inner


def implied_connection(env: Any, agent: Any, scenario: Scenario, given: Connection) -> Connection:
    """`given`, completed from an environment that was passed as the scenario."""
    if isinstance(getattr(agent, "scenario", None), Scenario) and hasattr(agent, "action_space"):
        return given  # a baseline takes plain observations, whatever the environment
    (env_id, wrappers, normalize, deterministic), layers = given, list(_layers(env))
    if normalize is None:
        normalize = next((each for each in layers if hasattr(type(each), "normalize_obs")), None)
    if env_id is None and not hasattr(agent, "action_space"):
        env_id = POWER_ENV_ID if sets_power(env.unwrapped, scenario) else SET_ENV_ID
    if wrappers is None:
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
        wrappers = [type(each) for each in reversed(layers) if isinstance(each, _OURS)] or None
    return Connection(env_id, wrappers, normalize, deterministic)
