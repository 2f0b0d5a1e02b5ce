"""Wrappers that turn the environment's integer-vector actions into a `Discrete` or `Box` space.

The unwrapped action says how many packets each real-time (RT) user is sent, and which non-real-time
(NRT) user is served. If the scenario has a link model, the action also selects each user's
back-off, a safety margin in dB on its rate. The conversions themselves are implemented by the
encoding classes of `encodings.py`.
"""

from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorActionWrapper, VectorEnv
from gymnasium.vector.utils import batch_space

from ..core.layout import IntegerActions
from ..errors import InputValueError
from .base import AlsoForVectors, single_space, system_model_of
from .encodings import NumberEncoding, ScoreEncoding


def _integer_layout(wrapper_name: str, env: Any) -> IntegerActions:
    """Return the layout of `env`'s actions, and raise unless they are plain integer vectors."""
    # The simulated system (the single cell or the OFDMA carrier) has several environments, each
    # with its own kind of action.
    system = system_model_of(wrapper_name, env)
    space = single_space(env, "action")
    plain_env_id = system.env_ids[0]  # the default environment, such as "LambertSched-v0"
    layout = system.action(plain_env_id)  # the meaning and range of each entry of its actions
    if not isinstance(layout, IntegerActions) or space != layout.space():
        raise InputValueError(f"{wrapper_name} needs the actions of {plain_env_id}; got {space}")
    return layout


class _VectorActions(VectorActionWrapper):
    """The base class of the action wrappers for vector environments."""

    encoding_class: ClassVar[Any]  # the encoding class: `NumberEncoding` or `ScoreEncoding`

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        layout = _integer_layout(type(self).__name__, env)
        self._encoding = self.encoding_class(layout)
        super().__init__(env)
        self.single_action_space = self._encoding.space
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def actions(self, actions: Any) -> Any:
        return self._encoding.decode(actions, batch_shape=(self.num_envs,))


class VectorDiscreteActions(_VectorActions):
    """`DiscreteActions` for a vector environment."""

    encoding_class = NumberEncoding

    def action_masks(self) -> Any:
        """Return which discrete actions are allowed, with shape (environments, actions)."""
        envs: Any = self.env.unwrapped
        unwrapped_masks = np.array(envs.call("action_masks"))
        return self._encoding.masks(unwrapped_masks)


class VectorBoxActions(_VectorActions):
    """`BoxActions` for a vector environment."""

    encoding_class = ScoreEncoding


class _SingleActions(AlsoForVectors, gym.ActionWrapper[Any, Any, Any], RecordConstructorArgs):
    """The base class of the action wrappers for single environments.

    A subclass sets `vector_wrapper` to its counterpart for vector environments. Given a vector
    environment, the constructor returns that wrapper instead (through `AlsoForVectors`).
    """

    def __init__(self, env: Any) -> None:
        layout = _integer_layout(type(self).__name__, env)
        # Both forms of a wrapper use the same encoding, which is declared on the vector form.
        encoding_class = self.vector_wrapper.encoding_class
        self._encoding = encoding_class(layout)
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.action_space = self._encoding.space

    def action(self, action: Any) -> Any:
        return self._encoding.decode(action, batch_shape=())


class DiscreteActions(_SingleActions):
    """Encodes every action as one integer, for algorithms such as DQN.

    The integer is a mixed-radix number. Counting from the least significant digit, digit i is the
    action for RT user i, and the digit after those selects the NRT user.

    Args:
        env: A single or a vector environment of `LambertSched-v0`.

    Raises:
        TypeError: If `env` is not from `gym.make` or `gym.make_vec`.
        ValueError: If it has other actions, or more than 65,536 of them.
    """

    vector_wrapper = VectorDiscreteActions

    def action_masks(self) -> Any:
        """Return, for each discrete action, whether the environment's action masks allow it."""
        unwrapped_masks = self.env.get_wrapper_attr("action_masks")()
        return self._encoding.masks(unwrapped_masks)


class BoxActions(_SingleActions):
    """A score from −1 to 1 for each user, RT first, for SAC, TD3 and safe-RL libraries.

    At most one packet arrives for an RT user in each slot, so up to `deadline` packets can be
    waiting. An RT user with a positive score is sent `score × deadline` packets, rounded up. The
    NRT user with the highest score is served if that score is positive.

    If the scenario has a link model, one more number per user follows, which selects the user's
    back-off: −1 is the first choice and 1 is the last.

    Args:
        env: A single or a vector environment of `LambertSched-v0`.

    Raises:
        TypeError: If `env` is not from `gym.make` or `gym.make_vec`.
        ValueError: If it has other actions.
    """

    vector_wrapper = VectorBoxActions


# Maps the type of action space that an agent needs to the wrapper that provides it.
ACTION_WRAPPERS: dict[type, Any] = {spaces.Discrete: DiscreteActions, spaces.Box: BoxActions}
