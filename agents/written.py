"""The base class of the rule-based (not learned) baseline agents.

`WrittenAgent` gives them the `predict` method of Stable-Baselines3, so that they can be used
wherever a trained agent can. It handles batching, the agent's state between time slots, and the
action format of wrapped environments. A scenario's *model* is the simulated radio system. Its
*layouts* say what each entry of an observation or of an action means.
"""

import secrets
from functools import partial
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorActionWrapper, VectorObservationWrapper
from numpy.typing import ArrayLike, NDArray

from lsched_gym.core.layout import IntegerActions
from lsched_gym.core.model import Model, model_of
from lsched_gym.core.scenario import BaseScenario, scenario_of
from lsched_gym.errors import InputValueError
from lsched_gym.evaluation.layers import is_normaliser, layers
from lsched_gym.evaluation.memory import AgentState, Remembering
from lsched_gym.numerics import Flags, Integers, Observations
from lsched_gym.support.validation import checked_integer
from lsched_gym.wrappers.actions import ACTION_WRAPPERS
from lsched_gym.wrappers.base import single_space

_OBSERVATION_WRAPPERS = (gym.ObservationWrapper, VectorObservationWrapper)
# Gymnasium wrappers that are allowed, because they leave a baseline's inputs and actions intact.
_HARMLESS_WRAPPERS = ("ClipAction", "FlattenObservation")


def checked_seed(seed: int | None) -> int:
    """Validate and return a random agent's seed. If it is None, draw one from the OS."""
    return secrets.randbits(64) if seed is None else checked_integer("seed", seed, 0)


def generator_for(seed: int, first_observations: Observations) -> np.random.Generator:
    """Make a random agent's generator from its seed and an episode's first observations.

    The draws are the same whenever an episode is repeated, and differ from one episode to the next.
    `first_observations` is float32, of shape (environments, entries).
    """
    # Hash each environment's observation to one integer by summing the bit patterns of its floats.
    hashes = first_observations.view(np.uint32).sum(axis=1)
    episode_stream = np.random.PCG64(hashes)
    # Jump far ahead, `seed` times, so that agents with different seeds draw different numbers.
    agent_stream = episode_stream.jumped(seed)
    return np.random.Generator(agent_stream)


def _changes_observations(layer: Any) -> bool:
    """Whether a wrapper modifies the observations that pass through it."""
    if is_normaliser(layer):
        # Stable-Baselines3's `VecNormalize` leaves them alone if its `norm_obs` is false.
        # Gymnasium's normalisers have no such switch. `vars` reads only this layer's attributes.
        return bool(vars(layer).get("norm_obs", True))
    return isinstance(layer, _OBSERVATION_WRAPPERS)


def _wrapper_encoding(action_layout: Any, wrapped_action_space: Any) -> Any:
    """Return the converter from integer actions to an action wrapper's format, or None.

    This package has two action wrappers, both for environments with integer actions. One presents
    a `Discrete` space and the other a `Box`, so the type of the space tells which is in use.
    """
    wrapper_class = ACTION_WRAPPERS.get(type(wrapped_action_space))
    if wrapper_class is None or not isinstance(action_layout, IntegerActions):
        return None
    # A wrapper shares its converter with its version for vector environments, which stores it.
    encoding_class = wrapper_class.vector_wrapper.encoding_class
    return encoding_class(action_layout)


class WrittenAgent(Remembering):
    """The base of the baselines: an agent that sees only the observation and the scenario.

    A subclass sets `scenario_type` and implements `_act`. The parent class, `Remembering`, stores
    the agent's state between calls of `predict` and resets it when an episode starts.
    """

    scenario_type: ClassVar[type[BaseScenario]]
    # The environments that it can play, the usual one first. Empty means all of its model's.
    env_ids: ClassVar[tuple[str, ...]] = ()

    def __init__(self, env_or_scenario: Any = None) -> None:
        super().__init__()
        self.scenario: Any = scenario_of(self.scenario_type, env_or_scenario)
        # The spaces of the bare environment and of its outermost wrapper; None for a scenario.
        bare_action_space = None
        wrapped_action_space = None
        bare_observation_space = None
        if hasattr(env_or_scenario, "unwrapped"):
            self._check_wrappers(env_or_scenario)
            bare_action_space = single_space(env_or_scenario.unwrapped, "action")
            wrapped_action_space = single_space(env_or_scenario, "action")
            bare_observation_space = single_space(env_or_scenario.unwrapped, "observation")
        model = model_of(self.scenario)
        self._env_id = self._find_env_id(model, bare_action_space, bare_observation_space)
        self._model = model.for_env(self._env_id)  # some environments have their own observations
        self._observation_layout = self._model.observation()
        self._action_layout = self._model.action(self._env_id)
        self.observation_space = self._observation_layout.space()
        self.action_space = self._action_layout.space()

        # Behind an action wrapper, the agent must return actions in that wrapper's format.
        self._action_encoding = _wrapper_encoding(self._action_layout, wrapped_action_space)
        if self._action_encoding is not None:
            self.action_space = self._action_encoding.space

    def _find_env_id(self, model: Model[Any], action_space: Any, observation_space: Any) -> str:
        """Return the id of the environment with these spaces, or the usual id if they are None."""
        if action_space is None:
            return (self.env_ids or model.env_ids)[0]
        env_id = model.env_id_for(action_space, observation_space)
        if self.env_ids and env_id not in self.env_ids:
            # The remedy is to pass the constructor a scenario instead of an environment. The
            # function `evaluate` then makes the environment that the agent needs.
            raise InputValueError(
                f"{type(self).__name__} plays {' or '.join(self.env_ids)}, not {env_id}. Build it "
                "on the scenario, and it gets its own environment in evaluate."
            )
        return env_id

    def _check_wrappers(self, env: Any) -> None:
        """Refuse another library's wrapper if it changes the actions or the observations."""
        name = type(self).__name__
        for layer in layers(env):
            wrapper = type(layer).__name__
            is_ours = type(layer).__module__.startswith("lsched_gym.")
            if is_ours or wrapper in _HARMLESS_WRAPPERS:
                continue
            if isinstance(layer, gym.ActionWrapper | VectorActionWrapper):
                raise InputValueError(
                    f"{name} cannot act behind {wrapper}, which changes its actions. "
                    "Build it on an environment without that wrapper, and play it there."
                )
            if _changes_observations(layer):
                raise InputValueError(
                    f"{name} needs plain observations, and {wrapper} changes them. Build it on an "
                    "environment without that wrapper, and play it there."
                )

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
    ) -> tuple[NDArray[Any], Any]:
        """Choose the action for one observation, or for each of a batch.

        Args:
            observation: What the environment returned.
            state: The state that the previous call returned, or None on the first call. If it is
                never passed, the agent continues from the state that it stored itself, and can
                then be used in only one rollout loop at a time.
            episode_start: For each observation, whether it is the first of its episode.
            deterministic: Ignored. It is accepted for compatibility with Stable-Baselines3.

        Returns:
            The action or actions, and the state to pass to the next call.

        Raises:
            TypeError: If `observation` is not an array of numbers.
            ValueError: If `observation` is normalised or from another scenario, or `state` is from
                another batch.
        """
        batch, batch_shape = self._observation_layout.as_batch(observation)
        act = partial(self._act, batch)
        # `_advance` resets the state where an episode starts, and calls `act(state, is_first)`.
        actions, state = self._advance(act, len(batch), state, episode_start)
        action_shape = actions.shape[1:]
        return actions.reshape((*batch_shape, *action_shape)), state

    def _act(
        self, observations: Observations, state: AgentState, is_first: Flags
    ) -> tuple[NDArray[Any], AgentState | None]:
        """Return an action for each environment, and the agent's next state.

        Args:
            observations: The batch, of shape (environments, entries).
            state: What the agent remembers. It is already reset where an episode starts.
            is_first: For each environment, whether its episode starts with this slot.
        """
        raise NotImplementedError

    def _encoded(self, actions: Integers) -> NDArray[Any]:
        """Convert integer actions to the format of the action wrapper, if there is one."""
        return self._action_encoding.encode(actions) if self._action_encoding else actions
