"""Stable-Baselines3's `predict` protocol, for agents that are written down, not learned."""

import warnings
from abc import ABC, abstractmethod
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorActionWrapper, VectorObservationWrapper
from numpy.typing import ArrayLike, NDArray

from lsched_gym.envs.controls import PowerControl, SetControl, sets_power
from lsched_gym.evaluation.layers import is_normaliser, layers
from lsched_gym.model.records import Integers, Observations, Outcomes, Slots
from lsched_gym.model.step.allocate import as_claims, backoff_values
from lsched_gym.model.step.encoding import decode
from lsched_gym.observation import as_batch, encoding_of, observation_space
from lsched_gym.scenario.derived import cell_of, link_array_of, users_of
from lsched_gym.scenario.fields import as_scenario
from lsched_gym.wrappers.actions import ACTION_WRAPPERS

_ON_OBSERVATIONS = (gym.ObservationWrapper, VectorObservationWrapper)


class Baseline(ABC):
    """An agent that sees the observation and the scenario, and nothing else."""

    def __init__(self, env_or_scenario: Any = None) -> None:
        self.scenario = as_scenario(env_or_scenario)
        if hasattr(env_or_scenario, "unwrapped"):
            self._check_wrappers(env_or_scenario)
        self.observation_space = observation_space(self.scenario)
        self._sets_power = sets_power(getattr(env_or_scenario, "unwrapped", None), self.scenario)
        control = PowerControl if self._sets_power else SetControl
        self.action_space: spaces.Space[Any] = control(self.scenario).space()
        outer = getattr(env_or_scenario, "action_space", None)
        outer = getattr(env_or_scenario, "single_action_space", outer)
        if not self._sets_power and outer is not None and type(outer) in ACTION_WRAPPERS:
            self.action_space = outer
        self._cell, self._users = cell_of(self.scenario), users_of(self.scenario)
        self._encoding, self._link = encoding_of(self._cell), link_array_of(self.scenario)

    def _check_wrappers(self, env: Any) -> None:
        for layer in layers(env):
            name, wrapper = type(self).__name__, type(layer).__name__
            if type(layer).__module__.startswith("lsched_gym.") or wrapper == "ClipAction":
                continue
            if isinstance(layer, gym.ActionWrapper | VectorActionWrapper):
                raise ValueError(
                    f"{name} cannot act behind {wrapper}, which changes its actions. "
                    "Build it on an environment without that wrapper, and play it there."
                )
            if is_normaliser(layer) or isinstance(layer, _ON_OBSERVATIONS):
                warnings.warn(
                    f"{name} needs plain observations, and may act wrongly on those of {wrapper}.",
                    RuntimeWarning,
                    stacklevel=3,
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
            state: What the last call returned, or None at first.
            episode_start: For each observation, whether it is the first of its episode.
            deterministic: Ignored. It is there for Stable-Baselines3's helpers.

        Returns:
            The action or actions, and the state to pass to the next call.

        Raises:
            TypeError: If `observation` is not an array of numbers.
            ValueError: If it is from another scenario, or `state` is from another batch.
        """
        rows, shape = as_batch(observation, self._cell)
        actions, state = self._act(rows, state, episode_start)
        return actions.reshape((*shape, *actions.shape[1:])), state

    @abstractmethod
    def _act(
        self, observations: Observations, state: Any, episode_start: ArrayLike | None
    ) -> tuple[NDArray[Any], Any]:
        """An action for each row, and the next state."""

    def _decode(self, observations: Observations) -> Slots:
        return decode(self._cell, self._users, self._encoding, observations)

    def _wrapped(self, sets: Integers) -> NDArray[Any]:
        """Set actions as the action wrapper, if there is one, takes them."""
        wrapper = ACTION_WRAPPERS.get(type(self.action_space))
        return wrapper.from_sets(sets, self.scenario) if wrapper else sets

    def _power_actions(self, allocation: Outcomes, backoffs: Integers | None) -> NDArray[Any]:
        actions = as_claims(self._cell, self._users, allocation)
        if backoffs is None or self._cell.n_backoffs == 1:
            return actions
        return np.concatenate([actions, backoff_values(backoffs, self._cell.n_backoffs)], axis=1)
