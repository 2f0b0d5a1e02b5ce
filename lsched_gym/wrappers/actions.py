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
from ..model.step.allocate import backoff_values, backoffs_at, claim_for
from ..scenario.derived import cell_of, deadlines_of
from ..scenario.fields import Scenario
from .base import AlsoForVectors, scenario_under, single_space

_MAX_DISCRETE = 2**16


class _Numbers(Control):
    """Actions as one number each, which `check` turns into set actions."""

    def space(self) -> spaces.Space[Any]:
        choices = self.choices.tolist()
        if (size := math.prod(choices)) > _MAX_DISCRETE:
            factors = [f"{base}^{count}" for base, count in Counter(choices[: self.n_rt]).items()]
            factors += [
                str(self.n_nrt + 1),
                *[f"{self.n_backoffs}^{self.n_users}"][: self.n_choosing],
            ]
            raise ValueError(
                f"DiscreteActions would have {size if size < 10**40 else f'{Decimal(size):.1e}'} "
                f"actions ({' × '.join(factors)}), too many to learn: the "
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
        return spaces.Box(-1, 1, (self.n_users + self.n_choosing,), np.float32)

    def describe(self) -> str:
        each = "one for each user" + (", then its back-off" if self.n_choosing else "")
        return f"{self.n_users + self.n_choosing} finite numbers from -1 to 1, {each}"

    def check(self, action: Any, batch_shape: tuple[int, ...]) -> NDArray[Any]:
        values = self.finite(action, (*batch_shape, self.n_users + self.n_choosing))
        scores, margins = np.split(values.astype(np.float64), [self.n_users], axis=-1)
        backoffs = backoffs_at(margins, self.n_backoffs)
        packets = np.ceil(scores[..., : self.n_rt].clip(0, 1) * self.deadlines).astype(np.int64)
        offers = np.concatenate([np.zeros((*batch_shape, 1)), scores[..., self.n_rt :]], axis=-1)
        return np.concatenate([packets, offers.argmax(axis=-1, keepdims=True), backoffs], axis=-1)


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
    served if that is above 0. With a link, a number for each user follows that spans its back-offs.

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
        packets, choice, backoffs = np.split(sets, [scenario.n_rt, scenario.n_rt + 1], axis=1)
        rt = np.vectorize(claim_for, [np.float32])(packets, deadlines_of(scenario))
        nrt = np.where(choice == np.arange(1, scenario.n_nrt + 1), np.float32(1), np.float32(-1))
        return np.hstack([rt, nrt, backoff_values(backoffs, cell_of(scenario).n_backoffs)])


ACTION_WRAPPERS: dict[type, Any] = {spaces.Discrete: DiscreteActions, spaces.Box: BoxActions}
