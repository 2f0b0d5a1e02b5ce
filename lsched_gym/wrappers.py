"""Other forms of the actions and the observation, for algorithms that need them."""

import math
from collections import Counter
from decimal import Decimal
from functools import reduce
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import NDArray

from .envs.controls import Control, SetControl
from .model.cell import Flags, Integers, Observations
from .model.claims import claim_for
from .observation import observation_space, sections
from .scenario.fields import Scenario, as_scenario, deadlines_of

__all__ = ["BoxActions", "DictObservation", "DiscreteActions"]

_MAX_DISCRETE = 2**16


def _scenario_under(wrapper: object, env: Any, *, acts: bool) -> Scenario:
    """The scenario of a single environment that still has the space that the wrapper replaces."""
    name = type(wrapper).__name__
    if not isinstance(env, gym.Env):
        raise TypeError(f"{name} wraps one environment from gym.make; got {type(env).__name__}")
    scenario = as_scenario(env)
    if acts and env.action_space != SetControl(scenario).space():
        raise ValueError(f"{name} needs the actions of LambertSched-v0; got {env.action_space}")
    if not acts and env.observation_space.shape != observation_space(scenario).shape:
        raise ValueError(f"{name} needs the plain observation; got {env.observation_space}")
    return scenario


class DiscreteActions(gym.ActionWrapper[Any, Any, Any], RecordConstructorArgs):
    """Every action as one number, for DQN: digit i is RT user i, and above those the NRT user.

    There are `(deadline + 1)**n_rt * (n_nrt + 1)` of them; over 65,536 are refused.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        scenario = _scenario_under(self, env, acts=True)
        self._choices = SetControl(scenario).choices.tolist()
        self._size = size = math.prod(self._choices)
        if size > _MAX_DISCRETE:
            factors = [f"{base}^{count}" for base, count in Counter(self._choices[:-1]).items()]
            raise ValueError(
                f"DiscreteActions would have {size if size < 10**40 else f'{Decimal(size):.1e}'} "
                f"actions ({' × '.join(factors)} × {scenario.n_nrt + 1}), too many to learn: the "
                f"limit is {_MAX_DISCRETE}. Use fewer RT users, BoxActions, or the plain actions."
            )
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.action_space = spaces.Discrete(size)

    def action(self, action: Any) -> Integers:
        array = np.asarray(action)
        is_number = array.size == 1 and array.dtype.kind in "iuf"
        if not (is_number and 0 <= array.item() < self._size and array.item() % 1 == 0):
            raise ValueError(
                f"action must be a whole number from 0 to {self._size - 1}; got {action!r}"
            )
        return np.array(np.unravel_index(int(array.item()), self._choices, order="F"))

    @staticmethod
    def from_sets(sets: Integers, scenario: Scenario) -> NDArray[Any]:
        """The reverse of `action`, for a batch."""
        choices = SetControl(scenario).choices.tolist()
        return np.asarray(np.ravel_multi_index(tuple(sets.T), choices, order="F"))

    def action_masks(self) -> Flags:
        """Whether each number is an action that the environment's own masks allow."""
        masks = self.env.get_wrapper_attr("action_masks")()
        by_entry = np.split(masks, np.cumsum(self._choices)[:-1])
        return np.ravel(reduce(np.logical_and.outer, by_entry), order="F")


class _Scores(Control):
    def space(self) -> spaces.Box:
        return spaces.Box(-1, 1, (self.n_rt + self.n_nrt,), np.float32)

    def describe(self) -> str:
        return f"{self.n_rt + self.n_nrt} finite numbers from -1 to 1, one for each user"

    def check(self, action: Any, batch_shape: tuple[int, ...]) -> NDArray[Any]:
        return self.finite(action, (*batch_shape, self.n_rt + self.n_nrt))


class BoxActions(gym.ActionWrapper[Any, Any, Any], RecordConstructorArgs):
    """A score from −1 to 1 for each user, RT first, for SAC, TD3 and safe-RL libraries.

    An RT user sends `score × deadline` packets, rounded up. The NRT user with the highest score is
    served if that is above 0.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        self._scores = _Scores(_scenario_under(self, env, acts=True))
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.action_space = self._scores.space()

    def action(self, action: Any) -> Integers:
        scores, n_rt = self._scores.check(action, ()), self._scores.n_rt
        packets = np.ceil(scores[:n_rt].astype(np.float64).clip(0, 1) * self._scores.deadlines)
        return np.append(packets.astype(np.int64), np.append(0, scores[n_rt:]).argmax())

    @staticmethod
    def from_sets(sets: Integers, scenario: Scenario) -> NDArray[Any]:
        """The reverse of `action`, for a batch."""
        nrt = sets[:, -1:] == np.arange(1, scenario.n_nrt + 1)
        rt = np.vectorize(claim_for, [np.float32])(sets[:, :-1], deadlines_of(scenario))
        return np.hstack([rt, np.where(nrt, np.float32(1), np.float32(-1))])


ACTION_WRAPPERS: dict[type, Any] = {spaces.Discrete: DiscreteActions, spaces.Box: BoxActions}


class DictObservation(gym.ObservationWrapper[Any, Any, Any], RecordConstructorArgs):
    """The observation's parts by name, in its own units. A class with no users has no keys.

    The keys are `rt_arrivals`, `rt_debt`, `rt_peak_rates`, `nrt_arrivals`, `nrt_backlog`,
    `nrt_peak_rates` and `power_debt`. With deadlines, `rt_waiting` holds the older packets' flags.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        scenario = _scenario_under(self, env, acts=False)
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        parts = sections(scenario).items()
        self._parts = {name: at for name, at in parts if at.stop > at.start}
        whole: Any = env.observation_space
        self.observation_space = spaces.Dict(
            [
                (name, spaces.Box(whole.low[at], whole.high[at], dtype=whole.dtype))
                for name, at in self._parts.items()
            ]
        )

    def observation(self, observation: Observations) -> dict[str, Observations]:
        return {name: observation[at] for name, at in self._parts.items()}
