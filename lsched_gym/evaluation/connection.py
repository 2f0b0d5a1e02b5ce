"""Working out, once, how an agent is connected to the environments that measure it."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium as gym
from gymnasium import spaces

from ..core.layout import ActionLayout, WholeActions
from ..core.model import Model, model_of
from ..core.scenario import BaseScenario, as_scenario
from ..support.validation import check_choice
from ..wrappers import DictObservation, UserTokens
from ..wrappers.actions import ACTION_WRAPPERS
from ..wrappers.base import single_space
from .caller import Caller
from .layers import layers, refuse_stray_fields
from .normalisation import NO_STATISTICS, vector_normaliser, was_normalised
from .stack import MakeEnv, Stack, take_apart

Wrap = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]
_NO_SCENARIO = (
    "The model holds no environment and no scenario was given, so it is measured on the default "
    "scenario. Pass the one that it was trained on."
)
_USERS_LINE = 4  # of the call stack: a function here, `connect`, `evaluate`, and then its caller


@dataclass(frozen=True)
class Connection:
    """An agent, and all that is needed to play it."""

    model: Model[Any]
    agent: Any  # as the model has adapted it
    env_id: str
    make_env: MakeEnv | None  # a run's wrapped environment; None if the native batch will do
    caller: Caller
    deterministic: bool
    cautions: tuple[str, ...]  # why the figures may not be those that the user wants

    @property
    def scenario(self) -> BaseScenario:
        scenario: BaseScenario = self.model.scenario
        return scenario


def connect(
    agent: Any,
    source: Any = None,
    *,
    env_id: str | None = None,
    wrappers: Sequence[Wrap] | Wrap | None = None,
    normalize: Any = None,
    deterministic: bool = True,
) -> Connection:
    """Work out how to play an agent.

    An argument that is given decides. Next comes an environment that is given, then the agent.

    Args:
        agent: As `evaluate` takes it.
        source: What `evaluate` takes as its scenario.
        env_id: As `evaluate` takes it, as are the others.

    Returns:
        What a `Harness` plays.

    Raises:
        TypeError: If `agent` is not an agent, or an argument has the wrong type.
        ValueError: If the scenario is not valid, or the agent or `env_id` is for another.
    """
    if source is None:
        source = own_source(agent)
    maker = None
    if callable(source) and not hasattr(source, "unwrapped"):
        maker = source
        source = maker()
    if hasattr(source, "unwrapped"):
        refuse_stray_fields(source)
    scenario = as_scenario(source)
    model = model_of(scenario)
    adapted = model.adapted(agent)
    _check_policy(adapted, scenario)

    stack = Stack()
    action_space = getattr(adapted, "action_space", None)
    is_adapted = adapted is not agent  # then its environments are of another kind, and tell nothing
    if not is_adapted and hasattr(source, "unwrapped"):
        stack = take_apart(source, maker, without_normaliser=normalize is not None)
        if normalize is None:
            normalize = vector_normaliser(source)
        if stack.foreign or action_space is None:
            action_space = single_space(source.unwrapped, "action")
    elif not is_adapted and wrappers is None:
        _warn_of_held_wrappers(agent)

    if env_id is None:
        env_id = model.env_id_for(action_space)
    env_id = str(env_id).removeprefix("lsched_gym:")
    check_choice("env_id", env_id, model.env_ids)
    actions = model.action(env_id)
    caller = Caller(adapted, normalize, offers_masks=isinstance(actions, WholeActions))

    cautions = []
    if wrappers is not None:
        make_env = _maker(env_id, scenario, [wrappers] if callable(wrappers) else wrappers)
        cautions += _cautions_of_dropped_layers(stack, make_env)
    elif stack.foreign:
        make_env = stack.make_env
    else:
        make_env = _maker(env_id, scenario, forms_for(adapted, actions, stack.forms))
        if caller.statistics is None and was_normalised(adapted):
            cautions.append(NO_STATISTICS)
    return Connection(model, adapted, env_id, make_env, caller, deterministic, tuple(cautions))


def own_source(agent: Any) -> Any:
    """The environment that an agent holds, or else its scenario, or else None."""
    if (env := _held_env(agent)) is not None:
        return env
    owner = agent if hasattr(agent, "scenario") else getattr(agent, "policy", None)
    scenario = getattr(owner, "scenario", None)
    if isinstance(scenario, BaseScenario):
        return scenario
    if hasattr(agent, "get_env"):
        warnings.warn(_NO_SCENARIO, RuntimeWarning, stacklevel=_USERS_LINE)
    return None


def forms_for(agent: Any, actions: ActionLayout, env_forms: Sequence[type] = ()) -> list[Wrap]:
    """This package's wrappers that an agent needs, in front of an environment with these actions.

    They only change the form of things, so the agent gets the forms that its spaces declare. Where
    it has no space, it gets the form of the environment that it came with.
    """
    forms: list[Wrap] = []
    action_space = getattr(agent, "action_space", None)
    if action_space is None:
        forms += [form for form in env_forms if issubclass(form, gym.ActionWrapper)]
    elif type(action_space) in ACTION_WRAPPERS and isinstance(actions, WholeActions):
        forms.append(ACTION_WRAPPERS[type(action_space)])

    observation_space = getattr(agent, "observation_space", None)
    if observation_space is None:
        forms += [form for form in env_forms if issubclass(form, gym.ObservationWrapper)]
    elif isinstance(observation_space, spaces.Dict):
        has_tokens = {"rt", "nrt"} & observation_space.keys()
        forms.append(UserTokens if has_tokens else DictObservation)
    return forms


def wrapped_env(env_id: str, scenario: BaseScenario, wrappers: Sequence[Wrap]) -> gym.Env[Any, Any]:
    """A single environment that never truncates, behind these wrappers, innermost first."""
    env = gym.make(env_id, scenario=scenario, max_episode_steps=-1)
    for wrap in wrappers:
        env = wrap(env)
    return env


def _maker(env_id: str, scenario: BaseScenario, wrappers: Sequence[Wrap]) -> MakeEnv | None:
    return partial(wrapped_env, env_id, scenario, wrappers) if wrappers else None


def _held_env(agent: Any) -> Any:
    return agent.get_env() if hasattr(agent, "get_env") else None


def _check_policy(agent: Any, scenario: BaseScenario) -> None:
    policy: Any = getattr(agent, "policy", None)
    if hasattr(policy, "is_made_for") and not policy.is_made_for(scenario):
        raise ValueError(
            "the model's policy is for other numbers of users, or other deadlines; save it, "
            "and transfer it with lsched_agents.sb3.load(path, scenario)"
        )


def _warn_of_held_wrappers(agent: Any) -> None:
    """A bare scenario lacks the wrappers of the environment that a model was trained on."""
    env = _held_env(agent)
    if env is not None and (foreign := take_apart(env).foreign):
        warnings.warn(
            f"The model's environment has {foreign[0]}, which is not part of a scenario. If the "
            "model needs it, its figures are wrong: pass the environment, or wrappers=[...].",
            RuntimeWarning,
            stacklevel=_USERS_LINE,
        )


def _cautions_of_dropped_layers(stack: Stack, make_env: MakeEnv | None) -> list[str]:
    """Name the layers of the user's environment that `wrappers=` does not put back."""
    dropped = list(stack.foreign)
    if dropped and make_env:
        applied = {type(layer).__name__ for layer in layers(make_env())}
        dropped = [name for name in dropped if name not in applied]
    if not dropped:
        return []
    return [
        "wrappers= takes the place of the environment's own layers, so these figures are "
        f"without its {', '.join(dropped)}."
    ]
