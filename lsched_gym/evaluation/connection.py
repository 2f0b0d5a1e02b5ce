"""Resolving the arguments of `evaluate` into an agent and a way to build its environments.

`connect` decides the scenario, environment id, wrappers and observation statistics to use, and
refuses combinations that do not match how the agent was trained. The terms used here:

- The class `Model` is a simulated system, such as the OFDMA downlink. A "learned model" is a
  Stable-Baselines3 agent.
- A "run" is one of the independently seeded environments of an evaluation.
- A `Stack` lists an environment's wrappers, in two groups. "Forms" are this package's wrappers that
  only re-encode actions or observations. "Foreign" layers are any others that may affect results.
- A "bare" scenario is one passed without an environment.
- The "native batch" is this package's own vector environment, used when no wrapper is needed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium import spaces

from ..core.layout import ActionLayout, IntegerActions
from ..core.model import Model, model_of
from ..core.scenario import BaseScenario, as_scenario, scenarios_of
from ..errors import InputValueError
from ..support.validation import check_choice
from ..wrappers import DictObservation, UserTokens
from ..wrappers.actions import ACTION_WRAPPERS
from ..wrappers.base import single_space
from .caller import Caller
from .layers import is_parallel, layers, parallel_inside, refuse_stray_fields
from .normalisation import vector_normaliser
from .stack import MakeEnv, Stack, take_apart
from .training_signs import (
    check_plain_training,
    custom_wrapper_message,
    is_learned,
    stored_scenario,
)

Wrap = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]
_NO_SCENARIO = (
    "the model does not record the scenario that it was trained on. Pass that scenario or its "
    'environment, as in evaluate(model, "low-delay"); the default one is "default".'
)


@dataclass(frozen=True)
class Connection:
    """An agent, and everything needed to run it in an evaluation."""

    model: Model[Any]
    agent: Any  # the given agent, or the adapter that `Model.adapted` put around it
    env_id: str
    make_env: MakeEnv | None  # a run's wrapped environment; None if the native batch will do
    caller: Caller  # normalises the observations, and asks the agent for its actions
    deterministic: bool
    # Whether a bare scenario was given, and the wrappers were taken from the agent's own
    # environment.
    has_borrowed_wrappers: bool = False

    @property
    def scenario(self) -> BaseScenario:
        scenario: BaseScenario = self.model.scenario
        return scenario


class _Source(NamedTuple):
    """Where an agent is to be measured."""

    scenario: BaseScenario
    # The environment to take wrappers and statistics from. If none was given, this falls back to
    # the agent's training environment, and then to None.
    env: Any
    is_bare: bool  # whether only a scenario was given, and no environment
    has_other_env: bool  # whether an environment was given that is not the agent's own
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
    """Decide how to run an agent: in which environment, and behind which wrappers.

    Explicit arguments take priority. What they leave open is inferred from the environment, if one
    was given, and otherwise from the agent.

    Args:
        agent: An object with `predict`, or a function of one observation.
        source: A scenario, a preset's name, a file, an environment or a function that makes one.
            None uses the agent's own.
        env_id: The environment's id. None infers it from the action space.
        wrappers: Functions that wrap each environment, innermost first. None infers them.
        normalize: The observation statistics. None uses those of the environment or the agent, and
            False turns normalisation off.
        deterministic: Passed to the agent's `predict`.

    Returns:
        The connection, from which a `Harness` builds and steps the environments.

    Raises:
        TypeError: If `agent` is not an agent, or an argument has the wrong type.
        ValueError: If the scenario is not valid, the agent or `env_id` is for another scenario,
            or a learned model lacks its scenario, its statistics or its wrappers.
    """
    if callable(wrappers):
        wrappers = [wrappers]
    given = _read_source(agent, source)
    scenario = given.scenario
    model = model_of(scenario)
    # An explicit `normalize` (statistics, or False) replaces the environment's own normaliser.
    drops_env_normaliser = normalize is not None
    if normalize is None:
        normalize = vector_normaliser(given.env)

    # An agent trained through another interface, such as the PettingZoo environment with one agent
    # per cell, needs an adapter.
    inner_env = parallel_inside(given.env)  # strips any SuperSuit layers from a PettingZoo env
    adapted = model.adapted(agent, inner_env, wrappers, normalize)  # None for an ordinary agent
    if adapted and adapted.make_env:  # the adapter makes its own environments
        return Connection(
            model=model,
            agent=adapted.agent,
            env_id=_checked_env_id(model, env_id, action_space=None),
            make_env=adapted.make_env,
            caller=Caller(adapted.agent, normalize=None, offers_masks=False),
            deterministic=deterministic,
            has_borrowed_wrappers=given.is_bare and wrappers is None,
        )
    if adapted:
        agent = adapted.agent
        normalize = None  # the adapter has the statistics
        # The adapter needs a Gymnasium environment of the whole scenario. A PettingZoo environment
        # will not do, nor will the agent's training environment, so keep only their scenario.
        is_pettingzoo = is_parallel(inner_env)
        if is_pettingzoo or not given.has_other_env:
            given = given._replace(env=None, is_bare=True)
    _check_policy(agent, scenario)

    # Sort the wrappers between the agent and the simulator into forms and foreign layers.
    if not given.is_bare:
        stack = take_apart(given.env, given.maker, without_normaliser=drops_env_normaliser)
    elif given.env is not None and wrappers is None:
        # Only a scenario was given, so borrow the wrappers of the agent's training environment.
        stack = _borrowed_stack(given.env, scenario, without_normaliser=drops_env_normaliser)
    else:
        stack = Stack()

    action_space, observation_space = _spaces_that_identify_env(agent, given, stack)
    env_id = _checked_env_id(model, env_id, action_space, observation_space)
    model = model.for_env(env_id)
    action_layout = model.action(env_id)
    has_integer_actions = isinstance(action_layout, IntegerActions)
    caller = Caller(agent, normalize, offers_masks=has_integer_actions)
    caller.check_statistics()  # observations must be normalised as they were in training

    # Decide how each run's environment is made.
    if wrappers is not None:
        make_env = _maker(env_id, scenario, wrappers)
        if given.has_other_env:
            _check_no_layer_is_dropped(stack, make_env)
    elif stack.foreign:
        make_env = stack.make_env  # reproduces the environment together with its foreign layers
    else:  # at most forms are needed, and the agent's spaces tell which
        make_env = _maker(env_id, scenario, forms_for(agent, action_layout, stack.forms))
        if normalize is None:
            # The agent will get raw observations, and the user has not asked for that with
            # `normalize=False`. Refuse a learned model that seems to expect other wrappers.
            check_plain_training(agent, action_layout.space())
    has_borrowed_wrappers = given.is_bare and bool(stack.foreign)
    return Connection(model, agent, env_id, make_env, caller, deterministic, has_borrowed_wrappers)


def _spaces_that_identify_env(agent: Any, given: _Source, stack: Stack) -> tuple[Any, Any]:
    """Return the action and observation spaces from which the environment's id is inferred."""
    action_space = getattr(agent, "action_space", None)
    observation_space = getattr(agent, "observation_space", None)
    uses_an_env = not given.is_bare or bool(stack.foreign)  # a given one, or a borrowed one
    if not uses_an_env:
        return action_space, observation_space
    unwrapped_env = given.env.unwrapped
    # Behind a foreign layer, the agent's action space may differ from the environment's.
    if action_space is None or stack.foreign:
        action_space = single_space(unwrapped_env, "action")
    return action_space, single_space(unwrapped_env, "observation")


def _read_source(agent: Any, source: Any) -> _Source:
    """Find the scenario and the environment in what `evaluate` was given as its scenario."""
    if source is None:
        source = source_of_agent(agent)
    maker = None
    # Only an environment has the attribute `unwrapped`.
    if callable(source) and not hasattr(source, "unwrapped"):
        maker = source
        source = maker()
    held_env = _held_env(agent)
    if not hasattr(source, "unwrapped"):
        scenario = as_scenario(source)
        return _Source(scenario, held_env, is_bare=True, has_other_env=False, maker=maker)
    refuse_stray_fields(source)  # a scenario field that was set on a wrapper has had no effect
    scenario = as_scenario(parallel_inside(source))
    has_other_env = source is not held_env
    return _Source(scenario, source, is_bare=False, has_other_env=has_other_env, maker=maker)


def source_of_agent(agent: Any) -> Any:
    """Return the agent's environment, or else its scenario, or None if it has neither.

    Raises:
        ValueError: If a learned model has neither, as the default would only be a guess.
    """
    env = _held_env(agent)
    if env is not None:
        return env
    if hasattr(agent, "scenario"):
        scenario = agent.scenario
    else:
        policy = getattr(agent, "policy", None)
        scenario = getattr(policy, "scenario", None)
    if isinstance(scenario, BaseScenario):
        return scenario
    if not is_learned(agent):
        return None
    scenario = stored_scenario(vars(agent))
    if scenario is None:
        raise InputValueError(_NO_SCENARIO)
    return scenario


def _checked_env_id(
    model: Model[Any], env_id: str | None, action_space: Any, observation_space: Any = None
) -> str:
    """Validate an environment's id. None stands for the one that has these spaces."""
    if env_id is None:
        env_id = model.env_id_for(action_space, observation_space)
    env_id = str(env_id).removeprefix("lsched_gym:")
    check_choice("env_id", env_id, model.env_ids)
    return env_id


def forms_for(agent: Any, actions: ActionLayout, env_forms: Sequence[type] = ()) -> list[Wrap]:
    """Return the re-encoding wrappers that an agent needs, given the environment's action layout.

    The wrappers are chosen to match the agent's `action_space` and `observation_space`. If the
    agent lacks one of these attributes, the matching wrappers are taken from `env_forms`, which are
    those of the environment that was passed with it.
    """
    forms: list[Wrap] = []
    action_space = getattr(agent, "action_space", None)
    if action_space is None:
        forms += [form for form in env_forms if issubclass(form, gym.ActionWrapper)]
    elif type(action_space) in ACTION_WRAPPERS and isinstance(actions, IntegerActions):
        forms.append(ACTION_WRAPPERS[type(action_space)])

    observation_space = getattr(agent, "observation_space", None)
    if observation_space is None:
        forms += [form for form in env_forms if issubclass(form, gym.ObservationWrapper)]
    elif isinstance(observation_space, spaces.Dict):
        # Only `UserTokens` (one row of features per user) has the keys "rt" and "nrt".
        has_tokens = "rt" in observation_space.spaces or "nrt" in observation_space.spaces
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
        raise InputValueError(
            "the model's policy is for other numbers of users, or other deadlines; save it, "
            "and transfer it with lsched_agents.sb3.load(path, scenario)"
        )


def _borrowed_stack(held_env: Any, scenario: BaseScenario, without_normaliser: bool) -> Stack:
    """Return the wrappers that a model was trained behind, for a bare scenario that lacks them.

    Raises:
        ValueError: If `held_env` has custom wrappers and was made for another scenario.
    """
    stack = take_apart(held_env, maker=None, without_normaliser=without_normaliser)
    if not stack.foreign:
        return Stack()
    # A vector environment may hold several scenarios.
    training_scenarios = scenarios_of(required_type=BaseScenario, source=held_env)
    if set(training_scenarios) != {scenario}:
        raise InputValueError(custom_wrapper_message(stack.foreign[0]))
    return stack


def _check_no_layer_is_dropped(stack: Stack, make_env: MakeEnv | None) -> None:
    """Refuse a `wrappers=` argument that omits a foreign layer of the given environment."""
    dropped = list(stack.foreign)
    if dropped and make_env:
        applied = {type(layer).__name__ for layer in layers(make_env())}
        dropped = [name for name in dropped if name not in applied]
    if dropped:
        raise InputValueError(
            "wrappers= takes the place of the environment's own layers, so the figures would be "
            f"without its {', '.join(dropped)}. Leave wrappers= out; or, to do without those "
            "layers, pass the scenario in place of the environment."
        )
