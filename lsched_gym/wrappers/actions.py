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

from ..core.layout import ActionLayout, WholeActions
from ..errors import InputError
from ..numerics import Flags, Integers
from ..numerics.rows import claim_for, index_at, values_of
from .base import AlsoForVectors, model_under, single_space

_MAX_DISCRETE = 2**16


class _Numbers:
    """Actions as one number each, whose digits are the environment's entries."""

    def __init__(self, own: WholeActions) -> None:
        self._choices = own.choices
        if (size := math.prod(own.choices.tolist())) > _MAX_DISCRETE:
            counts = (Counter(own.choices[each.place].tolist()) for each in own)
            factors = [f"{b}^{n}" if n > 1 else str(b) for each in counts for b, n in each.items()]
            raise InputError(
                f"DiscreteActions would have {size if size < 10**40 else f'{Decimal(size):.1e}'} "
                f"actions ({' × '.join(factors)}), too many to learn: the "
                f"limit is {_MAX_DISCRETE}. Use fewer RT users, BoxActions, or the plain actions."
            )
        self.space: spaces.Space[Any] = spaces.Discrete(size)

    def decode(self, action: Any, batch_shape: tuple[int, ...]) -> Integers:
        array, sizes = np.asarray(action), self._choices.cumprod()
        are_numbers = array.size == math.prod(batch_shape) and array.dtype.kind in "iuf"
        if not (are_numbers and ((array >= 0) & (array < sizes[-1]) & (array % 1 == 0)).all()):
            raise InputError(
                f"action must be a whole number from 0 to {sizes[-1] - 1}"
                f"{' for each environment' if batch_shape else ''}; got {reprlib.repr(action)}"
            )
        numbers = array.astype(np.int64).reshape(*batch_shape, 1)
        return np.asarray(numbers // (sizes // self._choices) % self._choices)

    def encode(self, actions: Integers) -> NDArray[Any]:
        return np.asarray(np.ravel_multi_index(tuple(actions.T), self._choices.tolist(), order="F"))

    def masks(self, own: Flags) -> Flags:
        """A mask for each number, from the environment's own masks."""
        allowed, *higher = np.split(own, self._choices.cumsum()[:-1], axis=-1)
        for digit in higher:
            allowed = (digit[..., :, None] & allowed[..., None, :]).reshape(*own.shape[:-1], -1)
        return allowed


class _Scores:
    """Actions as real numbers: one for each count and index, and one for each user of a choice."""

    def __init__(self, own: WholeActions) -> None:
        self._own = [(each, own.highest[each.place].astype(np.int64)) for each in own if each.size]
        segments = [
            each._replace(
                shape=(*each.shape, n[0]) if each.kind == "user" else each.shape, highest=1
            )
            for each, n in self._own
        ]
        self._layout = ActionLayout(
            f"{sum(s.size for s in segments)} finite numbers from -1 to 1, one for each user"
            + ", then its back-off" * any(each.kind == "index" for each in segments),
            *segments,
        )
        self.space = self._layout.space()

    def decode(self, action: Any, batch_shape: tuple[int, ...]) -> Integers:
        scores, entries = self._layout.split(self._layout.check(action, batch_shape)), []
        for segment, highest in self._own:
            own = scores[segment.name]
            if segment.kind == "count":
                entries.append(np.ceil(own.clip(0, 1) * highest))
            elif segment.kind == "user":  # none, unless a score is above 0
                offers = own.reshape(len(own), segment.size, highest[0])
                entries.append(np.insert(offers, 0, 0, axis=2).argmax(axis=2))
            else:
                entries.append(index_at(own, highest[0] + 1))
        return np.hstack(entries).astype(np.int64).reshape(*batch_shape, -1)

    def encode(self, actions: Integers) -> NDArray[Any]:
        scores = []
        for segment, highest in self._own:
            own = actions[:, segment.place]
            if segment.kind == "count":
                scores.append(np.vectorize(claim_for, [float])(own, highest))
            elif segment.kind == "user":
                is_chosen = own[..., None] == np.arange(1, highest[0] + 1)
                scores.append(np.where(is_chosen, 1, -1).reshape(len(own), -1))
            else:
                scores.append(values_of(own, highest[0] + 1))
        return np.hstack(scores).astype(np.float32)


def _whole_actions(name: str, env: Any) -> WholeActions:
    model, space = model_under(name, env), single_space(env, "action")
    own = model.action(model.env_ids[0])
    if not isinstance(own, WholeActions) or space != own.space():
        raise InputError(f"{name} needs the actions of {model.env_ids[0]}; got {space}")
    return own


class _VectorActions(VectorActionWrapper):
    form: ClassVar[Any]

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        self._form = self.form(_whole_actions(type(self).__name__, env))
        super().__init__(env)
        self.single_action_space = self._form.space
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def actions(self, actions: Any) -> Any:
        return self._form.decode(actions, (self.num_envs,))


class VectorDiscreteActions(_VectorActions):
    form = _Numbers

    def action_masks(self) -> Any:
        inner: Any = self.env.unwrapped
        return self._form.masks(np.array(inner.call("action_masks")))


class VectorBoxActions(_VectorActions):
    form = _Scores


class _SingleActions(AlsoForVectors, gym.ActionWrapper[Any, Any, Any], RecordConstructorArgs):
    def __init__(self, env: Any) -> None:
        self._form = self.vector_form.form(_whole_actions(type(self).__name__, env))
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.action_space = self._form.space

    def action(self, action: Any) -> Any:
        return self._form.decode(action, ())


class DiscreteActions(_SingleActions):
    """Every action as one number, for DQN. Digit i is RT user i, and the next is the NRT user.

    Args:
        env: A single or a vector environment of `LambertSched-v0`.

    Raises:
        TypeError: If `env` is not from `gym.make` or `gym.make_vec`.
        ValueError: If it has other actions, or more than 65,536 of them.
    """

    vector_form = VectorDiscreteActions

    def action_masks(self) -> Any:
        """Whether each number is an action that the environment's own masks allow."""
        return self._form.masks(self.env.get_wrapper_attr("action_masks")())


class BoxActions(_SingleActions):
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


ACTION_WRAPPERS: dict[type, Any] = {spaces.Discrete: DiscreteActions, spaces.Box: BoxActions}
