"""The observation as named parts."""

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


class _Segments:
    def __init__(self, env: Any) -> None:
        layout = model_under("DictObservation", env).observation()
        whole: Any = single_space(env, "observation")
        if whole.shape != (layout.size,):
            raise InputError(f"DictObservation needs the plain observation; got {whole}")
        self._places = {each.name: each.place for each in layout if each.size}
        self.space = spaces.Dict()
        for name, at in self._places.items():
            self.space[name] = spaces.Box(whole.low[at], whole.high[at], dtype=whole.dtype)

    def of(self, observations: Observations) -> dict[str, Observations]:
        return {name: observations[..., at] for name, at in self._places.items()}


class _Tokens:
    def __init__(self, env: Any) -> None:
        model, whole = model_under("UserTokens", env), single_space(env, "observation")
        if whole.shape != (model.observation().size,):
            raise InputError(f"UserTokens needs the plain observation; got {whole}")
        self._columns = {
            k: at for k, at in model.observation().by_owner(model.is_rt()).items() if at.size
        }
        highest = model.observation().highest.astype(np.float32)
        self.space = spaces.Dict({k: spaces.Box(0, highest[at]) for k, at in self._columns.items()})

    def of(self, observations: Observations) -> dict[str, Observations]:
        return {name: observations[..., at] for name, at in self._columns.items()}


class VectorDictObservation(VectorWrapper):
    """Gymnasium's `VectorObservationWrapper` would refuse a same-step environment."""

    form: ClassVar[Any] = _Segments

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        self._segments = self.form(env)
        super().__init__(env)
        self.single_observation_space = self._segments.space
        self.observation_space = batch_space(self._segments.space, self.num_envs)

    def reset(self, **options: Any) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(**options)
        return self._segments.of(observations), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        for index, last in enumerate(info.get("final_obs", ())):
            info["final_obs"][index] = None if last is None else self._segments.of(last)
        return self._segments.of(observations), rewards, terminated, truncated, info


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
        self._segments: _Segments | _Tokens = self.vector_form.form(env)
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.observation_space = self._segments.space

    def observation(self, observation: Observations) -> dict[str, Observations]:
        return self._segments.of(observation)


class VectorUserTokens(VectorDictObservation):
    form = _Tokens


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
