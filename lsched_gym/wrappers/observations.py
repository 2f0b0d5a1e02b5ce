"""Wrappers that give the flat observation as a dict: by its segments, or by its users."""

from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from ..errors import InputError
from ..numerics import Observations
from .base import AlsoForVectors, model_under, single_space


class _BySegment:
    """Splits the flat observation into its named segments, such as `rt_debt`."""

    def __init__(self, env: Any) -> None:
        layout = model_under("DictObservation", env).observation()
        flat_space: Any = single_space(env, "observation")
        if flat_space.shape != (layout.size,):
            raise InputError(
                f"DictObservation needs the plain observation; got {flat_space}. Put it inside the "
                "wrappers that change observations."
            )
        self._slices = {segment.name: segment.place for segment in layout if segment.size}
        self.space = spaces.Dict()
        for name, columns in self._slices.items():
            low = flat_space.low[columns]
            high = flat_space.high[columns]
            self.space[name] = spaces.Box(low, high, dtype=flat_space.dtype)

    def split(self, observations: Observations) -> dict[str, Observations]:
        return {name: observations[..., columns] for name, columns in self._slices.items()}


class _ByUser:
    """Splits the flat observation into `rt` and `nrt`, each users × features, and `cell`."""

    def __init__(self, env: Any) -> None:
        model = model_under("UserTokens", env)
        layout = model.observation()
        flat_space = single_space(env, "observation")
        if flat_space.shape != (layout.size,):
            raise InputError(
                f"UserTokens needs the plain observation; got {flat_space}. Put it inside the "
                "wrappers that change observations."
            )
        highest = layout.highest.astype(np.float32)
        self._columns = {}
        boxes: dict[str, spaces.Space[Any]] = {}
        for owner, columns in layout.by_owner(model.is_rt()).items():
            if columns.size:
                self._columns[owner] = columns
                boxes[owner] = spaces.Box(0, highest[columns])
        self.space = spaces.Dict(boxes)

    def split(self, observations: Observations) -> dict[str, Observations]:
        return {owner: observations[..., columns] for owner, columns in self._columns.items()}


class VectorDictObservation(VectorWrapper):
    """`DictObservation` for a vector environment.

    It is not one of Gymnasium's `VectorObservationWrapper`s, which refuse an environment that
    resets in the same step as its episode ends.
    """

    splitter_class: ClassVar[Any] = _BySegment

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        self._splitter = self.splitter_class(env)
        super().__init__(env)
        self.single_observation_space = self._splitter.space
        self.observation_space = batch_space(self._splitter.space, self.num_envs)

    def reset(self, **options: Any) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(**options)
        return self._splitter.split(observations), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        final_observations = info.get("final_obs", [])
        for index, final_observation in enumerate(final_observations):
            if final_observation is not None:
                final_observations[index] = self._splitter.split(final_observation)
        return self._splitter.split(observations), rewards, terminated, truncated, info


class DictObservation(AlsoForVectors, gym.ObservationWrapper[Any, Any, Any], RecordConstructorArgs):
    """The observation's parts by name, in its own units. A class with no users has no keys.

    The keys are `rt_arrivals`, `rt_debt`, `rt_peak_rates`, `nrt_arrivals`, `nrt_backlog`,
    `nrt_peak_rates` and `power_debt`. With deadlines, `rt_waiting` holds the older packets' flags.
    `acks`, `nacks`, `history` and `nrt_mean_rates` follow where the scenario has them.

    Args:
        env: A single or a vector environment.

    Raises:
        TypeError: If `env` is not from `gym.make` or `gym.make_vec`.
        ValueError: If its observation is not the plain one.
    """

    vector_form = VectorDictObservation

    def __init__(self, env: Any) -> None:
        self._splitter: _BySegment | _ByUser = self.vector_form.splitter_class(env)
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.observation_space = self._splitter.space

    def observation(self, observation: Observations) -> dict[str, Observations]:
        return self._splitter.split(observation)


class VectorUserTokens(VectorDictObservation):
    """`UserTokens` for a vector environment."""

    splitter_class = _ByUser


class UserTokens(DictObservation):
    """The observation as a row for each user, for attention and graph networks.

    `rt` and `nrt` are users × features, and `cell` has what belongs to no user. A user's features
    are its entries of the plain observation, in that order. A part with no entries has no key.

    Args:
        env: A single or a vector environment.

    Raises:
        TypeError: If `env` is not from `gym.make` or `gym.make_vec`.
        ValueError: If its observation is not the plain one.
    """

    vector_form = VectorUserTokens
