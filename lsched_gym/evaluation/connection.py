"""Working out, once, how an agent is connected to the environments that measure it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium import spaces

from ..core.layout import ActionLayout, WholeActions
from ..core.model import Model, model_of
from ..core.scenario import BaseScenario, as_scenario, scenarios_of
from ..errors import InputError
from ..support.validation import check_choice
from ..wrappers import DictObservation, UserTokens
from ..wrappers.actions import ACTION_WRAPPERS
from ..wrappers.base import single_space
from .caller import Caller
from .layers import is_parallel, layers, parallel_inside, refuse_stray_fields
from .normalisation import vector_normaliser
from .stack import MakeEnv, Stack, take_apart
from .training_signs import carried_scenario, check_plain_training, is_learned, wrappers_elsewhere

Wrap = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]
_NO_SCENARIO = (
    "the model does not record the scenario that it was trained on. Pass that scenario or its "
    'environment, as in evaluate(model, "low-delay"); the default one is "default".'
)


@dataclass(frozen=True)
class Connection:
    """An agent, and all that is needed to play it."""

    model: Model[Any]
    agent: Any  # as the model has adapted it
    env_id: str
    make_env: MakeEnv | None  # a run's wrapped environment; None if the native batch will do
    caller: Caller
    deterministic: bool
    has_borrowed_wrappers: bool = False  # the model's own, though a bare scenario was asked for

    @property
    def scenario(self) -> BaseScenario:
        scenario: BaseScenario = self.model.scenario
        return scenario


class _Source(NamedTuple):
    """Where an agent is to be measured."""

    scenario: BaseScenario
    env: Any  # the one that was given; or else the one that the agent holds; or else None
    is_bare: bool  # whether only a scenario was given, and no environment
    is_held: bool  # whether `env` is the agent's own
    maker: MakeEnv | None  # the function that made `env`, if that is what was given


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
        ValueError: If the scenario is not valid, the agent or `env_id` is for another, or a model
            lacks its scenario, its statistics or its wrappers.
    """
    if callable(wrappers):
        wrappers = [wrappers]
    scenario, env, is_bare, is_held, maker = _read_source(agent, source)
    model = model_of(scenario)
    # Statistics that are given take the place of the environment's own normaliser.
    without_normaliser = normalize is not None
    if normalize is None:
        normalize = vector_normaliser(env)

    # The agent may be for another view of the model, such as one agent for each cell.
    adapted = model.adapted(agent, parallel_inside(env), wrappers, normalize)
    if adapted and adapted.make_env:
        return Connection(
            model=model,
            agent=adapted.agent,
            env_id=_checked_env_id(model, env_id, None),
            make_env=adapted.make_env,
            caller=Caller(adapted.agent, None, offers_masks=False),
            deterministic=deterministic,
            has_borrowed_wrappers=is_bare and wrappers is None,
        )
    if adapted:
        agent = adapted.agent
        normalize = None  # the adapter has the statistics
        if is_held or is_parallel(parallel_inside(env)):  # it is of the other view
            env = None
            is_bare = True
    _check_policy(agent, scenario)

    # Find the layers between the agent and the simulator, and the actions that pass them.
    stack = Stack()
    if not is_bare:
        stack = take_apart(env, maker, without_normaliser)
    elif env is not None and wrappers is None:
        stack = _borrowed_stack(env, scenario, without_normaliser)
    action_space = getattr(agent, "action_space", None)
    if stack.foreign or (action_space is None and not is_bare):
        action_space = single_space(env.unwrapped, "action")
    env_id = _checked_env_id(model, env_id, action_space)
    actions = model.action(env_id)
    caller = Caller(agent, normalize, offers_masks=isinstance(actions, WholeActions))
    caller.check_statistics()

    # Decide how each run's environment is made.
    if wrappers is not None:
        make_env = _maker(env_id, scenario, wrappers)
        if not is_held:
            _check_no_layer_is_dropped(stack, make_env)
    elif stack.foreign:
        make_env = stack.make_env
    else:
        make_env = _maker(env_id, scenario, forms_for(agent, actions, stack.forms))
        if normalize is None:
            check_plain_training(agent, actions.space())
    has_borrowed_wrappers = is_bare and bool(stack.foreign)
    return Connection(model, agent, env_id, make_env, caller, deterministic, has_borrowed_wrappers)


def _read_source(agent: Any, source: Any) -> _Source:
    """Find the scenario and the environment in what `evaluate` was given as its scenario."""
    if source is None:
        source = source_of_agent(agent)
    maker = None
    if callable(source) and not hasattr(source, "unwrapped"):
        maker = source
        source = maker()
    held_env = _held_env(agent)
    if not hasattr(source, "unwrapped"):
        return _Source(as_scenario(source), held_env, is_bare=True, is_held=True, maker=maker)
    refuse_stray_fields(source)
    scenario = as_scenario(parallel_inside(source))
    return _Source(scenario, source, is_bare=False, is_held=source is held_env, maker=maker)


def source_of_agent(agent: Any) -> Any:
    """The environment that an agent holds, or else its scenario; None for an agent with neither.

    Raises:
        ValueError: If a learned model has neither, as the default would only be a guess.
    """
    env = _held_env(agent)
    if env is not None:
        return env
    owner = agent if hasattr(agent, "scenario") else getattr(agent, "policy", None)
    scenario = getattr(owner, "scenario", None)
    if isinstance(scenario, BaseScenario):
        return scenario
    if not is_learned(agent):
        return None
    scenario = carried_scenario(vars(agent))
    if scenario is None:
        raise InputError(_NO_SCENARIO)
    return scenario


def _checked_env_id(model: Model[Any], env_id: str | None, action_space: Any) -> str:
    """Validate an environment's id. None stands for the one that has this action space."""
    if env_id is None:
        env_id = model.env_id_for(action_space)
    env_id = str(env_id).removeprefix("lsched_gym:")
    check_choice("env_id", env_id, model.env_ids)
    return env_id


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
    """Return a function that makes one wrapped environment; None if there is no wrapper."""
    return partial(wrapped_env, env_id, scenario, wrappers) if wrappers else None


def _held_env(agent: Any) -> Any:
    """Return the environment of a Stable-Baselines3 model; None if the agent holds none."""
    return agent.get_env() if hasattr(agent, "get_env") else None


def _check_policy(agent: Any, scenario: BaseScenario) -> None:
    """Refuse one of this package's policies if it was built for a scenario of other sizes."""
    policy: Any = getattr(agent, "policy", None)
    if hasattr(policy, "is_made_for") and not policy.is_made_for(scenario):
        raise InputError(
            "the model's policy is for other numbers of users, or other deadlines; save it, "
            "and transfer it with lsched_agents.sb3.load(path, scenario)"
        )


def _borrowed_stack(held_env: Any, scenario: BaseScenario, without_normaliser: bool) -> Stack:
    """Return the wrappers that a model was trained behind, for a bare scenario that lacks them.

    Raises:
        ValueError: If it has a user's wrappers, and its environment is of another scenario.
    """
    stack = take_apart(held_env, None, without_normaliser)
    if not stack.foreign:
        return Stack()
    if set(scenarios_of(BaseScenario, held_env)) != {scenario}:
        raise InputError(wrappers_elsewhere(stack.foreign[0]))
    return stack


def _check_no_layer_is_dropped(stack: Stack, make_env: MakeEnv | None) -> None:
    """Refuse `wrappers=` that do not put back the layers of the environment given with them."""
    dropped = list(stack.foreign)
    if dropped and make_env:
        applied = {type(layer).__name__ for layer in layers(make_env())}
        dropped = [name for name in dropped if name not in applied]
    if dropped:
        raise InputError(
            "wrappers= takes the place of the environment's own layers, so the figures would be "
            f"without its {', '.join(dropped)}. Leave wrappers= out; or, to do without those "
            "layers, pass the scenario in place of the environment."
        )
