"""Which scenario, environment, wrappers and normalisation an agent expects."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium import spaces

from ..envs import POWER_ENV_ID, SET_ENV_ID
from ..envs.controls import PowerControl, sets_power
from ..scenario.fields import Scenario, as_scenario
from ..wrappers import DictObservation
from ..wrappers.actions import ACTION_WRAPPERS
from .layers import (
    OURS,
    foreign_action_wrappers,
    foreign_observation_wrappers,
    layers,
    wrapper_classes,
)
from .normalisation import NORMALISERS

Wrap = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]
_NO_SCENARIO = (
    "The model holds no environment and no scenario was given, so it is measured on the default "
    "scenario. Pass the one that it was trained on."
)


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


def connect(agent: Any, source: Any, given: Connection) -> tuple[Scenario, Connection]:
    """The scenario that `evaluate` was given or the agent implies, and `given`, completed."""
    own = getattr(agent, "scenario", getattr(getattr(agent, "policy", None), "scenario", None))
    is_model = hasattr(agent, "get_env")
    held = agent.get_env() if is_model else None
    if source is None:
        source = own if held is None and isinstance(own, Scenario) else held
        if source is None and is_model:
            warnings.warn(_NO_SCENARIO, RuntimeWarning, stacklevel=3)
    scenario = as_scenario(source)
    if isinstance(own, Scenario) and hasattr(agent, "action_space") and not is_model:
        return scenario, given  # a baseline takes plain observations, whatever the environment
    if hasattr(source, "unwrapped"):
        return scenario, _as_in(source, agent, scenario, given)
    if held is not None and given.wrappers is None:
        for wrapper in _uncopied(held, scenario)[:1]:
            warnings.warn(
                f"The model's environment has {wrapper.__name__}, which evaluate does not apply. "
                "If the model needs it, its figures are wrong: pass wrappers=[...].",
                RuntimeWarning,
                stacklevel=3,
            )
    return scenario, given


def _uncopied(env: Any, scenario: Scenario) -> list[type]:
    return foreign_observation_wrappers(env, scenario) + foreign_action_wrappers(env)


def _as_in(env: Any, agent: Any, scenario: Scenario, given: Connection) -> Connection:
    """`given`, completed from an environment."""
    env_id, wrappers, normalize, deterministic = given
    if normalize is None:
        normalize = next(
            (each for each in layers(env) if hasattr(type(each), "normalize_obs")), None
        )
    if env_id is None and not hasattr(agent, "action_space"):
        env_id = POWER_ENV_ID if sets_power(env.unwrapped, scenario) else SET_ENV_ID
    if wrappers is None:
        uncopied = _uncopied(env, scenario)
        if normalize is not None:
            uncopied = [each for each in uncopied if not issubclass(each, NORMALISERS)]
        if uncopied and issubclass(uncopied[0], NORMALISERS):
            raise ValueError(
                "evaluate makes its own environments, and cannot copy NormalizeObservation from "
                "this one. Pass it as normalize= to have its statistics used."
            )
        if uncopied:
            raise ValueError(
                f"evaluate makes its own environments, and cannot copy {uncopied[0].__name__} "
                "from this one. Pass wrappers=[...] to have it applied, or wrappers=[] if the "
                "agent does not need it."
            )
        wrappers = [each for each in wrapper_classes(env) if issubclass(each, OURS)] or None
    return Connection(env_id, wrappers, normalize, deterministic)
