"""Actions as one number, or as real scores."""

import math
import reprlib
from collections import Counter
from decimal import Decimal
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorActionWrapper, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from ..envs.controls import Control, SetControl
from ..model.records import Flags, Integers
from ..model.step.allocate import claim_for
from ..scenario.fields import Scenario, deadlines_of
from .base import AlsoForVectors, scenario_under, single_space

_MAX_DISCRETE = 2**16


class _Numbers(Control):
    """Actions as one number each, which `check` turns into set actions."""

    def space(self) -> spaces.Space[Any]:
        choices = self.choices.tolist()
        if (size := math.prod(choices)) > _MAX_DISCRETE:
            factors = [f"{base}^{count}" for base, count in Counter(choices[:-1]).items()]
            raise ValueError(
                f"DiscreteActions would have {size if size < 10**40 else f'{Decimal(size):.1e}'} "
                f"actions ({' × '.join(factors)} × {self.n_nrt + 1}), too many to learn: the "
                f"limit is {_MAX_DISCRETE}. Use fewer RT users, BoxActions, or the plain actions."
            )
        return spaces.Discrete(size)

    def describe(self) -> str:
        return f"a whole number from 0 to {self.choices.prod() - 1}"

    def check(self, action: Any, batch_shape: tuple[int, ...]) -> NDArray[Any]:
        array, sizes = np.asarray(action), self.choices.cumprod()
        are_numbers = array.size == math.prod(batch_shape) and array.dtype.kind in "iuf"
        if not (are_numbers and ((array >= 0) & (array < sizes[-1]) & (array % 1 == 0)).all()):
            each = " for each environment" if batch_shape else ""
            raise ValueError(f"action must be {self.describe()}{each}; got {reprlib.repr(action)}")
        numbers = array.astype(np.int64).reshape(*batch_shape, 1)
        return np.asarray(numbers // (sizes // self.choices) % self.choices)

    def masks(self, own: Flags) -> Flags:
        """A mask for each number, from the environment's own masks."""
        allowed, *higher = np.split(own, self.choices.cumsum()[:-1], axis=-1)
        for digit in higher:
            allowed = (digit[..., :, None] & allowed[..., None, :]).reshape(*own.shape[:-1], -1)
        return allowed


class _Scores(Control):
    """Actions as a score for each user, which `check` turns into set actions."""

    def space(self) -> spaces.Box:
        return spaces.Box(-1, 1, (self.n_rt + self.n_nrt,), np.float32)

    def describe(self) -> str:
        return f"{self.n_rt + self.n_nrt} finite numbers from -1 to 1, one for each user"

    def check(self, action: Any, batch_shape: tuple[int, ...]) -> NDArray[Any]:
        scores = self.finite(action, (*batch_shape, self.n_rt + self.n_nrt)).astype(np.float64)
        packets = np.ceil(scores[..., : self.n_rt].clip(0, 1) * self.deadlines).astype(np.int64)
        offers = np.concatenate([np.zeros((*batch_shape, 1)), scores[..., self.n_rt :]], axis=-1)
        return np.concatenate([packets, offers.argmax(axis=-1, keepdims=True)], axis=-1)


def _set_scenario(name: str, env: Any) -> Scenario:
    scenario, actions = scenario_under(name, env), single_space(env, "action")
    if actions != SetControl(scenario).space():
        raise ValueError(f"{name} needs the actions of LambertSched-v0; got {actions}")
    return scenario


class _VectorActions(VectorActionWrapper):
    _form: ClassVar[type[Control]]

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        self._control: Any = self._form(_set_scenario(type(self).__name__, env))
        super().__init__(env)
        self.single_action_space = self._control.space()
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def actions(self, actions: Any) -> Any:
        return self._control.check(actions, (self.num_envs,))


class VectorDiscreteActions(_VectorActions):
    _form = _Numbers

    def action_masks(self) -> Any:
        inner: Any = self.env.unwrapped
        return self._control.masks(np.array(inner.call("action_masks")))


class VectorBoxActions(_VectorActions):
    _form = _Scores


class DiscreteActions(AlsoForVectors, gym.ActionWrapper[Any, Any, Any], RecordConstructorArgs):
    """Every action as one number, for DQN. Digit i is RT user i, and the next is the NRT user.

    Args:
        env: A single or a vector environment of `LambertSched-v0`.

    Raises:
        TypeError: If `env` is not from `gym.make` or `gym.make_vec`.
        ValueError: If it has other actions, or more than 65,536 of them.
    """

    vector_form = VectorDiscreteActions

    def __init__(self, env: Any) -> None:
        self._numbers = _Numbers(_set_scenario("DiscreteActions", env))
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.action_space = self._numbers.space()

    def action(self, action: Any) -> Integers:
        return self._numbers.check(action, ())

    @staticmethod
    def from_sets(sets: Integers, scenario: Scenario) -> NDArray[Any]:
        """The reverse of `action`, for a batch."""
        choices = SetControl(scenario).choices.tolist()
        return np.asarray(np.ravel_multi_index(tuple(sets.T), choices, order="F"))

    def action_masks(self) -> Flags:
        """Whether each number is an action that the environment's own masks allow."""
        return self._numbers.masks(self.env.get_wrapper_attr("action_masks")())


class BoxActions(AlsoForVectors, gym.ActionWrapper[Any, Any, Any], RecordConstructorArgs):
    """A score from −1 to 1 for each user, RT first, for SAC, TD3 and safe-RL libraries.

    An RT user sends `score × deadline` packets, rounded up. The NRT user with the highest score is
    served if that is above 0.

    Args:
        env: A single or a vector environment of `LambertSched-v0`.

    Raises:
        TypeError: If `env` is not from `gym.make` or `gym.make_vec`.
        ValueError: If it has other actions.
    """

    vector_form = VectorBoxActions

    def __init__(self, env: Any) -> None:
        self._scores = _Scores(_set_scenario("BoxActions", env))
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.action_space = self._scores.space()

    def action(self, action: Any) -> Integers:
        return self._scores.check(action, ())

    @staticmethod
    def from_sets(sets: Integers, scenario: Scenario) -> NDArray[Any]:
        """The reverse of `action`, for a batch."""
        nrt = sets[:, -1:] == np.arange(1, scenario.n_nrt + 1)
        rt = np.vectorize(claim_for, [np.float32])(sets[:, :-1], deadlines_of(scenario))
        return np.hstack([rt, np.where(nrt, np.float32(1), np.float32(-1))])


ACTION_WRAPPERS: dict[type, Any] = {spaces.Discrete: DiscreteActions, spaces.Box: BoxActions}
