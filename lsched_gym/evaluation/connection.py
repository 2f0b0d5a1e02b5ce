"""Which scenario, environment, wrappers and normalisation an agent is measured with."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium import spaces

from ..core.layout import WholeActions
from ..core.model import model_of
from ..core.scenario import BaseScenario, as_scenario
from ..wrappers import DictObservation, UserTokens
from ..wrappers.actions import ACTION_WRAPPERS
from ..wrappers.base import single_space
from .layers import MakeEnv, is_normaliser, layers, take_apart

Wrap = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]
_NO_SCENARIO = (
    "The model holds no environment and no scenario was given, so it is measured on the default "
    "scenario. Pass the one that it was trained on."
)


class Connection(NamedTuple):
    """How an agent is connected to its environments. None is whatever the agent's spaces show."""

    env_id: str | None = None
    wrappers: Sequence[Wrap] | Wrap | None = None
    normalize: Any = None
    deterministic: bool = True
    make_env: MakeEnv | None = None  # the user's own environment, in place of the first two
    expected: Sequence[str] = ()  # layers of the user's environment that `wrappers` should rebuild


def env_id_for(agent: Any, scenario: BaseScenario) -> str:
    """The environment whose actions have the shape of the agent's, on whatever scale."""
    return model_of(scenario).env_id_for(getattr(agent, "action_space", None))


def wrappers_for(agent: Any, scenario: BaseScenario) -> list[Wrap]:
    """This package's wrappers that the agent's spaces show it to have been trained behind."""
    kind, wrappers = type(getattr(agent, "action_space", None)), list[Wrap]()
    actions = model_of(scenario).action(env_id_for(agent, scenario))
    if kind in ACTION_WRAPPERS and isinstance(actions, WholeActions):
        wrappers.append(ACTION_WRAPPERS[kind])
    if isinstance(seen := getattr(agent, "observation_space", None), spaces.Dict):
        wrappers.append(UserTokens if {"rt", "nrt"} & seen.keys() else DictObservation)
    return wrappers


def connect(agent: Any, source: Any, given: Connection) -> tuple[BaseScenario, Connection]:
    """Find the scenario that `evaluate` was given or the agent implies, and complete `given`."""
    own = getattr(agent, "scenario", getattr(getattr(agent, "policy", None), "scenario", None))
    held = agent.get_env() if hasattr(agent, "get_env") else None
    if source is None:
        source = own if held is None and isinstance(own, BaseScenario) else held
        if source is None and hasattr(agent, "get_env"):
            warnings.warn(_NO_SCENARIO, RuntimeWarning, stacklevel=3)
    maker = None
    if callable(source) and not hasattr(source, "unwrapped"):
        maker, source = source, source()
    scenario = as_scenario(source)
    if model_of(scenario).adapted(agent) is not agent:  # its own environments are not ours
        return scenario, given
    if hasattr(source, "unwrapped"):
        return scenario, _as_in(source, maker, agent, scenario, given)
    if held is not None and given.wrappers is None and (others := take_apart(held).others):
        warnings.warn(
            f"The model's environment has {others[0]}, which is not part of a scenario. If the "
            "model needs it, its figures are wrong: pass the environment, or wrappers=[...].",
            RuntimeWarning,
            stacklevel=3,
        )
    return scenario, given


def _as_in(
    env: Any, maker: MakeEnv | None, agent: Any, scenario: BaseScenario, given: Connection
) -> Connection:
    """Complete `given` from an environment."""
    stack = take_apart(env, maker, without_normaliser=given.normalize is not None)
    has_spaces = hasattr(agent, "action_space")
    if given.normalize is None:
        batched = (each for each in layers(env) if not isinstance(each, gym.Env))
        given = given._replace(normalize=next(filter(is_normaliser, batched), None))
    if given.env_id is None and (stack.others or not has_spaces):
        space = single_space(env.unwrapped, "action")
        given = given._replace(env_id=model_of(scenario).env_id_for(space))
    if given.wrappers is not None:
        return given._replace(expected=stack.others)
    if stack.refusal:
        raise ValueError(f"evaluate makes an environment for each run, and {stack.refusal}")
    if stack.others:
        return given._replace(make_env=stack.make)
    # Our own wrappers only change the form of things, so an agent gets the forms that it declares.
    return given if has_spaces else given._replace(wrappers=stack.ours or None)
