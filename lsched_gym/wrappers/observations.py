"""Wrappers that turn the flat observation vector into a dict of arrays.

The flat ("plain") observation consists of named *segments*, such as `rt_debt`, the virtual queues
of the real-time (RT) users, or `nrt_backlog`, the buffered data of the non-real-time (NRT) users.
`DictObservation` has one key per segment. `UserTokens` regroups the values into one row per user.
"""

from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from ..errors import InputValueError
from ..numerics import Observations
from .base import AlsoForVectors, single_space, system_model_of


class _BySegment:
    """Splits the flat observation into its named segments, such as `rt_debt`."""

    def __init__(self, env: Any) -> None:
        wrapper_name = "DictObservation"  # for error messages
        model = system_model_of(wrapper_name, env)
        layout = model.observation()  # the segments of the flat observation
        flat_space: Any = single_space(env, "observation")
        if flat_space.shape != (layout.size,):
            raise InputValueError(
                f"{wrapper_name} needs the plain observation; got {flat_space}. Put it inside the "
                "wrappers that change observations."
            )
        # `segment.place` is the segment's slice of the flat observation.
        self._slices = {segment.name: segment.place for segment in layout if segment.size}
        self.space = spaces.Dict()
        for name, columns in self._slices.items():
            low = flat_space.low[columns]
            high = flat_space.high[columns]
            self.space[name] = spaces.Box(low, high, dtype=flat_space.dtype)

    def split(self, observations: Observations) -> dict[str, Observations]:
        return {name: observations[..., columns] for name, columns in self._slices.items()}


class _ByUser:
    """Regroups the flat observation into the arrays `rt`, `nrt` and `cell`.

    `rt` and `nrt` have shape (users, features). `cell` holds the values that belong to no user.
    """

    def __init__(self, env: Any) -> None:
        wrapper_name = "UserTokens"
        model = system_model_of(wrapper_name, env)
        layout = model.observation()
        flat_space = single_space(env, "observation")
        if flat_space.shape != (layout.size,):
            raise InputValueError(
                f"{wrapper_name} needs the plain observation; got {flat_space}. Put it inside the "
                "wrappers that change observations."
            )
        upper_bounds = layout.highest.astype(np.float32)  # of each entry of the flat observation
        self._columns = {}
        boxes: dict[str, spaces.Space[Any]] = {}
        # `owner` is "rt", "nrt" or "cell". `columns` holds indices into the flat observation,
        # already arranged in the shape of that owner's array.
        columns_by_owner = layout.by_owner(model.is_rt())
        for owner, columns in columns_by_owner.items():
            if columns.size:
                self._columns[owner] = columns
                boxes[owner] = spaces.Box(low=0, high=upper_bounds[columns])
        self.space = spaces.Dict(boxes)

    def split(self, observations: Observations) -> dict[str, Observations]:
        return {owner: observations[..., columns] for owner, columns in self._columns.items()}


class VectorDictObservation(VectorWrapper):
    """`DictObservation` for a vector environment.

    It does not derive from Gymnasium's `VectorObservationWrapper`, because that class refuses
    environments that use same-step autoreset.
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
        # An environment that was just reset has its episode's last observation in "final_obs".
        final_observations = info.get("final_obs", [])
        for index, final_observation in enumerate(final_observations):
            if final_observation is not None:
                final_observations[index] = self._splitter.split(final_observation)
        return self._splitter.split(observations), rewards, terminated, truncated, info


class DictObservation(AlsoForVectors, gym.ObservationWrapper[Any, Any, Any], RecordConstructorArgs):
    """Splits the flat observation into a dict of its named segments, without rescaling them.

    If the scenario has no RT users or no NRT users, the keys for that group are absent.

    The keys are `rt_arrivals`, `rt_debt`, `rt_peak_rates`, `nrt_arrivals`, `nrt_backlog`,
    `nrt_peak_rates` and `power_debt`. With deadlines, `rt_waiting` flags the packets from earlier
    slots that are still waiting. `acks`, `nacks`, `history` and `nrt_mean_rates` follow if the
    scenario has them.

    Args:
        env: A single or a vector environment.

    Raises:
        TypeError: If `env` is not from `gym.make` or `gym.make_vec`.
        ValueError: If its observation is not the plain one.
    """

    # Given a vector environment, `AlsoForVectors` constructs this class instead.
    vector_wrapper = VectorDictObservation
    splitter_class: ClassVar[Any] = _BySegment

    def __init__(self, env: Any) -> None:
        self._splitter: _BySegment | _ByUser = self.splitter_class(env)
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

    The keys `rt` and `nrt` hold arrays of shape (users, features), and `cell` holds the values that
    belong to no user. A user's features are its entries of the flat observation, in their original
    order. A key whose array would be empty is absent.

    Args:
        env: A single or a vector environment.

    Raises:
        TypeError: If `env` is not from `gym.make` or `gym.make_vec`.
        ValueError: If its observation is not the plain one.
    """

    vector_wrapper = VectorUserTokens
    splitter_class = _ByUser
