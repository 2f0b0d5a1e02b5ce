"""Wrappers that take actions as one number, or as real scores."""

from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorActionWrapper, VectorEnv
from gymnasium.vector.utils import batch_space

from ..core.layout import WholeActions
from ..errors import InputError
from .base import AlsoForVectors, model_under, single_space
from .encodings import NumberEncoding, ScoreEncoding


def _whole_actions(wrapper_name: str, env: Any) -> WholeActions:
    """The layout of an environment's actions, which must be its model's plain whole numbers."""
    model = model_under(wrapper_name, env)
    space = single_space(env, "action")
    plain_env_id = model.env_ids[0]
    layout = model.action(plain_env_id)
    if not isinstance(layout, WholeActions) or space != layout.space():
        raise InputError(f"{wrapper_name} needs the actions of {plain_env_id}; got {space}")
    return layout


class _VectorActions(VectorActionWrapper):
    """Decodes the actions of a vector environment."""

    form: ClassVar[Any]  # the class of the encoding

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        layout = _whole_actions(type(self).__name__, env)
        self._encoding = self.form(layout)
        super().__init__(env)
        self.single_action_space = self._encoding.space
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def actions(self, actions: Any) -> Any:
        return self._encoding.decode(actions, batch_shape=(self.num_envs,))


class VectorDiscreteActions(_VectorActions):
    """`DiscreteActions` for a vector environment."""

    form = NumberEncoding

    def action_masks(self) -> Any:
        """Whether each environment allows each number, as environments × numbers."""
        envs: Any = self.env.unwrapped
        entry_masks = np.array(envs.call("action_masks"))
        return self._encoding.masks(entry_masks)


class VectorBoxActions(_VectorActions):
    """`BoxActions` for a vector environment."""

    form = ScoreEncoding


class _SingleActions(AlsoForVectors, gym.ActionWrapper[Any, Any, Any], RecordConstructorArgs):
    """Decodes the actions of a single environment, by the encoding of its `vector_form`."""

    def __init__(self, env: Any) -> None:
        layout = _whole_actions(type(self).__name__, env)
        self._encoding = self.vector_form.form(layout)
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.action_space = self._encoding.space

    def action(self, action: Any) -> Any:
        return self._encoding.decode(action, batch_shape=())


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
        entry_masks = self.env.get_wrapper_attr("action_masks")()
        return self._encoding.masks(entry_masks)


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


# The wrapper for an agent that acts in each kind of space.
ACTION_WRAPPERS: dict[type, Any] = {spaces.Discrete: DiscreteActions, spaces.Box: BoxActions}
